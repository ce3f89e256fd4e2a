"""Whole teams of cameras, without ROS."""

import numpy as np
import pytest
from helpers import small

from safe_ros import Agent, Team, load_scenario, simulate
from safe_ros.grid.window import Packing, Window
from safe_ros.settings.scenario import CAMERA_ATTACKS
from safe_ros.simulation.assessment import assess
from safe_ros.simulation.attacks import ATTACKS
from safe_ros.simulation.randomness import LinkFailures, Noise
from safe_ros.simulation.scene import set_scene


@pytest.mark.parametrize("name", ["safe", "cirfe"])
def test_the_authors_results_are_reproduced(shared, name):
    result = simulate(load_scenario(shared / "reference/scenario.yaml", {"estimator.name": name}))
    expected = np.load(shared / "reference/expected.npz")
    estimates = np.array([result.estimate(robot) for robot in range(100)])
    found = estimates[expected["robot"], expected["row"], expected["col"]]
    np.testing.assert_allclose(found, expected[name], atol=0.01)
    np.testing.assert_allclose(result.errors[:, 0], expected[f"{name}_rmse"].max(axis=1), atol=0.01)


@pytest.mark.parametrize("name", ["safe", "cirfe"])
def test_cameras_equal_the_general_library(name):
    scenario = small(
        {"sensor.noise_std": 0, "rounds": 30, "estimator.name": name, "world.size": [20, 26]}
    )
    scene, result = set_scene(scenario), simulate(scenario)
    numbers = np.arange(scene.world.window.size).reshape(20, 26)
    cells = [[numbers[w.within()].ravel() for w in pair] for pair in scene.layout.footprints]
    team = Team(
        [Agent(np.eye(520)[view], interest) for interest, view in cells], scene.layout.links, name
    )
    truth = scene.world.values.ravel()
    for _ in range(30):
        team.step(
            [
                np.where(n in scene.compromised, 255, truth[view])
                for n, (_, view) in enumerate(cells)
            ]
        )
    for robot, (x, (interest, _)) in enumerate(zip(team.estimates(), cells, strict=True)):
        np.testing.assert_allclose(result.estimate(robot).ravel()[interest], x, atol=0.01)


@pytest.mark.parametrize(
    ("name", "kind"), [("safe", "constant"), ("safe_plus", "constant"), ("safe_plus", "forge_all")]
)
def test_results_are_the_same_without_numba(name, kind, monkeypatch):
    pytest.importorskip("numba")
    scenario = small(
        {"estimator.name": name, "attack.kind": kind, "rounds": 40, "network.link_failure": 0.3}
    )
    compiled = simulate(scenario)
    monkeypatch.setattr("safe_ros.field.compiled._jitted", lambda *_: None)
    plain = simulate(scenario)
    np.testing.assert_allclose(plain.worst_map(), compiled.worst_map(), atol=1e-3)
    assert plain.flagged == compiled.flagged


def test_the_papers_team_is_laid_out_as_its_authors_did():
    scene = set_scene(load_scenario("paper"))
    places = (
        "0 9 19 28 38 48 57 67 76 86 95 105 115 124 134 143 153 163 172 182 191 201 210 220 227"
    )
    assert scene.layout.positions[:25, 1].tolist() == [int(place) for place in places.split()]
    assert [window.shape for window in scene.layout.footprints[312]] == [(57, 57), (29, 29)]
    assert (len(scene.layout.links), len(scene.compromised)) == (2352, 70)
    assert scene.weights.b == pytest.approx(0.0838, abs=5e-5)


def test_the_papers_scenario_misses_the_theorem():
    scene = set_scene(load_scenario("paper"))
    found = assess(scene).resilience
    rows, cols = np.ogrid[:230, :230]
    margin = sum(
        ((abs(rows - row) <= 14) & (abs(cols - col) <= 14))
        * (-1 if robot in scene.compromised else 1)
        for robot, (row, col) in enumerate(scene.layout.positions)
    )
    assert found.cells_at_risk == np.sum(margin <= 0) > 0
    assert found.observable and found.stable and not found.disconnected_cells
    assert not found.theorem_holds and found.lambda_min < 5 and 280 < found.delta < 330


