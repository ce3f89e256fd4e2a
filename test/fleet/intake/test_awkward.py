"""Slow lidars, glass, a z that drifts, and other storeys."""

import math

import numpy as np
import pytest
from awkward import PANE, PASSES, past_glass, room_cloud, swept
from helpers import ROOM, as_map, cloud, loop, scan_at, shows, value_at
from scenes import config, invented, kept

from safe_ros.fleet.intake.drift import Drift
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import planar_pose, pose_matrix
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.fleet.robot import Robot
from safe_ros.grid.field_map import Grid
from safe_ros.settings.robot import SensorParameters


def sensor(kind="scan", **settings):
    return Sensor(kind, SensorParameters(**settings), Grid(0.05))


@pytest.mark.parametrize("roll", [0, math.pi])
def test_a_sweep_is_drawn_from_where_the_lidar_was_at_each_beam(roll):
    scan = swept(lambda share: (0.3 * share, 0, 0.2 * share))
    if roll:  # upside down, it sweeps the other way round
        scan = swept(lambda share: (0.3 * (1 - share), 0, 0.2 * (1 - share)))
        scan = scan._replace(ranges=scan.ranges[::-1], angle_min=scan.angle_min + math.radians(1))
    start, end = pose_matrix(roll=roll), pose_matrix(0.3, 0, 0, roll, 0, 0.2)
    for deskew in (True, False):
        seen = sensor(deskew=deskew).observe(
            scan, Placement(start, motion=np.linalg.inv(start) @ end)
        )
        assert (invented(as_map(seen, 0.05), beyond=0.1) < 0.01) == deskew


@pytest.mark.parametrize("beams", [1, 40])
def test_a_range_just_under_the_maximum_is_no_return(beams):
    scan = scan_at(0, 0, 0)._replace(range_max=8.0)
    scan.ranges[:beams] = 7.96
    assert shows(as_map(sensor().observe(scan, Placement(np.eye(4))), 0.05), recall=0.4)


def mapped(scans, lidar=None):
    robot, lidar = Robot("a", [], config(resolution=0.05), 1), lidar or sensor()
    for number, (scan, pose) in enumerate(scans):
        robot.observe(lidar.observe(scan, Placement(planar_pose(*pose))))
        if number % 2:
            robot.step(0.2)
    return robot.map()


def test_glass_is_kept_from_its_second_pass_until_it_is_seen_through_square_on():
    glass = [(past_glass(*pose), pose) for pose in PASSES]
    field = mapped(glass)
    assert kept(field, PANE) > 0.95 and invented(field, ROOM + PANE) == 0
    assert kept(mapped(glass + [(scan_at(*pose), pose) for pose in PASSES[::-1][:80]]), PANE) == 0


def test_a_companion_alongside_is_no_glass():
    def with_companion(x, y, yaw):
        outline = [(x + 0.2 * math.cos(t), 0.7 + 0.2 * math.sin(t)) for t in np.arange(0, 6.2, 0.4)]
        return scan_at(x, y, yaw, ROOM + loop(outline)), (x, y, yaw)

    field = mapped([with_companion(*pose) for pose in PASSES])
    assert kept(field, [((-1, 0.5), (1.5, 0.5))]) == 0


def clouds(believed_z, true_z):
    """The last of the maps of a 3-D lidar that drives 3 m."""
    lidar = sensor("points")
    for x, z, height in zip(np.linspace(-2, 1, 12), believed_z, true_z, strict=True):
        seen = lidar.observe(cloud(room_cloud(x, 0, height)), Placement(pose_matrix(x, 0, z)))
    return as_map(seen, 0.05)


@pytest.mark.parametrize(
    ("believed_z", "true_z"),
    [
        (np.linspace(0.6, 0.9, 12), [0.6] * 12),
        (np.linspace(0.6, 0.3, 12), [0.6] * 12),
        ([0.6] * 6 + [1.1] * 6, [0.6] * 12),
        (np.linspace(0.6, 1.6, 12),) * 2,
        (np.linspace(0.9, 0.7, 12),) * 2,
    ],
    ids=["rises", "sinks", "jumps", "a drone climbs", "a drone sinks slowly"],
)
def test_the_floor_stays_floor_whatever_the_z_does(believed_z, true_z):
    field, right = clouds(believed_z, true_z), clouds(true_z, true_z)
    assert shows(field, recall=0.5) and value_at(field, 2.5, 0) == 0
    assert np.array_equal(field.values, right.values, equal_nan=True)


def test_a_climb_that_the_floor_has_shown_is_not_counted_again():
    drift, band = Drift(), (0.1, 2.0)
    for z in np.linspace(0, 0.6, 11):
        off = drift.follow(np.array([0, 0, z]))
        assert off == pytest.approx(0.06 * (z > 0))  # the last step, until the floor is seen
        assert drift.settle(z, np.zeros(50), band) == pytest.approx(0)


def test_a_planar_lidars_height_follows_a_climb_but_not_a_drift():
    def height(rise):
        lidar = sensor()
        for share in np.linspace(0, 1, 40):
            seen = lidar.observe(
                scan_at(0, 0, 0), Placement(pose_matrix(12 * share, 0, 0.2 + rise(share)))
            )
        return seen.heights.low, seen.outside_band

    assert height(lambda share: 0.3 * share) == (pytest.approx(0.2), False)
    assert height(lambda share: 0.8 * (share > 0.5)) == (pytest.approx(1.0), False)
    assert height(lambda share: 3.0 * (share > 0.5)) == (pytest.approx(3.2), True)


@pytest.mark.parametrize("floor", [-3.2, 3.2])
def test_a_cloud_from_another_storey_maps_nothing_and_says_so(floor):
    lidar = sensor("points")
    seen = lidar.observe(cloud(room_cloud(0, 0, 0.6)), Placement(pose_matrix(z=floor + 0.6)))
    assert not seen.readings.any() and "another storey" in lidar.warning()
