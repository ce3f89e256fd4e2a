"""Cameras that forge their broadcasts. `benchmark/forgers.py` has the full-size figures."""

import numpy as np
import pytest

from safe_ros import load_scenario
from safe_ros.field.cameras.broadcast import Broadcast
from safe_ros.field.graph import directed
from safe_ros.settings.scenario import FORGING_ATTACKS
from safe_ros.simulation.camera_forgers import CameraForger
from safe_ros.simulation.randomness import LinkFailures
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import set_scene

SIDE = 8
TEAM = {"team.rows": SIDE, "team.cols": SIDE, "world.size": [45, 45], "estimator.name": "safe_plus"}
BY_THE_CORNER, INSIDE = 9, 27  # the corner robot has no other neighbour on its diagonal


def started(kind, robots, changes=()):
    attack = {"attack.kind": kind, "attack.robots": robots}
    return Run(set_scene(load_scenario("paper", TEAM | attack | dict(changes))))


def finished(team, rounds=200):
    """Its summary, and the honest robots' errors."""
    while team.round < rounds:
        team.step()
    result, scene = team.result(), team.scene
    honest = sorted(set(range(scene.robots)) - set(scene.compromised))
    errors = [np.nanmean((result.estimate(n) - scene.world.values) ** 2) for n in honest]
    return result.summary(), np.sqrt(errors)


def test_one_forger_ruins_safe():
    _, errors = finished(started("forge_estimate", [INSIDE], {"estimator.name": "safe"}))
    assert errors.max() > 20


@pytest.mark.parametrize("kind", FORGING_ATTACKS)
@pytest.mark.parametrize("robot", [BY_THE_CORNER, INSIDE])
def test_one_forger_does_little_to_safe_plus(kind, robot):
    summary, errors = finished(started(kind, [robot]))
    assert errors.max() < 1 and summary["unknown_share"] < 0.02
    assert summary["ever_flagged"] == ([robot] if kind == "forge_all" else [])
    assert kind == "forge_vote" or errors.max() > 0.3  # it does get something through


@pytest.mark.parametrize("start", [0, 40])
def test_a_plain_lie_is_named_by_the_neighbours_and_shut_out(start):
    changes = {"attack.value": 50, "attack.start_round": start}
    summary, errors = finished(started("forge_estimate", [BY_THE_CORNER], changes), 80)
    assert summary["ever_flagged"] == summary["flagged"] == [BY_THE_CORNER]
    assert errors.max() < 0.7 and summary["unknown_share"] < 0.001


def test_a_forger_that_stops_is_heard_again():
    team = started("forge_estimate", [INSIDE], {"attack.value": 50, "attack.stop_round": 40})
    assert finished(team, 55)[0]["flagged"] == [INSIDE]
    assert finished(team, 65)[0]["flagged"] == []


def test_cells_that_a_forger_alone_disputes_with_one_witness_stay_unknown(monkeypatch):
    """Beyond the corner's four cameras, nobody can tell which of two neighbours is right."""
    team = started("forge_estimate", [BY_THE_CORNER])

    def lie_about_the_corner(_, round_, said):
        x, hops = said.x.copy(), said.hops.copy()
        x[0], hops[0] = 1000, 0
        return Broadcast(x, hops, said.report)

    monkeypatch.setattr(CameraForger, "rewrite", lie_about_the_corner)
    summary, errors = finished(team, 60)
    assert errors.max() < 0.8 and summary["ever_flagged"] == []
    assert np.isnan(team.result().estimate(18)[0, 0]) and team.result().estimate(0)[0, 0] < 256


@pytest.mark.parametrize("kind", ["forge_vote", "forge_all"])
def test_two_forgers_side_by_side_flag_nobody_and_plant_no_false_world(kind):
    summary, errors = finished(started(kind, [INSIDE, INSIDE + 1]), 100)
    assert set(summary["ever_flagged"]) <= {INSIDE, INSIDE + 1} and errors.max() < 2


def test_forgers_that_are_half_of_a_robots_neighbours_get_it_flagged_but_it_goes_no_further():
    forgers = [1, SIDE]
    summary, _ = finished(started("forge_all", forgers), 40)
    assert {0} <= set(summary["ever_flagged"]) - set(forgers) <= {0, BY_THE_CORNER}


def test_a_forged_purge_drops_no_cell_whose_cameras_have_left(monkeypatch):
    team = started("forge_vote", [INSIDE])
    listener, speaker, _ = directed(team.scene.layout.links)
    staying = (listener % SIDE < 5) & (speaker % SIDE < 5)
    monkeypatch.setattr(LinkFailures, "up", lambda _, round_: staying | (round_ < 40))
    summary, errors = finished(team, 100)
    assert summary["unknown_share"] < 0.001 and errors.max() < 1.5
