"""Restarts on default settings: the map comes back, unless it is of another place."""

import errno

import numpy as np
import pytest
from helpers import ROOM, shows, tour
from scenes import Lidar, Nodes, box, config, invented, kept, moved, slam_map

from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.robot import Robot

NEXT_DOOR = moved(ROOM, 10, 0)
OTHER = box(-4.5, -3.2, 3.4, 5.5) + box(2.2, 2.4, 2.9, 3.1)
WITH_MAP = config(sensors=("scan", "map"))
SITE = config(interest={"region": (-6, -5, 17, 7)})


def next_door(**changes):
    return Lidar([(x + 10, y, yaw) for x, y, yaw in tour(30)], NEXT_DOOR, **changes)


def after_a_day(robots=1, settings=None, **more):
    """They have mapped two rooms, and have just been started again."""
    team = Nodes([next_door(step=10 * n) for n in range(robots)], settings, **more)
    team.run(30)
    team.lidars = [Lidar(step=10 * n) for n in range(robots)]
    team.run(40)
    team.restart()
    return team


def asides(team, robot=0):
    return sorted(team.place(robot).path.parent.glob("*.aside*.npz"))


def map_in(path, settings=None):
    robot = Robot("/robot_0", [], settings or config(), 0)
    load_checkpoint(path, robot)
    robot.step(0.2)
    return robot.map()


def test_each_namespace_has_its_file_under_ros_home_and_resumes_from_it(ros_home):
    team = after_a_day(2)
    team.run(40)
    assert all(shows(field, ROOM + NEXT_DOOR) for field in team.maps()) and not team.said("aside")
    assert len(list(ros_home.glob("safe_ros/robot_?/checkpoint.npz"))) == 2


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
@pytest.mark.parametrize("world", [OTHER, box(-2.6, -1.6, 1.7, 3.5)], ids=["larger", "inside"])
def test_the_map_of_another_world_is_set_aside_whole_with_one_line(method, world):
    team = after_a_day(1, config(method))
    stored = team.place(0).path.read_bytes()
    team.lidars = [Lidar(walls=world, z=0.2 if world is OTHER else 0.35)]
    team.run(5)
    team.states[0].save_if_changed()
    team.run(60)
    assert shows(team.robots[0].map(), world) and team.said("set aside") == [0]
    assert [path.read_bytes() for path in asides(team)] == [stored]
    team.restart()
    team.run(30)
    assert shows(team.robots[0].map(), world) and len(asides(team)) == 1


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
@pytest.mark.parametrize("late", [0, 50])
def test_a_team_in_another_world_gets_the_old_one_from_nobody(method, late):
    """Robot 2's lidar stays off, robot 3 is new, and robot 4 has gone."""
    team = after_a_day(5, config(method, {"region": (-6, -5, 17, 7)}))
    team.stop(3, 4)
    team.place(3).path.unlink()
    team.resume(*[3] * (method == "safe_plus"))  # an estimate does not say where it came from
    team.park()
    team.run(late)
    team.lidars[:2] = Lidar(walls=OTHER), Lidar(walls=OTHER, step=10)
    team.run(120)
    assert sorted(team.said("set aside")) == [0, 1, 2] and not team.ever_flagged
    assert all(shows(team.robots[n].map(), OTHER) for n in team.states)


@pytest.mark.parametrize("error", [(2.2, -1.4, 0.5), (1e6, 0, 0)])
@pytest.mark.parametrize("robots", [1, 3])
def test_a_start_with_a_wrong_pose_loses_nothing(error, robots):
    team = after_a_day(robots, SITE if error[0] < 9 else None)
    team.lidars = [Lidar(tour(30)[:1], error=error) for _ in range(robots)]
    team.run(150)
    team.save(0)
    assert len(team.said("set aside")) == robots
    team.lidars[0] = Lidar()
    team.run(30)
    assert shows(team.robots[0].map(), ROOM + NEXT_DOOR) and len(team.said("is back")) == robots
    team.lidars = [Lidar(step=10 * n) for n in range(robots)]
    team.run(120)
    team.restart()
    team.run(10)
    assert all(shows(field, ROOM + NEXT_DOOR) for field in team.maps()) and not team.flagged()


