"""A robot is no obstacle to itself, and real obstacles beside it stay."""

import math

import numpy as np
import pytest
from helpers import closeness, cloud, is_sealed, loop, occupied_points, value_at, wall_points
from scenes import ANGLES, box, cast, config, kept, slam_map

from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.scan import Scan
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.settings.robot import SensorParameters
from safe_ros.simulation.radio import RadioTeam

HALL = box(-4, -1.5, 4, 1.5)
PARTITION = [((1, -1.5), (1, -0.45)), ((1, 0.45), (1, 1.5))]


def disc(x, y, radius=0.2):
    return loop(
        [(x + radius * math.cos(a), y + radius * math.sin(a)) for a in np.arange(16) / 2.55]
    )


class Bodies(RadioTeam):
    def __init__(self, robots, **changes):
        super().__init__(settings := config(resolution=0.05, **changes), robots)
        self.sensors = [
            Sensor("scan", SensorParameters(), self.grid, settings.robot_radius)
            for _ in range(robots)
        ]

    def look(self, robot, walls, x, y, yaw=0.0, z=0.2, ahead=0.0, reach=12, change=lambda r: r):
        """The lidar is `ahead` of the robot's centre."""
        at = x + ahead * math.cos(yaw), y + ahead * math.sin(yaw)
        ranges = change(cast(walls, *at, yaw)).astype(np.float32)
        scan = Scan(ranges, -math.pi, math.radians(1), 0.02, reach)
        pose = pose_matrix(*at, z, yaw=yaw)
        self.robots[robot].observe(
            self.sensors[robot].observe(scan, Placement(pose, None, (-ahead, 0, 0)))
        )
        self.robots[robot].stand_at(x, y)

    def near(self, robot, x, y, metres):
        return int(
            np.sum(np.hypot(*(occupied_points(self.robots[robot].map()) - (x, y)).T) < metres)
        )


@pytest.mark.parametrize(("radius", "error"), [(0.22, 0), (0.22, 0.07), (0, 0)])
def test_a_parked_robot_is_an_obstacle_to_its_team_mate_but_not_to_itself(radius, error):
    team = Bodies(2, robot_radius=radius)
    for _ in range(20):
        team.look(0, HALL + disc(0, 0.75 + error), 0, 0)
        team.look(1, HALL + disc(0, error), 0, 0.75)
        team.step()
    assert (team.near(0, 0, 0, 0.35) == 0) == bool(radius) and team.near(0, 0, 0.75, 0.3) > 3
    on_robots = np.hypot(*(occupied_points(team.team_map()) - (0, 0.37)).T) < 0.7
    assert on_robots.any() != bool(radius)


@pytest.mark.parametrize(("place", "z"), [((0.33, -0.15), 0.2), ((0.26, -0.15), 1.0)])
@pytest.mark.parametrize("served", [False, True])
def test_a_box_beside_a_robot_stays_even_if_its_lidar_looks_over_it(place, z, served):
    team, thing = Bodies(2), box(*place, *np.add(place, 0.3))
    if served:
        team.robots[0].observe(slam_map(HALL, grid=team.grid), 1)
    for _ in range(20):
        team.look(0, HALL + thing * (z < 0.5), 0, 0, z=z)
        team.look(1, HALL + thing + disc(0, 0), -0.3, 1)
        team.step()
    face = np.array([(place[0], 0.1), (place[0], 0.14)])
    assert closeness(face, occupied_points(team.robots[0].map()), 0.06) == 1


def test_a_low_leg_that_a_small_robot_stood_beside_is_back_when_it_has_left():
    team, leg = Bodies(2), box(-0.03, 0.14, 0.03, 0.2)
    team.look(0, HALL, 0, 0, z=1.0), team.look(1, HALL + leg, 0, 1), team.look(1, HALL + leg, 0, 1)
    team.step(), team.step(), team.leave(1)
    for x in [0] * 150 + [*np.arange(0, 2, 0.1)]:
        team.look(0, HALL, x, 0, z=1.0)
        team.step()
    assert team.near(0, 0, 0.2, 0.08)


def test_a_robot_that_stood_in_a_door_has_no_ghost_there_but_a_later_pallet_stays():
    team, walls = Bodies(2), HALL + PARTITION
    for n, x in enumerate([1] * 40 + [*np.arange(1, 3, 0.1)]):
        team.look(0, walls, x, 0)
        team.look(1, walls + disc(1, 0), -0.5 if n < 15 else -3.4, 0, reach=3.5)
        team.step()
    assert team.near(0, 1, 0, 0.35) == 0 and kept(team.robots[0].map(), PARTITION) == 1
    for n in range(40):
        team.look(0, walls, 3, 1.2, reach=1)
        team.look(1, walls + disc(1, 0) * (n > 20), -0.5, 0)
        team.step()
    assert team.near(0, 1, 0, 0.3) > 3


