"""Poses that must not be made up, and clocks and localisers that must be named."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.pose_watch import PoseWatch
from safe_ros.fleet.intake.poses import PoseHistory


def vector(x, y=0.0, yaw=0.0):
    return np.array([x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])


def history(stamps, pose=lambda t: vector(1 + 0.5 * t)):
    poses = PoseHistory()
    for stamp in stamps:
        poses.add(stamp, pose(stamp))
    return poses


GAP = [*np.arange(1, 3, 0.1), *np.arange(6, 8, 0.1)]


@pytest.mark.parametrize("pose", [lambda t: vector(0.5 * t), lambda t: vector(1, 0, 0.2 * t)])
def test_no_pose_is_made_up_in_a_gap_in_which_the_robot_moved(pose):
    poses = history(GAP, pose)
    assert poses.at(4.0) is None and "3.1 s" in poses.doubt(4.0)
    assert all(poses.at(stamp) is not None for stamp in (2.85, 6.0, 6.05))


def test_a_parked_robot_and_a_slow_source_have_no_gaps():
    assert history(GAP, lambda _: vector(1)).at(4.0)[0, 3] == 1
    assert history(range(1, 20, 2)).at(4.0)[0, 3] == pytest.approx(3)


def test_null_messages_are_passed_over_but_a_reset_is_not():
    poses = history([10, 10.1])
    poses.add(0, vector(0))
    poses.add(10.15, vector(0))
    poses.add(10.2, vector(6.1))
    assert poses.at(10.12)[0, 3] == pytest.approx(6.06)
    for stamp in np.arange(10.3, 12, 0.1):
        poses.add(stamp, vector(0))
    assert poses.at(11.8)[0, 3] == 0 and poses.at(10.6) is None


@pytest.mark.parametrize("one_in", [2, 5])
@pytest.mark.parametrize("error", [(0.3, 0, 0), (0, 0, 0.1)])
def test_two_publishers_are_named_and_not_blended(one_in, error):
    graph = FrameGraph()
    for n in range(200):
        rival = n < 100 and n % one_in == 0
        graph.add(
            "odom", "base_link", n / 50, vector(*np.add((n / 100, 1, 0), np.multiply(error, rival)))
        )
        if n == 99:
            assert graph.lookup("odom", "base_link", 1.9) is None
            words = graph.missing("odom", "base_link", 1.9)
            assert all(word in words for word in ("two publishers", "'odom'", "'base_link'"))
    assert graph.lookup("odom", "base_link", 3.9) is not None


@pytest.mark.parametrize(
    "route", [[*range(8), *range(8, 0, -1)], range(6)], ids=["to and fro", "laps"]
)
def test_a_patrol_is_not_two_publishers(route):
    poses = PoseHistory()
    for n in range(1, 200):
        poses.add(n / 5, vector(1 + 0.3 * route[n % len(route)]))
        assert not poses.doubt(n / 5)


@given(st.integers(0, 1000), st.floats(0.01, 0.5))
def test_a_noisy_localiser_is_not_two_publishers(seed, noise):
    random = np.random.default_rng(seed)
    poses = PoseHistory()
    for stamp in range(1, 200):
        poses.add(stamp / 9, vector(*random.normal((stamp / 9, 0, 0), (noise, noise, noise / 3))))
        assert not poses.doubt(stamp / 9)


def watched(skew=0.0, stops=math.inf, correction=lambda _: vector(0), place=0.0):
    graph, watch = FrameGraph(), PoseWatch()
    graph.add("base_link", "laser", None, vector(0))
    for time in np.arange(100, 105, 0.1):
        graph.add("map", "odom", time + 1, correction(time))  # AMCL stamps it ahead
        if time < stops:
            graph.add("odom", "base_link", time, vector(place))
        watch.compare_stamps(time + skew, *graph.newest_odometry("map", "laser"))
        watch.has_jumped(graph.correction("map", "laser", time))
    return watch.warnings


@pytest.mark.parametrize(("skew", "words"), [(2, "2.0 s ahead"), (-90, "90.0 s behind")])
def test_a_clock_that_is_off_is_named(skew, words):
    assert words in watched(skew)["clock"] and "'odom' -> 'base_link'" in watched(skew)["clock"]


def test_a_delay_or_odometry_that_stops_is_no_clock():
    assert not watched(-0.7) and not watched(0.7) and not watched(stops=102)


def test_a_jump_of_the_localiser_is_measured_at_the_robot():
    jump = watched(correction=lambda time: vector(0.8 * (time > 103)))["jump"]
    assert "'map' -> 'odom'" in jump and "0.8 m" in jump and "sensors:=map" in jump

    def turned_about_the_robot(time):
        yaw = 0.05 * (time > 103)
        return vector(50 - 50 * math.cos(yaw), -50 * math.sin(yaw), yaw)

    assert not watched(correction=turned_about_the_robot, place=50)