@pytest.mark.parametrize("out_of_earshot", [0, 40])
def test_a_team_that_goes_on_with_the_map_shows_that_the_pose_is_wrong(out_of_earshot):
    team = Nodes([next_door(), Lidar()], SITE)
    team.run(40)
    team.stop(0)
    team.resume(0)
    team.lidars[0], team.cut_off = next_door(error=(2.2, -1.4, 0.5)), {0}
    team.run(out_of_earshot)
    team.cut_off = set()
    team.run(40, lambda: kept(team.robots[1].map(), NEXT_DOOR) > 0.9 or pytest.fail("lost"))
    assert kept(team.robots[0].map(), ROOM + NEXT_DOOR) > 0.9
    assert len(team.said("set aside")) == len(team.said("is back")) == bool(out_of_earshot)


def test_a_flagged_robot_does_not_take_its_own_lies_for_another_world():
    team = Nodes(3)
    team.run(40)
    team.lidars[2].error = (2.2, -1.4, 0.5)
    team.run(60)
    team.stop(0, 1, 2)
    team.resume(2)
    team.run(60)
    assert team.robots[2].status().flagged and not team.said("aside")


def test_another_world_is_found_also_in_a_bag_that_plays_fast():
    team, lidar = after_a_day(), Lidar(tour(15), OTHER)
    team.park()
    for _ in range(200):
        team.observe(0, lidar.look())
    team.run(3)
    assert team.said("set aside") == [0] and kept(team.robots[0].map(), NEXT_DOOR) == 0


def test_a_weekend_of_moved_pallets_is_no_other_world():
    pallets = [box(x, y, x + 0.8, y + 0.8) for x, y in ((3, -1.5), (-0.6, 0.3), (3.9, -0.3))]
    team = Nodes([Lidar(walls=ROOM + pallets[0] + pallets[1])])
    team.run(40)
    team.restart()
    team.lidars[0].walls = ROOM + pallets[2]
    team.run(60)
    assert not team.said("aside")


def test_a_served_map_that_fits_outweighs_scans_that_do_not():
    team = after_a_day(1, WITH_MAP)
    team.observe(0, slam_map(ROOM + NEXT_DOOR), 1)
    team.lidars[0].error = (2.2, -1.4, 0.5)
    team.run(60)
    assert not team.said("aside")


@pytest.mark.parametrize("walls", [OTHER, ROOM], ids=["another site", "slam begins again"])
def test_a_map_that_contradicts_or_lacks_the_saved_one_outweighs_scans_that_fit(walls):
    site = ROOM + NEXT_DOOR + moved(ROOM, 20, 0)
    team = Nodes([Lidar()], WITH_MAP)
    team.observe(0, slam_map(site), 1)
    team.run(30)
    team.restart()
    team.run(10)
    team.park()
    team.observe(0, slam_map(walls), 1)
    team.run(30)
    assert kept(field := team.robots[0].map(), walls) > 0.9 and not invented(field, walls + ROOM)
    assert shows(map_in(*asides(team), WITH_MAP), site)


def test_when_slam_begins_again_under_a_running_node_the_map_so_far_is_kept_once():
    site, team = ROOM + NEXT_DOOR + moved(ROOM, 20, 0), Nodes([None], WITH_MAP)
    for walls in (ROOM, site, ROOM, site, ROOM):
        team.observe(0, slam_map(walls), 1)
        team.run(3)
    assert shows(map_in(*asides(team), WITH_MAP), site) and team.said("is kept in") == [0]


def test_a_reset_is_not_undone_by_a_map_that_turns_out_to_fit():
    team = after_a_day()
    team.lidars[0].error = (2.2, -1.4, 0.5)
    team.run(30)
    team.robots[0].reset()
    team.states[0].accept()
    team.lidars[0].error = (0, 0, 0)
    team.run(40)
    assert shows(team.robots[0].map()) and len(asides(team)) == 1


