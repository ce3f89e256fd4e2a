"""Who is flagged, and when, in teams of real robot cores."""

import numpy as np
import pytest
from helpers import ROOM, shows, tour, value_at
from scenes import Lidar, Patrol, box, config, invented, kept, slam_map, wall_at

LIES = {"offset": {"offset": 1.0}, "scale": {"scale": 0.5}, "jump": {"error": (0.9, 0.7, 0.1)}}


def with_liar(lie="offset", robots=3, **options):
    team = Patrol(robots, **options)
    vars(team.lidars[-1]).update(LIES[lie])
    return team


def rounds_until(team, condition, most=150):
    for count in range(most):
        if condition():
            return count
        team.run(1)
    raise AssertionError(f"not within {most} rounds")


@pytest.mark.parametrize(("lie", "loss"), [("offset", 0), ("scale", 0.3), ("jump", 0)])
def test_a_lying_lidar_is_flagged_taken_back_and_forgiven(lie, loss):
    team = with_liar(lie, loss=loss)
    team.run(60)
    assert team.flagged() == [2] and all(shows(field) for field in team.maps())
    assert team.robots[0].status().distrusts == ("/robot_2",)
    assert "/robot_0" in team.robots[2].status().why_flagged
    team.lidars[2] = Lidar()
    rounds_until(team, lambda: not team.flagged() and not team.robots[0].status().distrusts)
    team.run(15)
    assert team.ever_flagged == {2} and all(shows(field) for field in team.maps())
    flagged, cleared = (e for e in team.robots[0].news() if "flags itself" not in e.text)
    assert all(words in flagged.text for words in ("/robot_2 is distrusted", "/robot_1 (", "%"))
    assert flagged.fault and not cleared.fault
    assert "/robot_2 is trusted again" in cleared.text and not team.robots[0].news()


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(
    "heights", [(0.15, 0.15, 1.0), (1.0, 1.0, 0.15), (0.15, 1.0, 0.5)], ids=str
)
def test_a_liar_is_named_at_any_height(lie, heights):
    team = with_liar(lie)
    for lidar, z in zip(team.lidars, heights, strict=True):
        lidar.z = z
    rounds_until(team, team.flagged, 90)
    assert team.ever_flagged == {2}


def test_a_low_robot_among_pallets_is_not_blamed():
    pallets = box(-1.6, -1.2, 1.2, -0.6) + box(-1.6, 0.6, 1.2, 1.2) + box(1.4, -0.9, 1.9, 0.9)
    aisle = [(x / 20, 0, 0) for x in range(-10, 20)]
    team = Patrol([Lidar(z=1.0), Lidar(z=1.0), Lidar(aisle, ROOM + pallets, z=0.15)])
    team.run(80)
    assert not team.ever_flagged


def test_neither_a_departure_nor_a_restart_clears_a_liar_or_flags_its_accuser():
    team = with_liar()
    team.run(45)
    team.join(2)
    rounds_until(team, lambda: team.robots[2].status().flagged, 10)
    team.run(30)
    team.leave(1)

    def verdict_stands():
        assert team.flagged() == [2] and kept(team.robots[0].map()) > 0.95

    team.run(60, verdict_stands)
    team.join(0)
    team.run(15)
    team.run(40, verdict_stands)
    assert shows(team.robots[0].map())


def test_a_liar_that_falls_silent_is_not_cleared_by_an_accomplice_as_its_accusers_move_on():
    shift = (0.7, 0.4, 0)
    team = Patrol([Lidar(), Lidar(step=10), Lidar(step=20), Lidar(error=shift), None])
    rounds_until(team, lambda: team.robots[0].status().distrusts)
    team.leave(3)
    team.run(40)
    team.lidars = [None] * 4 + [Lidar(error=shift)]
    team.run(60)
    assert "/robot_3" in team.robots[0].status().distrusts


def test_two_lidars_with_the_same_fault_and_route_do_not_outvote_an_honest_one():
    team = Patrol([Lidar(step=10), Lidar(offset=1.0), Lidar(offset=1.0)])
    team.run(80)
    assert 0 not in team.ever_flagged


def test_a_tie_is_not_broken_by_a_departure():
    team = Patrol([Lidar(error=LIES["jump"]["error"] if n > 1 else (0, 0, 0)) for n in range(4)])
    team.run(40)
    team.leave(1)
    team.run(60)
    assert not team.ever_flagged


def test_a_late_fault_is_caught_as_fast_and_only_what_came_after_it_is_taken_back():
    delays = []
    for honest_rounds in (45, 300):
        team = Patrol(3, config(interest={"region": (-5, -4, 16, 6)}))
        team.robots[2].observe(wall_at(-1, 140))
        team.run(honest_rounds)
        team.lidars[2].error = LIES["jump"]["error"]
        delays.append(rounds_until(team, team.flagged))
        team.leave(2)
        team.run(20)
        field = team.robots[0].map()
        assert value_at(field, 14.05, 0.05) == 255 and invented(field) < 0.01
    assert abs(delays[0] - delays[1]) <= 6


def test_a_liar_that_is_switched_off_before_the_verdict_is_still_taken_back():
    team = with_liar("jump")
    team.run(12)
    team.leave(2)
    team.run(50)
    assert team.flagged() == [2] and shows(team.robots[0].map())


def test_a_liars_earlier_epoch_is_taken_back_also_from_a_robot_that_has_left():
    team = Patrol([Lidar(), Lidar(step=10), Lidar(), Lidar(step=20)])
    team.run(30)
    team.cut_off, team.lidars[2].offset = {2, 3}, 1.0
    team.run(3)
    team.join(2)
    team.cut_off = set()
    team.run(12)
    team.leave(3)
    team.run(50)
    assert team.flagged() == [2] and invented(team.robots[0].map()) < 0.01


def test_a_liars_walls_are_taken_back_beyond_its_neighbours():
    links = [[0, 1], [0, 2], [1, 2], [0, 3]]
    team = Patrol(
        [Lidar(), Lidar(step=10), Lidar(), None],
        config(interest={"region": (-5, -4, 7, 6)}),
        links=np.array(links),
    )
    team.run(30)
    team.lidars[2].offset = 1.0
    team.run(70)
    assert team.flagged() == [2] and shows(team.robots[3].map())


def test_a_robot_out_of_radio_range_stays_trusted_and_keeps_the_teams_map():
    team = Patrol([Lidar(tour(8)) for _ in range(3)])
    team.robots[0].observe(wall_at(-60, 0))
    team.run(20)
    team.cut_off = {2}
    team.run(60)
    field = team.robots[2].map()
    assert not team.ever_flagged and kept(field) > 0.95 and value_at(field, 0.05, 5.95) == 255


def test_a_false_slam_map_is_named_and_a_corrected_one_is_believed():
    team = Patrol([None] * 3)
    for robot, shift in zip(team.robots, [(0, 0, 0), (0.1, 0, 0), (1, 0.8, 0.1)], strict=True):
        robot.observe(slam_map(ROOM, shift))
    team.run(40)
    assert team.flagged() == [2] and invented(team.robots[0].map()) == 0
    team.robots[2].observe(slam_map(ROOM))
    rounds_until(team, lambda: not team.flagged())
