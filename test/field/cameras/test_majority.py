"""The vote between groups, as liars near half of a 12 x 12 team."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from safe_ros import load_scenario, simulate
from safe_ros.field.cameras.agreement import AGREE, CONTRADICT
from safe_ros.field.cameras.broadcast import BALLOT, MAX_GROUP, UNSURE
from safe_ros.field.cameras.groups import COUNT, MEMORY, Groups
from safe_ros.field.cameras.majority import vote_by_groups
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.standing import DEBOUNCE, WARM_UP
from safe_ros.field.cameras.wiring import Footprint, Wiring
from safe_ros.field.graph import directed
from safe_ros.grid.window import Window
from safe_ros.simulation.forgers import FORGERIES
from safe_ros.simulation.layout import lay_out
from safe_ros.simulation.randomness import LinkFailures
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import set_scene

TEAM = {"team.rows": 12, "team.cols": 12, "world.size": [70, 70], "estimator.name": "safe_plus"}
ROW, COLUMN = np.divmod(np.arange(144), 12)
BLACK_SQUARES = np.flatnonzero((ROW + COLUMN) % 2).tolist()  # both colours join up diagonally


def scenario(liars, changes=()):
    return load_scenario("paper", TEAM | {"attack.robots": liars} | dict(changes))


class Lattice:
    """Only the counting, on a square mesh whose robots agree if they are on the same `side`."""

    def __init__(self, size):
        team = load_scenario("paper", {"team.rows": size, "team.cols": size}).team
        self.listener, self.speaker, _ = directed(lay_out(team, Window(0, 0, 80, 80)).links)
        cell = [Footprint(*[Window(0, 0, 1, 1)] * 2)] * size**2
        self.wiring = Wiring.of(cell, cell, self.listener, self.speaker)
        self.groups = Groups(Place(np.arange(size**2), self.listener, size**2))

    def count(self, side, rounds):
        """The robots' counts, and the true sizes of their groups."""
        agree = side[self.listener] == side[self.speaker]
        bounds = np.searchsorted(self.listener, np.arange(len(side) + 1))
        heard = np.zeros(len(agree), BALLOT)
        heard["group"] = MAX_GROUP
        for _ in range(rounds):
            self.groups.relay(self.groups.members, self.wiring, agree)
            self.groups.count(bounds, heard, np.where(agree, AGREE, CONTRADICT))
        graph = coo_matrix(
            (agree[agree], (self.listener[agree], self.speaker[agree])), (len(side),) * 2
        )
        group = connected_components(graph)[1]
        return self.groups.counts["size"], np.bincount(group)[group]


@settings(max_examples=10)
@given(st.integers(2, 12), st.floats(0, 0.5), st.integers(0, 999))
def test_a_team_with_a_slot_for_each_robot_is_counted_exactly(size, share, seed):
    counted, true = Lattice(size).count(np.random.default_rng(seed).random(size**2) < share, 64)
    assert counted.tolist() == true.tolist()


def test_so_is_the_papers_team_whose_robots_share_slots():
    counted, true = Lattice(25).count(np.random.default_rng(0).random(625) < 0.45, 110)
    assert counted.tolist() == true.tolist()


def test_a_larger_team_is_counted_without_bias_wherever_the_liars_stand():
    size = 36
    rows = np.arange(size**2) // size
    for side in (rows < 0.4 * size, abs(rows - size / 2) < 0.22 * size):
        counted, true = Lattice(size).count(side, 75)
        assert counted == pytest.approx(true, abs=0.005 * size**2)


def test_a_group_shrinks_when_it_splits_but_not_when_members_fall_silent():
    lattice = Lattice(12)
    lattice.count(ROW < 0, 20)
    assert set(lattice.count(ROW < 3, 30)[0]) == {144}
    lattice.groups.note_split(ROW >= 0)
    counted, true = lattice.count(ROW < 5, MEMORY + 12)
    assert counted.tolist() == true.tolist()


def test_a_group_that_has_split_never_claims_more_than_is_left_of_it():
    lattice = Lattice(12)
    lattice.count(ROW < 0, 20)
    lattice.groups.note_split(ROW >= 0)
    for _ in range(30):
        true = lattice.count(ROW < 5, 1)[1]
        assert (lattice.groups.counts["claim"] <= true).all()
    assert lattice.groups.counts["claim"].tolist() == true.tolist()