@pytest.mark.parametrize("trouble", ["resolution", "frame", "damage"])
def test_a_default_file_that_does_not_suit_is_set_aside_and_saving_goes_on(trouble):
    team = after_a_day()
    team.stop(0)
    path = team.place(0).path
    path.write_bytes(path.read_bytes()[: 99 if trouble == "damage" else None])
    changes = {"resolution": {"resolution": 0.2}, "frame": {"frame": "odom"}}.get(trouble, {})
    stored, team._config = path.read_bytes(), config(**changes)
    team.resume(0)
    team.park()
    team.run(2)
    team.save(0)
    assert [p.read_bytes() for p in asides(team)] == [stored] and team.said("starting afresh")
    assert path.exists() and not team.states[0].error


@pytest.mark.parametrize("first_has_stopped", [False, True])
def test_of_two_robots_with_one_file_the_second_names_it_and_leaves_it(tmp_path, first_has_stopped):
    team = Nodes([Lidar(), next_door()], files=dict.fromkeys([0, 1], str(tmp_path / "a.npz")))
    team.run(30)
    assert "a.npz is in use" in team.states[1].error
    team.save(0)
    team.stop(*[0] * first_has_stopped)
    team.save(1)
    assert "a.npz" in team.states[1].error and kept(map_in(tmp_path / "a.npz")) > 0.97


def test_a_second_node_of_one_name_does_not_write_over_the_firsts_work():
    first, second = Nodes([Lidar()]), Nodes([next_door()])
    for team in (first, second):
        team.run(30)
        team.stop(0)
    assert shows(map_in(*asides(first))) and shows(map_in(first.place(0).path), NEXT_DOOR)
    (told,) = second.robots[0].news()
    assert str(*asides(first)) in told.text


def test_safe_stays_stable_among_the_neighbours_that_it_had_met(tmp_path):
    def robot():
        return Robot("/r0", ["/r*"], config("safe"), 0)

    saved, resumed = robot(), robot()
    for n in range(1, 10):
        saved.links.peers.add(f"/r{n}")
        saved.links.peers[f"/r{n}"].epoch = n
    saved.step(0.2)
    save_checkpoint(tmp_path / "a.npz", saved)
    load_checkpoint(tmp_path / "a.npz", resumed)
    assert resumed.mapper._stable_weights().b == saved.mapper._stable_weights().b == 0.05


def test_a_file_that_cannot_be_written_is_resumed_and_is_saved_once_it_can_be():
    team = after_a_day()
    team.stop(0)
    (lock,) = team.place(0).path.parent.glob(".*.lock")
    lock.unlink()
    lock.mkdir()  # permissions would not stop root
    team.resume(0)
    assert "cannot write" in team.states[0].error
    team.run(5)
    assert shows(team.robots[0].map(), ROOM + NEXT_DOOR)
    lock.rmdir()
    team.save(0)
    assert not team.states[0].error


def test_a_full_disk_is_an_error_and_leaves_the_last_checkpoint(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    team = after_a_day()
    team.run(5)
    monkeypatch.setattr("os.fsync", full)
    team.save(0)
    assert "No space" in team.states[0].error
    assert shows(map_in(team.place(0).path), ROOM + NEXT_DOOR)


def test_a_scan_that_changes_no_cell_is_saved_too():
    team, files = Nodes([Lidar(tour(30)[:1], noise=0)]), set()
    for _ in range(3):
        team.run(100)
        team.states[0].save_if_changed()
        team.states[0]._finish_writing()
        files.add(team.place(0).path.read_bytes())
    assert len(files) == 3


def test_a_robot_at_rest_does_not_write_its_file_again():
    team, rounds = after_a_day(), []
    team.park()
    for _ in range(4):
        team.run(100)
        team.states[0].save_if_changed()
        team.states[0]._finish_writing()
        rounds.append(np.load(team.place(0).path)["about.json"])
    assert rounds[1] == rounds[2] == rounds[3]
