"""Every kind of sensor and pose topic, and what a node says when one goes wrong."""

import array
import itertools
import math

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers import (
    occupied_points,
    precision_and_recall,
    scan_at,
    shows,
    tour,
    value_at,
    wall_points,
)
from nav_msgs.msg import Odometry
from probe import (
    BEST_EFFORT,
    LATCHED,
    cloud_of,
    drive,
    laser_scan,
    pose_of,
    robot_arguments,
    slam_map,
    stamped,
)
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, LaserScan, PointCloud2

from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.ros.robot import sensor_driver, sensor_input

FIXED = {"pose.source": "fixed"}
LENS = CameraInfo(height=100, width=120, k=[50.0, 0.0, 59.5, 0.0, 50.0, 49.5, 0.0, 0.0, 1.0])
OVERHEAD = [0.0, 0.0, 2.0, math.pi, 0.0, 0.0]
BOX = [[1.05, 1.05], [2.35, 1.95]]  # the cells under the top right corner of such a camera's image


def image(pixels, encoding):
    padded = np.pad(pixels, ((0, 0), (0, 4)))
    data = array.array("B", padded.tobytes())
    return Image(height=100, width=120, step=padded[0].nbytes, encoding=encoding, data=data)


def corner(inside, outside, kind):
    pixels = np.full((100, 120), outside, kind)
    pixels[:25, 85:] = inside
    return pixels


def span(points):
    return [points.min(axis=0), points.max(axis=0)]


def test_each_kind_alone_and_all_at_once(host, probe):
    kinds = {
        "scan": {},
        "points": {"pose.mount": [0.0, 0.0, 1.0, 0.0, 0.0, 0.0]},
        "image": {"pose.mount": OVERHEAD, "sensor.occupied": "mask"},
        "depth": {"pose.mount": OVERHEAD},
        "local_map": {},
    }
    robots = {kind: FIXED | {"input": kind} | own for kind, own in kinds.items()}
    robots["all"] = together = FIXED | {"sensors": [f"my_{kind}" for kind in kinds]}
    for n, (kind, own) in enumerate(kinds.items()):  # side by side, 12 m apart
        mount = np.add(own.get("pose.mount", 0.0), [12 * (n - 4), 0, 0, 0, 0, 0]).tolist()
        wiring = {"input": kind, "topic": f"/{kind}/{kind}", "mount": mount}
        together |= {f"sensor.my_{kind}.{key}": value for key, value in wiring.items()}
    together["sensor.my_image.occupied"] = "mask"
    host(robots)

    walls = np.column_stack([wall_points(), np.zeros(len(wall_points()))])
    messages = {
        "scan": laser_scan(scan_at(0, 0, 0), 1),
        "points": cloud_of(np.vstack([walls, [1, 1, 1.5], [1, -1, -1]])),  # a lamp, and floor
        "image": image(corner(1, 0, np.uint8), "mono8"),
        "depth": image(corner(1000, 2000, np.uint16), "16UC1"),
    }
    probe.send("/image/camera_info", LENS, LATCHED)
    probe.send("/local_map/local_map", slam_map(0, 40), LATCHED)

    def send():
        probe.send("/depth/camera_info", LENS)
        for kind, message in messages.items():
            probe.send(f"/{kind}/{kind}", message)

    probe.every(0.1, send)
    ready = {
        "scan": lambda f: shows(f, recall=0.5),
        "points": lambda f: shows(f) and value_at(f, 1, 1) == value_at(f, 1, -1) == 0,
        "image": lambda f: value_at(f, -1, -1) == 0 and value_at(f, 1.5, 1.5) == 255,
        "depth": lambda f: value_at(f, -1, -1) == 0 and value_at(f, 0.8, 0.8) == 255,
        "local_map": lambda f: value_at(f, 1.52, 1.02) == 255,
    }
    alone = {k: occupied_points(probe.map_where(f"/{k}/team_map", ready[k])) for k in kinds}
    np.testing.assert_allclose(span(alone["image"]), BOX)
    np.testing.assert_allclose(span(alone["depth"]), np.divide(BOX, 2), atol=0.1)  # half as far
    expected = np.vstack([alone[kind] + (12 * (n - 4), 0) for n, kind in enumerate(kinds)])
    probe.map_where(
        "/all/team_map", lambda f: min(precision_and_recall(occupied_points(f), expected)) > 0.99
    )
    probe.until(lambda: probe.value("/all", "input") == " ".join(kinds))


