"""Poses between stamps, and finding them through TF."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from safe_ros.fleet.intake import frames
from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.poses import PoseHistory, as_matrix, planar_pose, pose_matrix

angles = st.tuples(*[st.floats(-3, 3)] * 3)


def placed(x, yaw=0):
    return np.array([x, 0, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])


@given(angles, angles, st.floats(0, 1))
def test_rotations_agree_with_scipy(first, second, share):
    ends, history = Rotation.from_euler("xyz", [first, second]), PoseHistory()
    for stamp, quaternion in enumerate(ends.as_quat()):
        history.add(stamp, np.append([stamp, 2, 3], quaternion))
    start = as_matrix(np.append([0, 2, 3], ends[0].as_quat()))
    np.testing.assert_allclose(start, pose_matrix(0, 2, 3, *first), atol=1e-9)
    expected = np.column_stack([Slerp([0, 1], ends)(share).as_matrix(), (share, 2, 3)])
    np.testing.assert_allclose(history.at(share)[:3], expected, atol=1e-7)


def test_a_pose_is_interpolated_the_short_way_round_and_never_guessed():
    history = PoseHistory()
    history.add(10.5, placed(2, -3.0))
    history.add(10.0, placed(0, 3.0))
    np.testing.assert_allclose(history.at(10.25), planar_pose(1, 0, math.pi), atol=1e-9)
    assert history.at(9.9) is None and history.at(10.6) is None and history.at(None)[0, 3] == 2


def test_poses_survive_time_jumping_back():
    history = PoseHistory()
    for stamp, x in [(1, 100), (20, 200), (0.5, 0.5), (2, 2)]:
        history.add(stamp, placed(x))
    assert history.at(1)[0, 3] == pytest.approx(1)


def test_frames_may_have_slashes_prefixes_and_two_parents():
    graph = FrameGraph()
    graph.add("r1/footprint", "r1/base", None, placed(0))
    graph.add("/r1/odom", "/r1/base", 5.0, placed(3, math.pi))
    graph.add("r1/base", "r1/laser", None, placed(1))
    assert graph.lookup("r1/odom", "/r1/laser", 5.0)[0, 3] == pytest.approx(2)
    assert graph.lookup("r1/laser", "r1/odom", 5.0)[0, 3] == pytest.approx(2)
    assert graph.lookup("map", "r1/laser", 5.0) is None
    assert "'r1/laser' to 'map'" in graph.missing("map", "r1/laser", 5.0)
    assert "'r1/base' to 'r1/odom'" in graph.missing("r1/odom", "r1/laser", 6.0)


def test_a_new_parent_takes_over_from_a_silent_one():
    graph = FrameGraph()
    graph.add("map", "base_link", 0, placed(1))
    graph.add("map", "odom", None, placed(10))
    assert graph.lookup("map", "base_link", 0)[0, 3] == 1
    graph.add("odom", "base_link", 9, placed(2))
    assert graph.lookup("map", "base_link", 9)[0, 3] == 12


def test_ever_new_frames_push_out_only_the_silent(monkeypatch):
    monkeypatch.setattr(frames, "MAX_TRANSFORMS", 10)
    graph = FrameGraph()
    graph.add("base", "laser", None, placed(1))
    for stamp in range(50):
        graph.add("map", "base", stamp, placed(stamp))
        graph.add("base", f"tag{stamp}", stamp, placed(0))
    assert len(graph.routes_from("map")) == 11 and graph.lookup("map", "laser", 48.5)[0, 3] == 49.5


@pytest.mark.parametrize("joint", ["/", "_"])
def test_a_cloud_in_a_fixed_frame_is_seen_from_its_own_robot(joint):
    graph = FrameGraph()
    for x, name in enumerate(["r1", "r10"], 1):
        graph.add("map", f"{name}{joint}start", 0, placed(0))
        graph.add(f"{name}{joint}start", f"{name}{joint}base_link", 0, placed(x))
        graph.add(f"{name}{joint}base_link", f"{name}{joint}lidar", None, placed(0.5))
    assert graph.body_for("map", "map", "/r10/points") == f"r10{joint}base_link"
    assert graph.body_for("map", f"r1{joint}start", "/r1/points") == f"r1{joint}base_link"
    assert graph.body_for("map", f"r1{joint}lidar") == f"r1{joint}lidar"
    assert graph.body_for("map", "map", "/points") is None
    assert "fixed frame" in graph.missing("map", "map", 0)


def test_the_base_is_found_from_a_sensor_that_is_fixed_to_it_and_from_no_other():
    graph = FrameGraph()
    graph.add("map", "base_link", 1.0, placed(5))
    graph.add("base_link", "laser", None, placed(0.3, math.pi))
    graph.add("map", "ceiling", None, placed(2))
    assert graph.base_in("laser") == pytest.approx((0.3, 0, 0))
    assert graph.base_in("ceiling") == graph.base_in("map") == (0, 0, 0)


def test_a_robot_never_takes_another_robots_odom_for_its_own():
    graph = FrameGraph()
    for name in "ab":
        graph.add("map", f"{name}/odom", 1.0, placed(1))
        graph.add(f"{name}/odom", f"{name}/laser", 1.0, placed(1))
    assert (
        graph.own_frame("odom", "map", "/b") == graph.own_frame("odom", "b/laser", "/") == "b/odom"
    )
    assert graph.own_frame("odom", "map", "/c") == "odom"
