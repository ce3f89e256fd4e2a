"""On default settings, live nodes lose nothing."""

import itertools
import signal
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from helpers import ROOM, scan_at, shows, tour
from probe import LATCHED, drive, laser_scan, pose_of, robot_arguments, slam_map, stamped
from scenes import box, kept, moved
from std_srvs.srv import Trigger

from safe_ros.files.nav2_map import load_map

ERROR = 2
OTHER = box(-4.5, -3.2, 3.4, 5.5) + box(2.2, 2.4, 2.9, 3.1)
_seconds = itertools.count(1)


def drive_in(probe, robot, walls=ROOM, x=0.0, z=0.0):
    """Round those walls, which the poses put `x` metres along, and `z` up."""
    poses = itertools.cycle(tour(30))

    def step():
        place, second = next(poses), next(_seconds)
        pose = stamped(PoseStamped(pose=pose_of(place[0] + x, *place[1:])), second, "map")
        pose.pose.position.z = z
        probe.send(f"/{robot}/scan", laser_scan(scan_at(*place, walls), second))
        probe.send(f"/{robot}/pose", pose)

    return probe.every(0.03, step)


def test_a_restart_keeps_the_map_and_another_world_sets_it_aside(spawn, probe, ros_home):
    both = ROOM + moved(ROOM, 10, 0)
    for run, (walls, x, right) in enumerate([(ROOM, 0, ROOM), (ROOM, 10, both), (OTHER, 0, OTHER)]):
        node = spawn(*robot_arguments("a", {}, "-r", f"team_map:=map{run}"))
        feeding = drive_in(probe, "a", walls, x)
        probe.map_where(f"/a/map{run}", lambda field, right=right: shows(field, right))
        # One scan can show the whole room, but its single hits are too weak to be contradicted.
        last = max(probe.round("/a"), 0) + 20
        probe.until(lambda last=last: probe.round("/a") > last)
        feeding.cancel()
        node.send_signal(signal.SIGINT)
        assert node.wait(30) == 0 and node.log.read_text().count("set aside") == (walls is OTHER)
    names = {path.name for path in (ros_home / "safe_ros/a").glob("*.npz")}
    assert names == {"checkpoint.npz", "checkpoint.aside1.npz"}


def test_none_keeps_nothing_and_a_file_that_cannot_be_written_is_an_error(host, probe, tmp_path):
    (tmp_path / "folder").touch()
    often = {"files.checkpoint_period": 0.1}
    host({"a": {"files.checkpoint": "none"} | often, "b": {"files.checkpoint": "folder/b.npz"}})
    for name in "ab":
        drive(probe, name)
        probe.map_where(f"/{name}/team_map", shows)
    probe.until(lambda: probe.value("/b", "level") == ERROR and probe.round("/a") > 20)
    assert "cannot write folder/b.npz" in probe.value("/b", "message")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_a_wild_first_pose_does_not_end_mapping(host, probe):
    host({"a": {}})
    wild = drive_in(probe, "a", x=1e6)
    probe.map_where("/a/team_map", lambda field: field.grid.origin[0] > 9e5)
    wild.cancel()
    drive_in(probe, "a")
    assert probe.map_where("/a/team_map", shows).window.size < 50_000
    probe.until(lambda: probe.value("/a", "message") == "mapping")


def test_a_newcomer_on_another_storey_takes_nothing_from_the_team(host, probe):
    host({name: {"neighbours": list("abc")} for name in "abc"})
    upstairs = [drive_in(probe, name, z=3.0) for name in "ab"]
    probe.map_where("/a/team_map", shows)
    probe.map_where("/b/team_map", shows)
    for feeding in upstairs:
        feeding.cancel()
    drive_in(probe, "c", OTHER)
    probe.until(lambda: "another storey" in probe.value("/c", "message"))
    later = probe.round("/a") + 20
    probe.until(lambda: probe.round("/a") > later)
    probe.map_where("/a/team_map", shows, timeout=0.1)
    probe.map_where("/c/team_map", lambda field: shows(field, OTHER))


def test_past_a_limit_the_node_stays_at_error_and_saves_no_map_as_whole(host, probe):
    host({"a": {"sensors": ["scan", "map"], "interest.max_cells": 20_000}})
    drive(probe, "a")
    probe.map_where("/a/team_map", shows)
    probe.send("/a/map", slam_map(8, 4000), LATCHED)
    probe.until(lambda: "interest.max_cells" in probe.value("/a", "message"))
    vast = slam_map(8, 400)
    vast.info.resolution = 20.0
    probe.send("/a/map", vast, LATCHED)
    probe.until(lambda: "/a/map is not in the map" in probe.value("/a", "message"))
    reply = probe.call(Trigger, "/a/save_map")
    assert not reply.success and "only a part" in reply.message
    assert probe.value("/a", "level") == ERROR and kept(load_map(Path("map.yaml"))) > 0.9


def test_save_map_spares_a_served_map_and_a_team_mates(host, probe, tmp_path):
    (served := tmp_path / "map.yaml").write_text("image: site.png\n")
    host({"a": {}, "b": {}})
    for name, walls in (("a", ROOM), ("b", OTHER), ("a", ROOM)):
        feeding = drive_in(probe, name, walls)
        probe.map_where(f"/{name}/team_map", lambda field, walls=walls: shows(field, walls))
        reply = probe.call(Trigger, f"/{name}/save_map")
        feeding.cancel()
        assert reply.message == str(tmp_path / f"map_{name}.yaml")
    assert shows(load_map(tmp_path / "map_a.yaml")) and served.read_text() == "image: site.png\n"
    assert np.nanmax(load_map(tmp_path / "map_b.yaml").values) == 255
