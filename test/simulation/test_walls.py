import numpy as np
import pytest
from helpers import flags, small, summary

from safe_ros import Result, load_scenario, simulate
from safe_ros.simulation.lidars import Lidars
from safe_ros.simulation.scene import set_scene
from safe_ros.simulation.walls import wall_scores

PATROL = {"world.size": [60, 60], "team.rows": 2, "team.cols": 2, "attack.robots": [3]}


def test_scores_forgive_one_cell_and_count_only_walls_that_were_seen():
    truth, found = np.zeros((2, 20, 20))
    truth[[2, 15]] = 255
    seen = np.zeros((20, 20), bool)
    seen[2] = True
    found[3, :9], found[8, :3], found[15] = 255, 255, np.nan
    assert wall_scores(found, truth, seen) == {"wall_precision": 9 / 12, "wall_recall": 10 / 20}
    assert set(wall_scores(np.nan * found, truth, seen).values()) == {0}


def test_only_an_honest_lidars_hits_count_as_seen():
    scene = set_scene(load_scenario("patrol", PATROL))
    lidars = Lidars(scene)
    lidars.move_and_scan(3, 0)
    assert not lidars.seen_walls.any()
    lidars.move_and_scan(0, 0)
    assert set(scene.world.values[lidars.seen_walls]) == {255}


def test_a_lidar_teams_map_keeps_a_minoritys_wall_and_drops_a_flagged_robots():
    scene = set_scene(load_scenario("patrol", PATROL))
    images = np.zeros((4, 60, 60), np.float32)
    images[1, 10], images[3, 40] = 255, 255
    maps = {n: scene.world._replace(values=image) for n, image in enumerate(images)}
    result = Result(scene, maps, np.zeros((1, 2)), [3], 0, 0, [3], None)
    np.testing.assert_array_equal(result.team_map(), images[1])


def test_a_lidar_run_reports_its_walls(cli, tmp_path):
    status, out, _ = cli(
        "simulate", "patrol", *flags(PATROL | {"attack.kind": "none"}), "--rounds=25"
    )
    facts = summary(tmp_path / "out")
    assert status == 0 and facts["wall_precision"] >= 0.95 and facts["wall_recall"] >= 0.9
    assert f"precision {facts['wall_precision']:.3f}, recall {facts['wall_recall']:.3f}" in out


@pytest.mark.parametrize("stop", [30, 10**6])
def test_a_sensor_that_recovers_stays_in_ever_flagged(stop):
    changes = {"estimator.name": "safe_plus", "attack.robots": [27], "attack.stop_round": stop}
    facts = simulate(small(changes | {"rounds": 150})).summary()
    assert facts["ever_flagged"] == [27] and facts["flagged"] == [27] * (stop > 150)
    assert "wall_precision" not in facts