def test_a_compressed_and_rectified_camera_maps_and_a_damaged_image_is_counted(host, probe):
    wiring = {"sensors": ["image"], "sensor.image.topic": "raw/compressed"}
    wiring["pose.mount"] = [3.0, *OVERHEAD[1:]]
    host({"a": FIXED | wiring | {"sensor.rectified": True}})
    lens = CameraInfo(height=100, width=120, k=3 * LENS.k)
    lens.p = np.c_[LENS.k.reshape(3, 3), np.zeros(3)].ravel()
    probe.send("/a/camera_info", lens, LATCHED)
    data = array.array("B", cv2.imencode(".jpg", corner(0, 255, np.uint8))[1].tobytes())
    sent = itertools.cycle([data, data[:-200]])
    probe.every(0.1, lambda: probe.send("/a/raw/compressed", CompressedImage(data=next(sent))))
    field = probe.map_where("/a/team_map", lambda f: value_at(f, 4.5, 1.5) == 255)
    np.testing.assert_allclose(span(occupied_points(field) - (3, 0)), BOX, atol=0.11)
    probe.until(lambda: float((probe.value("/a", "position") or "0").split()[0]) == 3)
    probe.until(lambda: probe.value("/a", "dropped: bad measurement"))


def test_late_poses_a_mount_a_start_pose_and_looping_simulated_time(host, probe):
    start, mount = (2.0, -1.0, 0.7), (0.3, 0.0, math.pi)
    common = {"pose.start": start, "use_sim_time": True}
    common["pose.mount"] = [0.3, 0.0, 0.2, 0.0, 0.0, math.pi]
    sources = {
        "odom": ("odom", Odometry),
        "pose_with_covariance": ("pose", PoseWithCovarianceStamped),
    }
    robots = {source: common | {"pose.source": source} for source in sources}
    robots["clouds"] = robots["odom"] | {"input": "points"}
    host(robots, "-r", "scan:=/front/lidar", "-r", "odom:=/odom", "-r", "pose:=/pose")
    steps = itertools.cycle(enumerate(tour(15), start=1))
    to_start = np.linalg.inv(planar_pose(*start))

    def step():
        second, laser = next(steps)
        base = to_start @ planar_pose(*laser) @ np.linalg.inv(planar_pose(*mount))
        scan = laser_scan(scan_at(*laser), second)
        probe.send("/clock", Clock(clock=scan.header.stamp))
        probe.send("/front/lidar", scan)
        angles = laser[2] + np.radians(np.arange(-180, 180))
        hits = laser[:2] + np.column_stack([np.cos(angles), np.sin(angles)]) * np.c_[scan.ranges]
        in_odom = hits @ to_start[:3, :2].T + to_start[:3, 3] + (0, 0, 0.5)
        probe.send("/clouds/points", stamped(cloud_of(in_odom), second, "wheels"))
        for late, (topic, kind) in itertools.product((-0.25, 0.25), sources.values()):
            message, yaw = (
                stamped(kind(), second + late, "wheels"),
                math.atan2(base[1, 0], base[0, 0]),
            )
            message.pose.pose = pose_of(base[0, 3] + 2 * late, base[1, 3], yaw + late)
            probe.send(f"/{topic}", message)  # only their interpolation is right

    probe.every(0.04, step)
    probe.until(lambda: min(probe.round(f"/{name}") for name in robots) > 30)
    for name in robots:
        assert probe.map_where(f"/{name}/team_map", shows)


