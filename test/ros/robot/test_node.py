"""A real robot's node, in a process of its own, fed over DDS."""

import math
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from helpers import (
    carmen_log,
    occupied_points,
    precision_and_recall,
    saved_walls,
    scan_at,
    shows,
    tour,
)
from nav_msgs.msg import OccupancyGrid
from probe import LATCHED, drive, robot_arguments, send_scan, slam_map
from scenes import kept
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from watching import picture, places

from safe_ros.files.nav2_map import load_map
from safe_ros.offline.carmen import CarmenLog


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_three_nodes_find_the_same_walls_as_replay(
    host, spawn, probe, cli, tmp_path, request, real
):
    log, names = tmp_path / "room.log", ["tb0", "tb1", "tb2"]
    log.write_text(carmen_log([(x, y, 5 * yaw) for x, y, yaw in tour(60)]))
    if real:
        log = request.getfixturevalue("shared") / "laser/intel-corrected.log.gz"
    spawn("monitor")
    settings = "--set=world.resolution=0.1", "--set=sensor.max_range=10"
    assert cli("replay", log, "--robots=3", *settings)[0] == 0
    host({name: {"neighbours": names, "sensor.max_range": 10, "rate": 10} for name in names})
    kinds = {"scan": LaserScan, "pose": PoseStamped}
    publishers = [probe.publisher(kinds[topic], f"/{n}/{topic}") for n in names for topic in kinds]
    probe.until(lambda: all(p.get_subscription_count() for p in publishers))
    probe.until(lambda: min(probe.round(f"/{name}") for name in names) > 2)
    sweeps = list(enumerate(CarmenLog(log).sweeps()))[::-1]

    def play():
        if sweeps:
            n, (scan, (pose, *_), *_) = sweeps.pop()
            place = *pose[:2, 3], math.atan2(pose[1, 0], pose[0, 0])
            send_scan(probe, names[n % 3], scan, place, n)

    probe.every(0.008, play)
    probe.until(lambda: not sweeps)
    walls = saved_walls(tmp_path / "out")
    for topic in ("/tb0/team_map", "/tb2/map", "/map"):
        field = probe.map_where(
            topic, lambda f: min(precision_and_recall(occupied_points(f), walls)) > 0.98
        )
        assert set(np.unique(np.nan_to_num(field.values, nan=-1))) == {-1, 0, 255}
    assert [probe.value(f"/{name}", "flagged") for name in names] == ["false"] * 3
    probe.until(lambda: len(places(picture(probe), "links")) == 6)


def test_saving_the_map_and_resuming_after_a_crash(host, spawn, probe, tmp_path):
    team = {"neighbours": ["a", "blind"], "interest.region": [-4.0, -3.0, 6.0, 5.0]}
    files = team | {"files.map": "my maps/lab", "files.checkpoint": "state.npz"}
    files["files.checkpoint_period"] = 0.2
    first, feeding = spawn(*robot_arguments("a", files)), drive(probe, "a")
    host({"blind": team})
    assert probe.map_where("/blind/team_map", shows).window.shape == (80, 100)
    probe.map_where("/a/team_map", shows)
    assert probe.call(Trigger, "/a/save_map").success
    assert shows(load_map(tmp_path / "my maps/lab.yaml"))
    # Diagnostics may lag, so only the file tells that the checkpoint has this map.
    reached, written = probe.round("/a"), (tmp_path / "my maps/lab.yaml").stat().st_mtime_ns
    state = tmp_path / "state.npz"
    probe.until(lambda: state.exists() and state.stat().st_mtime_ns > written)
    probe.until(lambda: probe.round("/a") > reached + 10)
    feeding.cancel()
    # Stopped dead, it saves nothing more. After a kill, its successor takes over its DDS ports, and
    # the latched map then sometimes fails to reach a subscriber that knew the dead node.
    first.suspend()
    probe.until(lambda: probe.value("/blind", "silent") == "/a")

    alone = files | {"neighbours": ["nobody"]}
    second = spawn(*robot_arguments("a", alone, "-r", "team_map:=second_map"))
    probe.map_where("/a/second_map", shows)
    probe.until(lambda: probe.value("/a", "neighbours") == "/nobody")
    assert probe.round("/a") > reached
    probe.until(lambda: probe.value("/blind", "silent") == "")
    assert "state.npz is in use" in probe.value("/a", "message")
    first.kill()
    first.wait()
    probe.until(lambda: "state.npz" not in probe.value("/a", "message"))
    second.send_signal(signal.SIGINT)
    assert second.wait(30) == 0 and (tmp_path / "state.npz").exists()