@pytest.mark.parametrize(
    ("changes", "trouble"),
    [
        ({}, None),
        ({"team.sense_radius": 1}, "seen by no camera"),
        ({"team.links": [[0, 1]]}, "not connected"),
        ({"estimator.b": 0.2}, "unstable"),
        ({"attack.count": 1, "attack.kind": "forge_all"}, "forge their estimates"),
        ({"attack.count": 25}, "no honest majority"),
        ({"attack.count": 32, "estimator.name": "safe_plus"}, "half of the robots"),
    ],
)
def test_an_obstacle_to_convergence_is_named(changes, trouble):
    obstacle = assess(set_scene(small({"attack.count": 0} | changes))).obstacle()
    assert obstacle is None if trouble is None else trouble in obstacle


@pytest.mark.parametrize("kind", CAMERA_ATTACKS)
def test_every_attack_bites_and_safe_bounds_it(kind):
    attack = {"attack.kind": kind, "attack.robots": [27], "rounds": 400}
    clean = simulate(small(attack | {"attack.kind": "none"})).errors[-1, 0]
    assert 1.3 * clean < simulate(small(attack)).errors[-1, 0] < 3


def test_an_attack_keeps_to_its_rounds_and_streams():
    seen = {}

    def spy(target):
        seen[target.round] = target.mean.copy() - target.truth
        return target.truth + 100

    changes = {"attack.robots": [27], "attack.start_round": 3, "attack.stop_round": 5}
    simulate(
        small(changes | {"attack.stream_fraction": 0.3, "sensor.noise_std": 0, "rounds": 9}), spy
    )
    assert sorted(seen) == [3, 4] and not seen[3].any()
    assert np.mean(np.isclose(seen[4], 25)) == pytest.approx(0.3, abs=0.01)


def test_the_worst_case_sits_on_the_threshold():
    gaps = []

    def spy(target):
        lie = ATTACKS["worst_case"](target)
        mean = target.mean + (lie - target.mean) / (target.count + 1)
        gaps.append((mean - target.estimate) / target.threshold)
        return lie

    simulate(small({"attack.robots": [27], "rounds": 30}), spy)
    np.testing.assert_allclose(gaps, 1, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_block_of_sixteen_is_a_square(seed):
    changes = {"attack.count": 16, "attack.placement": "block", "seed": seed}
    rows, cols = np.divmod(set_scene(load_scenario("paper", changes)).compromised, 25)
    assert np.ptp(rows) == np.ptp(cols) == 3


def test_links_by_radio_range():
    team = {"team.positions": [[0, 0], [3, 4], [9, 9]], "team.radio_range": 5}
    assert set_scene(load_scenario("paper", team)).layout.links.tolist() == [[0, 1]]


def test_sage_gives_every_robot_the_whole_field():
    everywhere = {"team.interest_radius": 999, "world.size": [24, 24]}
    scenario = small(everywhere | {"attack.kind": "none", "rounds": 2500})
    truth = set_scene(scenario).world.values
    assert np.abs(simulate(scenario).estimate(0) - truth).max() < 3


def test_noise_is_gaussian_and_belongs_to_its_robot():
    view = Window(0, 0, 300, 301)
    both, alone = Noise(1, 7, [4, 9], Packing([view] * 2)), Noise(1, 7, [9], Packing([view]))
    frames = np.array([both.draw().copy() for _ in range(4)])
    np.testing.assert_array_equal(frames[:, view.size :], [alone.draw().copy() for _ in range(4)])
    np.testing.assert_allclose(np.cov(frames), 49 * np.eye(4), atol=0.7)
    assert np.mean(np.abs(frames) > 14) == pytest.approx(0.0455, abs=0.002)


def test_both_ends_agree_on_a_links_failures():
    team, robot = LinkFailures(1, 0.3, np.arange(40)), LinkFailures(1, 0.3, np.array([7]))
    up = np.array([team.up(t).copy() for t in range(600)])
    assert up[:, 7].tolist() == [robot.up(t)[0] for t in range(600)]
    assert up.mean() == pytest.approx(0.7, abs=0.01)
