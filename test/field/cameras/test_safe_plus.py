"""Screening, on a 12 x 12 team. `benchmark/safe_plus.py` has the full-size figures."""

import numpy as np
import pytest

from safe_ros import load_scenario, simulate
from safe_ros.field.graph import directed
from safe_ros.simulation.randomness import LinkFailures
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import set_scene

TEAM = {"team.rows": 12, "team.cols": 12, "world.size": [70, 70], "estimator.name": "safe_plus"}


def run(changes=(), attack=None, scenario="paper"):
    result = simulate(load_scenario(scenario, TEAM | {"seed": 21} | dict(changes)), attack)
    return result, result.summary()


def test_it_converges_in_tens_of_rounds_and_names_the_liars():
    result, summary = run()
    assert result.errors[50, 0] < 1.0 and result.errors[200, 0] < 0.35
    assert summary["flagged"] == summary["compromised"] and summary["unknown_share"] < 0.001
    assert not np.isnan(result.estimate(summary["flagged"][0])).all()


@pytest.mark.parametrize(
    "attack",
    [
        *(
            {"attack.kind": kind}
            for kind in ("bias", "invert", "flicker", "shift", "random", "worst_case")
        ),
        {"attack.stream_fraction": 0.3},
        {"attack.start_round": 60},
        {"attack.share": 0.3},
        {"network.link_failure": 0.3},
    ],
    ids=str,
)
def test_it_withstands(attack):
    _, summary = run(attack)
    assert summary["max_rmse"] < 0.5
    assert set(summary["compromised"]) <= set(summary["flagged"])


@pytest.mark.parametrize("start", [0, 60])
def test_cells_inside_a_block_of_liars_become_unknown(start):
    block = [row * 12 + col for row in range(4, 8) for col in range(4, 8)]
    result, summary = run({"attack.robots": block, "attack.start_round": start})
    assert summary["flagged"] == block and summary["max_rmse"] < 0.5
    assert np.isnan(result.team_map()[35, 35])


@pytest.mark.parametrize("noise", [0, 7, 50])
def test_honest_robots_are_never_flagged(noise):
    def noisier(target):
        return target.truth + 3 * (target.reading - target.truth)

    changes = {"sensor.noise_std": noise, "attack.share": 0.1}
    team = Run(set_scene(load_scenario("paper", TEAM | changes), noisier))
    for _ in range(300):
        team.step()
        assert team.flagged() == []


@pytest.mark.parametrize("side", [1, 2, 3, 6])
def test_a_partition_gets_nobody_flagged_or_cleared(side, monkeypatch):
    liars = [13, 70, 100] if side > 2 else [70, 100]
    scene = set_scene(load_scenario("paper", TEAM | {"attack.robots": liars}))
    listener, speaker, _ = directed(scene.layout.links)
    island = np.maximum(*np.divmod(np.arange(144), 12)) < side
    uncut = island[listener] == island[speaker]
    monkeypatch.setattr(LinkFailures, "up", lambda _, round_: uncut | (not 40 < round_ < 160))
    team = Run(scene)
    for round_ in range(220):
        team.step()
        assert round_ < 16 or team.flagged() == liars


@pytest.mark.parametrize(
    ("liars", "leaving"),
    [([0], [1]), ([0], [1, 2, 3]), ([0, 1], [3, 4, 5]), ([0], [0])],
    ids=["a witness", "all witnesses", "the honest majority", "the liar"],
)
def test_a_departure_neither_clears_a_liar_nor_convicts_its_accuser(liars, leaving, monkeypatch):
    robots = max(3, max(leaving) + 1)
    room = {"team.positions": [[5, n] for n in range(robots)], "team.radio_range": 9}
    changes = {"world.size": [10, 10], "team.sense_radius": 9, "estimator.name": "safe_plus"}
    scene = set_scene(load_scenario("paper", room | changes | {"attack.robots": liars}))
    listener, speaker, _ = directed(scene.layout.links)
    staying = ~np.isin(listener, leaving) & ~np.isin(speaker, leaving)
    monkeypatch.setattr(LinkFailures, "up", lambda _, round_: staying | (round_ < 30))
    team = Run(scene)
    for round_ in range(200):
        team.step()
        assert round_ < 16 or team.flagged() == liars


def test_a_lie_cannot_hide_in_enormous_noise():
    _, summary = run(attack=lambda t: t.reading + 20 + t.random.normal(0, 3000, t.truth.shape))
    assert summary["flagged"] == summary["compromised"] and summary["max_rmse"] < 0.5


def test_a_sensor_that_recovers_is_trusted_again():
    during, _ = run({"attack.stop_round": 70, "rounds": 70})
    _, after = run({"attack.stop_round": 70})
    assert during.flagged == after["compromised"]
    assert after["flagged"] == [] and after["max_rmse"] < 0.4


def test_of_two_robots_that_disagree_neither_is_flagged():
    _, summary = run({"team.rows": 1, "team.cols": 2, "attack.robots": [0]})
    assert summary["flagged"] == []


@pytest.mark.parametrize("kind", ["erase", "phantom"])
def test_a_floor_plan_is_right_by_round_fifty(kind):
    _, summary = run({"attack.kind": kind, "rounds": 50}, scenario="warehouse")
    assert summary["classified_share"] >= 0.999


@pytest.mark.parametrize("side", [4, 8])
def test_noise_alone_leaves_no_cell_unknown_at_the_end_of_the_demo(side):
    team = {"team.rows": side, "team.cols": side, "attack.robots": [side + 1]}
    _, summary = run(team, scenario="warehouse")
    assert summary["rounds"] == 30 and summary["unknown_share"] == 0