def test_a_damaged_checkpoint_is_reported_and_kept_until_it_is_moved(host, probe, tmp_path):
    (state := tmp_path / "state.npz").write_bytes(b"half a file")
    host({"a": {"files.checkpoint": "state.npz", "files.checkpoint_period": 0.1}})
    assert not probe.call(Trigger, "/a/save_map").success
    drive(probe, "a")
    probe.map_where("/a/team_map", shows)
    probe.until(lambda: "damaged" in probe.value("/a", "message") and probe.round("/a") > 10)
    assert state.read_bytes() == b"half a file"
    state.unlink()
    probe.until(lambda: state.exists() and probe.value("/a", "message") == "mapping")


def test_a_liar_is_named_in_diagnostics_and_log_and_a_settled_map_is_not_sent_again(
    host, probe, capfd
):
    names, poses = ["a", "b", "liar"], tour(15)
    host({name: {"neighbours": names} for name in names})
    seconds = iter(range(10**9))

    def step():
        pose = poses[(second := next(seconds)) % 15]
        for name, scan in dict.fromkeys(names, scan_at(*pose)).items():
            ranges = scan.ranges + (name == "liar")
            send_scan(probe, name, scan._replace(ranges=ranges), pose, second)

    feeding = probe.every(0.05, step)
    probe.until(lambda: probe.value("/a", "distrusts") == "/liar")
    probe.until(lambda: probe.value("/liar", "flagged") == "true")
    assert "/a" in probe.value("/liar", "why flagged") and probe.value("/b", "flagged") == "false"
    assert probe.value("/a", "input") == "scan" and probe.value("/a", "heading")
    assert [float(number) for number in probe.value("/a", "frame").split()] == [0, 0, 0]
    probe.map_where("/a/team_map", shows)
    probe.map_where("/a/disputed", lambda field: not len(occupied_points(field)))
    feeding.cancel()
    assert any("[WARN]" in line and "/liar" in line for line in capfd.readouterr().err.split("\n"))

    def quiet_for_ten_rounds():
        before, start = probe.latest(OccupancyGrid, "/a/team_map"), probe.round("/a")
        probe.until(lambda: probe.round("/a") > start + 10)
        return probe.latest(OccupancyGrid, "/a/team_map") is before

    probe.until(quiet_for_ten_rounds)


def test_a_reset_is_saved_at_once_and_spares_a_map_that_is_still_served(host, probe, tmp_path):
    files = {"files.checkpoint": "state.npz", "files.checkpoint_period": 3600.0}
    host({"a": {"sensors": ["scan", "map"]} | files, "b": {"estimator.name": "safe"}})
    server = probe.node.create_publisher(OccupancyGrid, "/a/map", LATCHED)
    server.publish(slam_map(8, 60))
    feeding = drive(probe, "a")
    probe.map_where("/a/team_map", lambda field: kept(field) > 0.9 and field.window.cols > 130)
    feeding.cancel()
    probe.until(lambda: "nothing is arriving on /a/scan" in probe.value("/a", "message"))
    assert probe.call(Trigger, "/a/reset").success
    assert np.sum(np.load(tmp_path / "state.npz")["x"] == 255) == 1
    probe.map_where("/a/team_map", lambda field: len(occupied_points(field)) == 1)

    probe.node.destroy_publisher(server)
    # Nothing but a reset shows when the node has found that the publisher is gone.
    saved = tmp_path / "state.npz"
    probe.until(lambda: probe.call(Trigger, "/a/reset") and not np.any(np.load(saved)["x"] == 255))
    probe.map_where("/a/team_map", lambda field: np.isnan(field.values).all())
    probe.send("/a/map", slam_map(8, 60), LATCHED)
    probe.map_where("/a/team_map", lambda field: len(occupied_points(field)) == 1)
    refusal = probe.call(Trigger, "/b/reset")
    assert not refusal.success and "safe_plus" in refusal.message


def test_a_node_that_ends_on_an_exception_saves_first(spawn, probe, tmp_path):
    broken = (
        "import sys; from safe_ros.cli.main import main; from safe_ros.ros.robot import storage;"
        "storage.save_robots_map = None; sys.exit(main())"
    )
    files = {"files.checkpoint": "state.npz", "files.checkpoint_period": 3600.0}
    node = spawn(*robot_arguments("a", files), program=("-c", broken))
    drive(probe, "a")
    probe.map_where("/a/team_map", shows)
    client = probe.node.create_client(Trigger, "/a/save_map")
    probe.until(client.service_is_ready)
    client.call_async(Trigger.Request())
    assert node.wait(30) and "TypeError" in node.log.read_text()
    assert np.sum(np.load(tmp_path / "state.npz")["x"] == 255) > 200