@pytest.mark.parametrize("start", [0, 40])
def test_the_thinnest_majority_wins(start):
    liars = BLACK_SQUARES[:30] + BLACK_SQUARES[31:]
    summary = simulate(scenario(liars, {"attack.start_round": start})).summary()
    assert summary["flagged"] == liars and summary["max_rmse"] < 0.6
    assert start or summary["ever_flagged"] == liars


def test_a_solid_block_of_nearly_half_the_team_is_outvoted():
    liars = np.flatnonzero(ROW < 5).tolist()
    summary = simulate(scenario(liars)).summary()
    assert summary["ever_flagged"] == liars and summary["max_rmse"] < 1


@pytest.mark.parametrize("seed", range(4))
def test_no_lie_gets_in_while_the_groups_are_being_counted(seed):
    changes = {"attack.share": 0.4, "seed": seed, "rounds": 50}
    result = simulate(load_scenario("paper", TEAM | changes))
    assert np.nanmax(result.errors[:, 0]) < 8 and result.errors[50, 0] < 2


@pytest.mark.parametrize("kind", ["constant", "bias", "worst_case"])
def test_an_even_split_flags_nobody_and_is_as_good_as_safe_from_a_later_start(kind):
    plus = simulate(scenario(BLACK_SQUARES, {"attack.kind": kind})).summary()
    lag = WARM_UP + DEBOUNCE - 2
    changes = {"attack.kind": kind, "estimator.name": "safe", "rounds": 200 - lag}
    safe = simulate(scenario(BLACK_SQUARES, changes)).summary()
    assert plus["ever_flagged"] == [] and plus["unknown_share"] == 0
    assert plus["max_rmse"] < 1.03 * safe["max_rmse"]


@pytest.mark.parametrize("seed", range(3))
def test_an_even_split_in_mid_run_leaves_nobody_flagged_or_without_a_map(seed):
    changes = {"attack.share": 0.5, "attack.start_round": 40, "seed": seed}
    summary = simulate(load_scenario("paper", TEAM | changes)).summary()
    assert summary["flagged"] == [] and summary["unknown_share"] < 0.01


def test_what_safe_made_of_an_even_split_is_dropped_once_a_majority_emerges(monkeypatch):
    liars = BLACK_SQUARES[:30] + BLACK_SQUARES[31:]
    scene = set_scene(scenario(liars))
    listener, speaker, _ = directed(scene.layout.links)
    present = ~np.isin(listener, (0, 143)) & ~np.isin(speaker, (0, 143))
    monkeypatch.setattr(LinkFailures, "up", lambda _, round_: present | (round_ > 60))
    team = Run(scene)
    for _ in range(60):
        team.step()
    assert team.flagged() == [] and team.result().errors[-1, 0] > 30
    for _ in range(60):
        team.step()
    assert team.result().ever_flagged == liars and team.result().errors[-1, 0] < 1


def test_a_forger_that_inflates_the_liars_count_does_not_outvote_the_majority():
    liars = np.flatnonzero(ROW < 3).tolist()
    scene = replace(set_scene(scenario(liars)), forgery=FORGERIES["forge_vote"], forgers=[17])
    team = Run(scene)
    for _ in range(80):
        team.step()
    assert set(team.result().ever_flagged) <= set(liars)
    assert np.nanmax(abs(team.result().estimate(100) - scene.world.values)) < 5


def test_a_large_group_that_cannot_check_a_majoritys_count_is_unsure():
    heard, mine, counts = np.zeros(2, BALLOT), np.zeros(1, BALLOT), np.zeros(1, COUNT)
    heard["group"], counts["size"], counts["claim"] = MAX_GROUP, 250, 250
    links = np.array([0, 2]), heard, np.full(2, CONTRADICT)
    vote_by_groups(mine, counts, 312.5, *links, np.zeros(2, bool))
    assert mine["doubt"] >= UNSURE and not mine["outvoted"]
    vote_by_groups(mine, counts, 312.5, *links, np.ones(2, bool))
    assert mine["outvoted"] and not mine["doubt"]


def test_a_liar_that_hides_in_the_honest_group_is_caught_in_the_cells_that_it_falsifies():
    def one_corner(target):
        reading = target.reading.copy()
        reading[:3, :3] += 40
        return reading

    summary = simulate(scenario([40, 77, 104], {"rounds": 80}), one_corner).summary()
    assert summary["ever_flagged"] == [40, 77, 104] and summary["max_rmse"] < 0.8