def test_large_reliable_clouds_all_arrive_in_another_process(spawn, probe):
    mount = {"pose.mount": [0.0, 0.0, 0.5, 0.0, 0.0, 0.0]}
    spawn(*robot_arguments("a", FIXED | mount | {"input": "points"}))
    publisher = probe.publisher(PointCloud2, "/a/points", QoSProfile(depth=10))

    def reliable():
        readers = probe.node.get_subscriptions_info_by_topic("/a/points")
        return [reader.qos_profile.reliability for reader in readers] == [LATCHED.reliability]

    probe.until(reliable)
    posts = [(4 * math.cos(turn), 4 * math.sin(turn)) for turn in np.arange(5) + 0.1]
    for post in posts:
        publisher.publish(cloud_of(np.tile([*post, 0], (1000, 1)), point_step=3000))
    probe.map_where("/a/team_map", lambda f: all(value_at(f, *post) == 255 for post in posts))
    assert probe.value("/a", "dropped") == "0"


def test_a_scan_without_a_pose_does_not_hold_up_a_fast_bag(host, probe):
    host({"a": {"rate": 5}})
    probe.until(probe.publisher(LaserScan, "/a/scan").get_subscription_count)
    probe.until(lambda: probe.round("/a") > 0)
    probe.send("/a/scan", laser_scan(scan_at(0, 0, 0), 0))
    drive(probe, "a", itertools.count(3, 3)).timer_period_ns = 10**7  # a minute in each round
    assert probe.map_where("/a/team_map", shows)
    probe.until(lambda: probe.value("/a", "dropped: no pose"))


def test_each_fault_gets_one_warning_that_names_it(host, probe, capfd, monkeypatch):
    monkeypatch.setattr(sensor_input, "QUIET_SECONDS", 0.5)
    monkeypatch.setattr(sensor_driver, "CLOCK_PATIENCE", 0.5)
    faults = {
        "deaf": ({"rat": 3}, "nothing is arriving on /deaf/scan"),
        "lost": ({"pose.wait": 0.1}, "no pose on /lost/pose"),
        "timeless": ({"use_sim_time": True}, "nothing is arriving on /clock"),
        "typo": ({}, "/probe publishes sensor_msgs/msg/PointCloud2 there"),
        "amcl": ({}, "/probe publishes geometry_msgs/msg/PoseWithCovarianceStamped there"),
        "myopic": (FIXED | {"sensor.max_range": 0.5}, "sensor.max_range"),
        "lensless": (
            FIXED | {"input": "depth"},
            "no calibration has come on /lensless/camera_info",
        ),
        "confused": (FIXED | {"input": "image", "pose.mount": OVERHEAD}, "16UC1"),
    }
    host({name: parameters for name, (parameters, _) in faults.items()})
    scan, depth = laser_scan(scan_at(0, 0, 0), 1), image(corner(1000, 2000, np.uint16), "16UC1")
    sent = {"/lost/scan": scan, "/myopic/scan": scan, "/typo/scan": PointCloud2()}
    sent |= {"/amcl/pose": PoseWithCovarianceStamped(), "/lensless/depth": depth}
    sent |= {"/confused/image": depth, "/confused/camera_info": LENS}
    probe.every(0.05, lambda: [probe.send(*item) for item in sent.items()])
    for name, (_, words) in faults.items():
        probe.until(lambda: words in probe.value(f"/{name}", "message"))  # noqa: B023
    probe.until(lambda: int(probe.value("/lost", "dropped: no pose", 0)) > 20)
    log = capfd.readouterr().err
    assert {words: log.count(words) for _, words in faults.values() if log.count(words) != 1} == {}
    assert "'rat' is not used; did you mean 'rate'" in log


@pytest.mark.parametrize(
    "qos", [BEST_EFFORT, QoSProfile(depth=100)], ids=["best effort", "reliable"]
)
def test_messages_that_were_overwritten_are_counted(host, probe, monkeypatch, qos):
    monkeypatch.setattr(sensor_input, "QUIET_SECONDS", 0.5)
    host({"a": FIXED | {"input": "points", "rate": 5}})
    cloud = cloud_of(np.array([[1.0, 0, 0.5]]))
    probe.every(0.1, lambda: [probe.send("/a/points", cloud, qos) for _ in range(40)])
    probe.until(lambda: int(probe.value("/a", "dropped: lost", 0)) > 40)
    probe.until(lambda: "messages were lost" in probe.value("/a", "message"))
    if qos is BEST_EFFORT:
        probe.until(lambda: "/probe sends best effort" in probe.value("/a", "message"))
    else:
        assert "best effort" not in probe.value("/a", "message")
