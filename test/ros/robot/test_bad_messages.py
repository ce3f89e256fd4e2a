"""Unsound estimates and measurements, sent to a real node."""

import array
import functools
import itertools
import math

import numpy as np
import pytest
from forgeries import WINDOW, forgeries, message
from geometry_msgs.msg import PoseStamped
from helpers import scan_at, shows, tour
from probe import BEST_EFFORT, LATCHED, laser_scan, pose_of, robot_arguments, send_scan
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image
from std_msgs.msg import UInt8MultiArray

from safe_ros.ros.robot.patch_driver import HISTORY
from safe_ros.wire import SNAPSHOT, TILES

PATCH = {"input": "patch", "patch.interest": WINDOW, "patch.view": WINDOW}


def estimate(data):
    return UInt8MultiArray(data=array.array("B", data))


def patch(value):
    pixels = np.full(WINDOW.shape, value, np.float32)
    return Image(
        height=32, width=32, step=128, encoding="32FC1", data=array.array("B", pixels.tobytes())
    )


@pytest.mark.parametrize("kind", [SNAPSHOT, TILES], ids=["lockstep", "gossip"])
def test_a_flood_of_forgeries_is_counted_and_changes_nothing(spawn, probe, kind):
    parameters = {"neighbours": ["liar"], "interest.region": [0.0, -3.2, 3.2, 0.0]}
    robot = spawn(*robot_arguments("a", parameters | (PATCH if kind == SNAPSHOT else {})))
    qos = QoSProfile(depth=100, durability=LATCHED.durability) if kind == SNAPSHOT else BEST_EFFORT
    publisher = probe.publisher(UInt8MultiArray, "/liar/estimate", qos)
    probe.until(lambda: publisher.get_subscription_count() and "/a" in probe.status)

    forged = functools.lru_cache(1)(
        lambda round_: [estimate(f[1]) for f in forgeries(kind, round_)]
    )

    turns = itertools.count()

    def flood():
        probe.send("/a/patch", patch(math.nan))
        packets = forged(probe.round("/a"))
        for _ in range(HISTORY if kind == SNAPSHOT else len(packets)):  # no more than can wait
            publisher.publish(packets[next(turns) % len(packets)])

    def dropped():
        return int(probe.value("/a", "dropped"))

    flooding, reasons = probe.every(0.002, flood), {reason for reason, _ in forgeries(kind, 0)}
    probe.until(lambda: all(probe.value("/a", f"dropped: {reason}") for reason in reasons))
    probe.until(lambda: dropped() > 1000 and probe.round("/a") > 3)
    memory, count = robot.memory_info().rss, dropped()
    probe.until(lambda: dropped() > count + 2400)
    assert robot.memory_info().rss < memory + 3e6 and probe.round("/a") < 10_000
    flooding.cancel()
    assert np.isnan(probe.map_where("/a/field", lambda field: True).values).all()

    def honest():
        probe.send("/a/patch", patch(math.nan))
        for ahead in ((kind == TILES) * 8, 1):
            publisher.publish(estimate(message(kind, probe.round("/a") + ahead, x=0, evidence=1)))

    probe.every(0.02, honest)
    assert (probe.map_where("/a/field", lambda f: not np.isnan(f.values).all()).values == 0).all()


def test_wild_patches_do_not_poison_the_running_mean(host, probe):
    host({"a": PATCH})

    def frames():
        for value in (math.nan, 1e30, -math.inf, 102):
            probe.send("/a/patch", patch(value))
        probe.send("/a/patch", Image(height=2**20, width=2**20, encoding="32FC1"))

    probe.every(0.03, frames)
    probe.until(
        lambda: (
            probe.value("/a", "dropped: sensor values")
            and probe.value("/a", "dropped: bad measurement")
        )
    )
    assert (probe.map_where("/a/field", lambda f: not np.isnan(f.values).all()).values == 102).all()


def test_wild_scans_and_poses_leave_the_map_alone(host, probe):
    host({"a": {}})
    poses, second = tour(15), 0

    def step():
        nonlocal second
        second += 3
        pose = poses[second // 3 % 15]
        scan = scan_at(*pose)
        send_scan(probe, "a", scan, pose, second)
        probe.send("/a/scan", laser_scan(scan._replace(angle_increment=math.nan), second))
        probe.send("/a/scan", laser_scan(scan._replace(ranges=scan.ranges * 1e30), second))
        probe.send("/a/pose", PoseStamped(pose=pose_of(math.nan, 1e30, 0)))
        if probe.value("/a", "position"):
            send_scan(probe, "a", scan, (9e6, 0, 0), second + 1)

    probe.every(0.03, step)
    reasons = ("bad measurement", "bad pose", "wrong pose")
    probe.until(lambda: all(probe.value("/a", f"dropped: {reason}") for reason in reasons))
    assert probe.map_where("/a/team_map", shows).cropped().window.size < 10_000
