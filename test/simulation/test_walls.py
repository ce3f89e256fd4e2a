import numpy as np
import pytest
from helpers import flags, small, summary
from scipy.spatial import KDTree

from safe_ros import Result, load_scenario, simulate
from safe_ros.grid.field_map import Grid
from safe_ros.simulation.lidars import Lidars
from safe_ros.simulation.scene import set_scene
from safe_ros.simulation.walls import drivable_share, wall_scores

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
    assert not lidars.seen.any()
    lidars.move_and_scan(0, 0)
    assert set(scene.world.values[lidars.seen]) == {0, 255} and lidars.seen.mean() < 0.9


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


def test_a_shut_door_costs_the_room_behind_it_unless_nobody_saw_that():
    truth, seen = np.zeros((20, 41)), np.ones((20, 41), bool)
    truth[:7, 30] = truth[13:, 30] = 255
    narrowed = truth.copy()
    narrowed[7:10, 30] = 255
    assert (
        drivable_share(truth, truth, seen, 2) == drivable_share(np.nan * truth, truth, seen, 2) == 1
    )
    assert drivable_share(narrowed, truth, seen, 2) == pytest.approx(0.75, abs=0.01)
    seen[:, 29:] = False
    assert drivable_share(narrowed, truth, seen, 2) == 1


@pytest.mark.parametrize("crowd", [{"team.bodies": True}, {"world.people": 8}])
def test_bodies_and_people_shorten_beams(crowd):
    scene = set_scene(load_scenario("patrol", PATROL | crowd | {"attack.kind": "none"}))
    lidars, walls, shortened = Lidars(scene), np.argwhere(scene.world.values > 0), 0
    walls = KDTree(Grid(scene.world.grid.resolution, rows=60).to_metres(walls + 0.5))
    for step in range(200):
        (x, y, yaw), scan = lidars.move_and_scan(step % 4, 0)
        ranges, bearings = scan.ranges, yaw + scan.angle_min + np.radians(np.arange(360))
        ends = (complex(x, y) + ranges * np.exp(1j * bearings))[np.isfinite(ranges)]
        shortened += np.sum(
            walls.query(np.column_stack([ends.real, ends.imag]))[0] > scene.world.grid.resolution
        )
    assert shortened > 50
