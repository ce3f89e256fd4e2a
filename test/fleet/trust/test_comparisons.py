"""What one robot's sensors make of another's."""

import pytest
from painted import Painted, wall_along

from safe_ros.fleet.sync.packets import Outcome
from safe_ros.fleet.trust.comparisons import Comparisons
from safe_ros.fleet.trust.walls import WallTest

TEST = WallTest(resolution=0.1, tolerance=0.3, lag=0)


@pytest.mark.parametrize(
    ("subject", "witness", "outcome"),
    [
        ([6], [20], Outcome.CONTRADICT),
        ([6], [20, 6], Outcome.AGREE),
        ([6, 20], [6], Outcome.CONTRADICT),
    ],
)
def test_one_faulty_sensor_tells_against_its_robot_but_not_against_another(
    subject, witness, outcome
):
    sides = ([Painted(wall_along(row)) for row in rows] for rows in (subject, witness))
    assert Comparisons(TEST).finding(*sides).outcome == outcome


@pytest.mark.parametrize(
    ("recent", "last_reading", "outcome"),
    [(True, 0, Outcome.CONTRADICT), (False, 0, Outcome.UNDECIDED), (True, -60, Outcome.UNDECIDED)],
)
def test_floor_that_was_seen_a_while_ago_denies_a_wall_less(recent, last_reading, outcome):
    witness = Painted(wall_along(6, recent=recent), last_reading=last_reading)
    assert TEST(Painted(wall_along(6, 20)), witness).outcome == outcome
