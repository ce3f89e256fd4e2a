"""Poses from TF, over DDS."""

import importlib.util
import itertools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rclpy
from awkward import PANE, PASSES, past_glass, room_cloud, swept
from geometry_msgs.msg import TransformStamped
from helpers import scan_at, shows, tour, value_at
from probe import LATCHED, cloud_of, laser_scan, pose_of, slam_map, stamped
from rclpy.signals import SignalHandlerOptions
from scenes import invented, kept

from safe_ros.ros.robot import sensor_input
from safe_ros.ros.view.monitor import MonitorNode

HAS_TF2 = importlib.util.find_spec("tf2_ros") is not None


@pytest.fixture(scope="module")
def tf(tmp_path_factory):
    """Makes messages of one transform. Where ROS came as wheels, it first builds their type."""
    with pytest.MonkeyPatch.context() as patch:
        if not HAS_TF2:
            folder, script = (
                tmp_path_factory.mktemp("tf"),
                Path(__file__).parents[1] / "tf_message.py",
            )
            subprocess.run([sys.executable, script, folder], check=True)
            patch.syspath_prepend(folder)
        from tf2_msgs.msg import TFMessage

        def message(parent, child, seconds, x, y, yaw, z=0.0):
            link = stamped(TransformStamped(child_frame_id=child), seconds, parent)
            link.transform.translation.x, link.transform.translation.y = float(x), float(y)
            link.transform.translation.z = float(z)
            link.transform.rotation = pose_of(0, 0, yaw).orientation
            return TFMessage(transforms=[link])

        yield message


def test_late_transforms_wherever_they_are_published_and_time_jumping_back(host, probe, tf):
    layouts = {  # the TF topic, the frames' prefix, the scan topic, and parameters
        "prefixed": ("/tf", "prefixed/", "/prefixed/scan", {}),
        "slashed": ("/tf", "/", "/slashed/scan", {}),
        "own": ("/own/tf", "", "/own/scan", {}),
        "safe/tb": ("/tb/tf", "", "/tb/scan", {"sensors": ["x"], "sensor.x.topic": "/tb/scan"}),
        "named": ("/elsewhere", "", "/named/scan", {"pose.tf_topic": "/elsewhere"}),
    }
    host({name: {"pose.source": "auto", "rate": 10} | own[3] for name, own in layouts.items()})
    for topic, prefix, *_ in layouts.values():
        mount = tf(f"{prefix}base_link", f"{prefix}laser", 0, 0, 0, math.pi)
        probe.node.create_publisher(type(mount), f"{topic}_static", LATCHED).publish(mount)
    steps, clock = itertools.cycle(tour(15)), itertools.count(1000)

    def step(whole_room):
        (x, y, yaw), second = next(steps) if whole_room else (0, 0, 0.5), next(clock)
        scan = scan_at(x, y, yaw + math.pi)
        for n, (topic, prefix, scans, _) in enumerate(layouts.values()):
            probe.send(scans, laser_scan(scan, second, f"{prefix}laser"))
            if prefix != "/":
                probe.send(topic, tf("map", f"{prefix}odom", second + 1, 20 * n, 0, 0))
            odom, offset = ("/map", 0) if prefix == "/" else (f"{prefix}odom", 20 * n)
            for late in (-0.25, 0.25):  # only their interpolation is right
                place = x + late - offset, y, yaw + late
                probe.send(topic, tf(odom, f"{prefix}base_link", second + late, *place))

    standing = probe.every(0.05, lambda: step(False))
    for name in layouts:
        probe.map_where(
            f"/{name}/team_map", lambda f: shows(f, recall=0.5) and not shows(f, recall=0.95)
        )
        probe.until(lambda: probe.value(f"/{name}", "heading") in ("0.250", "0.750"))  # noqa: B023
    standing.cancel()
    clock = itertools.count(1)
    probe.every(0.05, lambda: step(True))
    for name in layouts:
        assert probe.map_where(f"/{name}/team_map", lambda field: shows(field, recall=0.95))


