"""Poses from TF. tf2_ros has no wheel, so these need a real ROS installation."""

import itertools
import math

import pytest
from geometry_msgs.msg import TransformStamped
from helpers import scan_at, shows, tour
from probe import LATCHED, laser_scan, pose_of, robot_arguments, stamped

pytest.importorskip("tf2_ros")
TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


def tf(parent, child, seconds, x, y, yaw):
    transform = stamped(TransformStamped(child_frame_id=child), seconds, parent)
    transform.transform.translation.x, transform.transform.translation.y = float(x), float(y)
    transform.transform.rotation = pose_of(0, 0, yaw).orientation
    return TFMessage(transforms=[transform])


@pytest.mark.parametrize(("topic", "prefix"), [("/tf", "a/"), ("/tf", "/"), ("/a/tf", "")])
def test_late_transforms_on_either_topic_and_time_jumping_back(spawn, probe, topic, prefix):
    spawn(*robot_arguments("a", {"pose.source": "auto"}))
    probe.send(f"{topic}_static", tf(f"{prefix}base", f"{prefix}laser", 0, 0, 0, math.pi), LATCHED)
    steps, clock = itertools.cycle(tour(15)), itertools.count(1000)

    def step(whole_room):
        (x, y, yaw), second = next(steps) if whole_room else (0, 0, 0), next(clock)
        probe.send("/a/scan", laser_scan(scan_at(x, y, yaw + math.pi), second, f"{prefix}laser"))
        for late in (-0.25, 0.25):
            probe.send(topic, tf("map", f"{prefix}base", second + late, x + late, y, yaw + late))

    standing = probe.every(0.04, lambda: step(False))
    probe.map_where(
        "/a/map", lambda field: shows(field, recall=0.5) and not shows(field, recall=0.95)
    )
    standing.cancel()
    clock = itertools.count(1)
    probe.every(0.04, lambda: step(True))
    assert probe.map_where("/a/map", lambda field: shows(field, recall=0.95))


def test_a_missing_transform_gets_one_warning_that_names_the_frames(spawn, probe):
    robot = spawn(*robot_arguments("a", {"pose.source": "tf"}))
    probe.every(0.05, lambda: probe.send("/a/scan", laser_scan(scan_at(0, 0, 0), 1)))
    probe.until(lambda: int(probe.value("/a", "dropped: no pose", 0)) > 20)
    assert robot.log.read_text().count("no transform from 'laser' to 'map'") == 1
