"""`replay` takes every kind of sensor that the node takes."""

import math

import bags
import cv2
import numpy as np
import pytest
from camera_scenes import Camera
from helpers import saved_walls, summary

from safe_ros.cli.main import main

CRATE = (2.02, 0.2, 0), (2.5, 0.9, 0.001)
TALL = CRATE[0], (2.5, 0.9, 0.5)
CAMERA = Camera((0, 0, 1.5), 40, focal=100, shape=(120, 160))


def info(topic, frame="camera"):
    roi = bags.new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    lens = np.zeros(5), CAMERA.matrix.ravel(), np.zeros(9), np.zeros(12), 0, 0, roi
    return topic, bags.new("sensor_msgs/CameraInfo", bags.header(0, frame), 120, 160, "", *lens)


def frames(topic, pixels, encoding):
    if topic.endswith("compressed"):
        kind, fields = "CompressedImage", ("jpeg", cv2.imencode(".jpg", pixels)[1].ravel())
    else:
        kind, fields = "Image", (120, 160, encoding, 0, pixels[0].nbytes, pixels.view("u1").ravel())
    return [
        (topic, bags.new(f"sensor_msgs/{kind}", bags.header(time, "camera"), *fields))
        for time in (1, 2, 3)
    ]


def mounted():
    """With x forward, as a simulator has it."""
    topic, message = bags.tf(0, "/tf_static", "map", "camera")
    pose, half = message.transforms[0].transform, math.radians(CAMERA.pitch) / 2
    pose.translation.z, pose.rotation.y, pose.rotation.w = 1.5, math.sin(half), math.cos(half)
    return topic, message


def slam_map(topic):
    cells = np.zeros((40, 60), np.int8)
    cells[4:18, 40:50] = 100
    pose, stamp = bags._placed("Pose", "Point"), bags.header(1, "map")
    layout = bags.new("nav_msgs/MapMetaData", stamp.stamp, 0.05, 60, 40, pose)
    return topic, bags.new("nav_msgs/OccupancyGrid", stamp, layout, cells.ravel())


def depth():
    return frames("/camera/depth/image_raw", CAMERA.depth([TALL]), "32FC1")


def replayed(folder, records, *options):
    bag = bags.write(folder / "bag", records)
    return main(["replay", str(bag), "--out", str(folder), *options])


@pytest.mark.parametrize("kind", ["depth", "jpeg", "bright", "map"])
def test_a_bag_with_no_lidar_is_mapped_from_what_it_has(tmp_path, kind):
    picture, options = CAMERA.picture([CRATE]), []
    if kind == "depth":  # its colour images are passed over, and its calibration is elsewhere
        records = [*depth(), *frames("/camera/rgb", 255 - picture, "mono8"), info("/camera/info")]
        records += frames("/camera/ir/image_raw", 9 * picture.astype("u2"), "16UC1")
    elif kind == "jpeg":
        records = [*frames("/image/compressed", picture, ""), info("/camera_info", "")]
    elif kind == "bright":
        records = [*frames("/image", 255 - picture, "mono8"), info("/camera_info")]
        options = ["--set", "sensor.occupied=bright", "--set", "sensor.axes=body"]
    else:
        records = [slam_map("/map"), slam_map("/global_costmap/costmap")]
    assert replayed(tmp_path, [mounted(), *records], *options) == 0
    walls = saved_walls(tmp_path)
    np.testing.assert_allclose([walls.min(0), walls.max(0)], np.array(CRATE)[:, :2], atol=0.11)


def test_a_scan_is_preferred_and_a_camera_without_calibration_is_named(tmp_path, capsys, caplog):
    caplog.set_level("INFO")
    camera = [bags.tf(0, "/tf_static", "base_link", "camera"), *depth()]
    assert replayed(tmp_path, [*bags.drive(), *camera, info("/camera/depth/camera_info")]) == 0
    assert "not used, unless named by --topic: /camera/depth/image_raw" in caplog.text
    (other := tmp_path / "other").mkdir()
    assert replayed(other, [mounted(), *depth()]) != 0
    assert "no CameraInfo on /camera/depth/camera_info" in capsys.readouterr().err


def test_a_camera_with_odometry_of_its_own_is_no_second_robot(tmp_path):
    camera = [bags.tf(0, "/tf_static", "zed_odom", "camera"), *depth(), info("/camera/info")]
    assert replayed(tmp_path, [*bags.drive(localised=True), *camera]) == 0
    assert summary(tmp_path)["robots"] == 1


def test_a_ros_1_bag_has_its_calibration_in_capitals(tmp_path):
    bag = bags.write(tmp_path / "run.bag", [mounted(), *depth(), info("/camera/info")], "ros1")
    assert main(["replay", str(bag), "--out", str(tmp_path)]) == 0
    assert len(saved_walls(tmp_path)) > 50