def test_slam_maps_fixed_clouds_and_missing_transforms(host, probe, tf, capfd, monkeypatch):
    monkeypatch.setattr(sensor_input, "QUIET_SECONDS", 0.4)
    kinds = {"slam": "local_map", "cloud": "points", "lost": "scan", "deaf": "scan"}
    host({n: {"pose.source": "tf", "input": kind, "pose.wait": 0.2} for n, kind in kinds.items()})
    probe.send("/slam/local_map", slam_map(0, 40, "slam"), LATCHED)
    scan = laser_scan(scan_at(0, 0, 0), 1)

    def send():
        probe.send("/slam/tf", tf("map", "slam", 500, 10, 0, 0))
        probe.send("/slam/tf", tf("slam", "base_link", 500, -5, 0, 1))
        probe.send("/cloud/tf", tf("map", "base_link", 1, 5, 0.05, 0))
        probe.send("/cloud/points", stamped(cloud_of(np.array([[8.05, 0.05, 0.2]])), 1, "map"))
        probe.send("/lost/tf", tf("odom", "laser", 1, 0, 0, 0))
        probe.send("/lost/tf", tf("map", "odom", 1, math.nan, 0, 0))
        probe.send("/lost/scan", scan)
        probe.send("/deaf/scan", scan)

    probe.every(0.05, send)
    probe.map_where(
        "/slam/team_map", lambda f: value_at(f, 11.52, 1.02) == 255 and f.grid.origin[0] <= 5
    )
    probe.until(lambda: probe.value("/slam", "position") == "5.000 0.000")
    field = probe.map_where("/cloud/team_map", lambda field: value_at(field, 8.05, 0.05) == 255)
    assert value_at(field, 6.5, 0.05) == 0 and np.isnan(value_at(field, 2.5, 0.05))
    probe.until(lambda: "joined only to 'odom'" in probe.value("/lost", "message"))
    probe.until(lambda: "nothing is arriving on /deaf/tf or /tf" in probe.value("/deaf", "message"))
    probe.until(lambda: int(probe.value("/deaf", "dropped: no pose", 0)) > 20)
    assert probe.value("/lost", "dropped: bad pose")
    assert capfd.readouterr().err.count("/deaf/scan: no transform from 'laser' to 'map'") == 1


if HAS_TF2:  # which has no wheel

    def test_tf2_broadcasts_and_buffers_agree_with_the_node(host, probe, tf):
        import tf2_ros
        from rclpy.time import Time

        host({"a": {"pose.source": "tf"}})
        buffer, broadcaster = tf2_ros.Buffer(), tf2_ros.TransformBroadcaster(probe.node)
        listener = tf2_ros.TransformListener(buffer, probe.node)
        mount = tf2_ros.StaticTransformBroadcaster(probe.node)
        mount.sendTransform(tf("base_link", "laser", 0, 0.2, -0.1, 2.5).transforms)

        def send():
            for second, shift in ((10, 0.0), (11, 1.0)):
                broadcaster.sendTransform(tf("map", "odom", second, shift, 0.3, -shift).transforms)
                place = -0.5, shift, 3 + shift
                broadcaster.sendTransform(tf("odom", "base_link", second, *place).transforms)

        probe.every(0.05, send)
        probe.until(lambda: buffer.can_transform("map", "laser", Time(seconds=10.3)))
        found = buffer.lookup_transform("map", "laser", Time(seconds=10.3)).transform
        yaw = 2 * math.atan2(found.rotation.z, found.rotation.w)
        scan = laser_scan(scan_at(found.translation.x, found.translation.y, yaw), 10.3)
        probe.every(0.05, lambda: probe.send("/a/scan", scan))
        assert probe.map_where("/a/team_map", lambda field: shows(field, recall=0.5))
        listener.unregister()