@pytest.mark.parametrize("thing", [disc(1, 0), [((1, -0.45), (1, 0.45))]], ids=["bin", "door"])
def test_a_neighbour_that_says_it_stood_where_an_obstacle_is_does_not_remove_it(thing):
    team, walls = Bodies(2), HALL + PARTITION
    for n, x in enumerate([1] * 40 + [*np.arange(1, 3, 0.1)]):
        team.look(0, walls, x, 0)
        team.look(1, walls + thing, -0.5 if n < 15 else -3.4, 0, reach=3.5)
        team.step()
    assert team.near(1, 1, 0, 0.3) > 8


def test_a_robots_ghost_stays_away_while_passers_by_make_its_lidar_erratic():
    team = Bodies(2)
    for n, x in enumerate([1] * 30 + [*np.arange(1, 3, 0.1)] + [3] * 20):
        crowd = [((at := 2 + n % 4 / 8, -1.1), (at, 1.1))]
        team.look(0, HALL + crowd * (n > 60), x, 0)
        team.look(1, HALL + disc(1, 0), -0.5 if n < 15 else -3.4, 0, reach=3.5)
        team.step()
    assert team.robots[0].mapper.own.layers[0].profile.erratic and team.near(0, 1, 0, 0.35) == 0


@pytest.mark.parametrize(("ahead", "distance"), [(0, 0.15), (0.15, 0.3)])
def test_a_mast_leaves_no_trail_on_a_winding_track(ahead, distance):
    team, rng = Bodies(1), np.random.default_rng(0)

    def mast(ranges):
        ranges[: rng.integers(6, 10)] = distance + rng.normal(0, 0.01)
        return ranges

    for t in np.arange(0, 6, 0.05):
        team.look(0, HALL, t - 3, 0.5 * math.sin(t), 2 * t, ahead=ahead, change=mast)
        team.step()
    field = team.robots[0].map()
    assert closeness(occupied_points(field), wall_points(HALL), 0.1) == 1
    assert is_sealed(field, (0, 0), (4.3, 0))


@pytest.mark.parametrize("before", ["nothing", "floor", "a wall alongside", "a reset"])
def test_a_leg_that_was_seen_only_from_within_the_radius_is_mapped_on_leaving(before):
    team, leg = Bodies(1), box(0, 0.15, 0.06, 0.21)

    def drive(walls, places):
        for x in places:
            team.look(
                0, walls, x, 0, change=lambda r: np.where(abs(np.arange(360) - 180) < 90, r, np.inf)
            )
            team.step()

    drive(HALL, [-1] * 20 * (before == "floor"))
    drive(HALL + [((-4, 0.18), (-1, 0.18))], np.arange(-3.5, -1, 0.1) if "wall" in before else [])
    drive(HALL + leg, [0] * 20)
    if before == "a reset":
        team.sensors[0].reset()
    drive(HALL + leg, np.arange(0.2, 2, 0.1))
    assert bool(team.near(0, 0.03, 0.17, 0.08)) == (before != "a reset")


def test_a_3d_lidars_view_of_its_own_deck_hides_no_floor():
    sensor = Sensor("points", SensorParameters(), (team := Bodies(1)).grid, 0.22)
    rings = [
        np.c_[r * np.cos(ANGLES), r * np.sin(ANGLES), 0 * ANGLES + z]
        for r, z in ((0.19, -0.05), (1.4, 0.3))
    ]
    team.robots[0].observe(sensor.observe(cloud(np.vstack(rings)), Placement(pose_matrix(z=0.5))))
    team.step()
    assert value_at(team.robots[0].map(), 0.7, 0.2) == 0


def test_a_3d_lidars_view_of_its_own_mast_leaves_no_trail():
    sensor = Sensor("points", SensorParameters(), (team := Bodies(1)).grid, 0.22)
    for x in np.arange(-3, 3, 0.1):
        ranges = np.where(np.arange(360) < 8, 0.15, cast(HALL, x, 0, 0))
        ring = np.column_stack([ranges * np.cos(ANGLES), ranges * np.sin(ANGLES), 0 * ranges])
        points = np.vstack([ring + (0, 0, z) for z in (-0.2, 0, 0.3)])
        team.robots[0].observe(sensor.observe(cloud(points), Placement(pose_matrix(x, 0, 0.4))))
        team.step()
    assert closeness(occupied_points(team.robots[0].map()), wall_points(HALL), 0.1) == 1