def test_the_monitor_tells_rviz_of_the_teams_frame_and_claims_no_other(probe, tf, request):
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    request.addfinalizer(rclpy.shutdown)
    request.addfinalizer(MonitorNode({"frame": "/site"}).destroy_node)
    message = probe.until(lambda: probe.latest(type(tf("", "", 0, 0, 0, 0)), "/tf_static"))
    links = [(link.header.frame_id, link.child_frame_id) for link in message.transforms]
    assert links == [("site", "safe_ros_monitor")] and not probe.node.count_publishers("/tf")


def test_pose_frame_matches_the_robots_own_under_a_prefix(host, probe, tf):
    host({"robot1": {"pose.source": "tf", "pose.frame": "odom"}})
    steps = zip(itertools.count(1), itertools.cycle(tour(15)))

    def step():
        second, pose = next(steps)
        probe.send("/tf", tf("robot0/odom", "robot0/base_link", second, 50, 0, 0))
        probe.send("/tf", tf("robot1/odom", "robot1/base_link", second, *pose))
        probe.send("/robot1/scan", laser_scan(scan_at(*pose), second, "robot1/base_link"))

    probe.every(0.05, step)
    probe.map_where("/robot1/team_map", shows)


def test_bad_poses_and_clocks_on_live_nodes(host, probe, tf):
    """Each robot has one fault. It lasts until that robot's diagnostics have named it."""
    named = {"slip": "do not fit", "gap": "none came", "rivals": "two publishers", "clock": "clock"}
    names = [*named, "start", "turn", "glass", "rises"]
    settings = {"pose.source": "tf", "rate": 5, "robot_radius": 0}
    host({name: settings | {"input": "points" if name == "rises" else "scan"} for name in names})
    steps, faulty, route = itertools.count(), set(), tour(60)

    def step(n):
        seconds, pose = 100 + n / 10, route[n % 60]
        poses = dict.fromkeys(names, pose) | {"turn": (0, 0, n / 5), "glass": PASSES[n % 130]}
        poses |= {"start": route[0], "rises": (pose[0], pose[1], 0, 0.6 + n / 200)}
        for name, place in poses.items():
            off = (name in faulty and name == "slip") or (name == "start" and name not in faulty)
            probe.send(f"/{name}/tf", tf("map", "odom", seconds + 0.5, off, -0.7 * off, 0))
            if name != "gap" or name not in faulty or n % 8 == 0 or n % 40 < 16:
                probe.send(f"/{name}/tf", tf("odom", "base_link", seconds, *place))
            if name == "rivals" and name in faulty:
                wheels = np.add(place, (0.6, 0, 0))
                probe.send("/rivals/tf", tf("odom", "base_link", seconds + 0.05, *wheels))
            scan = (past_glass if name == "glass" else scan_at)(*place[:3])
            late = 3 * (name == "clock" and name in faulty)
            message = laser_scan(scan, seconds - late, "base_link")
            if name == "turn":
                message = laser_scan(
                    swept(lambda share: (0, 0, (n + share) / 5)), seconds, "base_link"
                )
                message.time_increment = 0.1 / 359
            elif name == "rises":
                message = stamped(cloud_of(room_cloud(*place[:2], 0.6)), seconds, "base_link")
            probe.send(f"/{name}/{'points' if name == 'rises' else 'scan'}", message)

    probe.every(0.06, lambda: step(next(steps)))
    probe.map_where("/start/team_map", lambda field: invented(field) > 0.3)
    faulty.add("start")
    probe.until(lambda: "'map' -> 'odom' made a jump" in probe.value("/start", "message"))
    for name, words in named.items():
        probe.map_where(f"/{name}/team_map", shows)
        faulty.add(name)
        probe.until(lambda: words in probe.value(f"/{name}", "message"))  # noqa: B023
        faulty.remove(name)
    probe.until(lambda: probe.value("/slip", "dropped: wrong pose"))
    for name in ("slip", "gap", "start", "turn", "rises"):
        probe.map_where(f"/{name}/team_map", lambda field: shows(field, recall=0.5))
    assert probe.map_where("/glass/team_map", lambda field: kept(field, PANE) > 0.9)
