"""The extent follows the ground that is really held: wild poses, large sites and the limit."""

import cmath
import math

import numpy as np
import pytest
from helpers import ROOM, shows, tour, value_at
from hypothesis import given
from hypothesis import strategies as st
from scenes import GRID, Lidar, Patrol, box, config, invented, kept, moved, slam_map, wall_at

from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.robot import Robot
from safe_ros.grid import tiles
from safe_ros.grid.field_map import occupancy
from safe_ros.grid.window import Window

WILD = [(200, 130, 0), (1e6, -3e5, 1)]
each_wild_pose = pytest.mark.parametrize("error", WILD, ids=["200 m", "1000 km"])
each_method = pytest.mark.parametrize("method", ["safe_plus", "safe"])


def is_true_and_small(robot, walls=ROOM):
    sizes = robot.grids()[0].window.size, robot.interest.window.size
    return shows(robot.map(), walls) and max(sizes) < 60_000 and not robot.errors()


def strays(team, error, rounds):
    team.lidars[0].error = error
    team.run(rounds)
    team.lidars[0].error = (0, 0, 0)


@each_method
@each_wild_pose
@pytest.mark.parametrize("rounds", [1, 200])
def test_a_wild_first_pose_leaves_no_trace_also_after_a_restart(method, error, rounds):
    team = Patrol([Lidar(tour(30)[:1]), Lidar()], config(method))
    strays(team, error, rounds)
    team.lidars[0] = Lidar()
    team.run(70)
    assert all(map(is_true_and_small, team.robots)) and not team.ever_flagged
    assert team.robots[0].status().dropped["wrong pose"] == rounds
    wild = GRID.to_cells(np.add(tour(30)[0][:2], error[:2])).astype(int).tolist()
    assert np.isnan(team.robots[0].mapper.own_values(Window(*wild, 1, 1).padded(30))).all()
    team.stop(0)
    team.resume(0)
    team.run(5)
    assert is_true_and_small(team.robots[0])


@each_method
@each_wild_pose
@pytest.mark.parametrize("restart", [False, True])
def test_a_wild_pose_later_on_never_changes_the_map(method, error, restart):
    team = Patrol(1, config(method))
    team.run(60)
    team.stop(*[0] * restart)
    team.resume(*[0] * restart)
    robot = team.robots[0]
    robot.stand_at(*error[:2])
    strays(team, error, 40)
    assert is_true_and_small(robot) and "lie far from all" in robot.status().warnings[0]
    team.run(20)
    assert is_true_and_small(robot) and not robot.status().warnings
    assert robot.status().dropped["wrong pose"] == 40


def test_a_lasting_pose_beyond_one_grid_is_an_error_that_reset_cures():
    team = Patrol(1)
    team.run(200)
    team.lidars[0].error = (1e6, 0, 0)
    team.run(100)
    robot = team.robots[0]
    assert shows(robot.map()) and "call reset" in robot.errors()[0]
    robot.reset()
    team.run(30)
    assert shows(robot.map(), moved(ROOM, 1e6, 0)) and not robot.errors()


def test_a_robot_that_drove_before_its_fix_maps_the_true_place_and_keeps_the_other():
    team = Patrol(1)
    strays(team, (1e6, 0, 0), 100)
    team.run(130)
    assert is_true_and_small(robot := team.robots[0])
    assert [copy.log.extent.left // 10**6 for copy in robot.links.store] == [9]


def test_a_robot_that_is_carried_far_keeps_both_places_and_loses_no_scan():
    team = Patrol(1)
    team.run(100)
    strays(team, (150, 0, 0), 85)
    robot = team.robots[0]
    assert shows(robot.map(), ROOM + moved(ROOM, 150, 0)) and not robot.status().dropped


@each_wild_pose
@pytest.mark.parametrize("map_first", [True, False])
def test_a_wild_first_pose_does_not_keep_a_served_map_out(error, map_first):
    team = Patrol([Lidar(tour(30)[:1])], config(sensors=("scan", "map")))
    strays(team, error, 0 if map_first else 3)
    team.observe(0, slam_map(ROOM + moved(ROOM, 10, 0)), 1)
    strays(team, error, 3)
    team.run(40)
    field = team.robots[0].map()
    assert shows(field, ROOM + moved(ROOM, 10, 0)) and not team.robots[0].errors()
    assert field.window.size < 20_000


@each_wild_pose
def test_a_parked_robot_on_a_served_map_is_not_led_off_it(error):
    pallet = box(-0.15, -0.05, 0.45, 0.55)
    team = Patrol([Lidar(tour(30)[:1], ROOM + pallet)], config(sensors=("scan", "map")))
    team.observe(0, slam_map(ROOM), 1)
    team.run(10)
    strays(team, error, 60)
    assert is_true_and_small(robot := team.robots[0], ROOM + pallet) and kept(robot.map(), pallet)


def test_a_sensor_that_was_off_on_the_way_counts_at_once():
    lidar, pallet = corridor(0, 90), box(87.05, -0.35, 87.55, 0.35)
    team = Patrol([lidar])
    team.observe(0, Lidar([(1, 0, 0)], lidar.walls, z=0.1).look(), 1)
    team.run(len(lidar.track))
    team.park()
    team.observe(0, Lidar([(85, 0, 0)], lidar.walls + pallet, z=0.1).look(), 1)
    team.run(2)
    assert value_at(team.robots[0].map(), 87.05, 0) == 255


def test_two_fixed_sensors_far_apart_are_both_mapped():
    team, far = Patrol([Lidar(tour(8)[:1])]), Lidar(tour(8)[:1], error=(150, 0, 0))
    team.run(120, lambda: team.observe(0, far.look(), 1))
    field = team.robots[0].map()
    assert kept(field) > 0.6 and kept(field, moved(ROOM, 150, 0)) > 0.6
    assert not team.robots[0].status().dropped


def test_poses_that_come_and_go_wild_are_logged_once():
    team = Patrol(1)
    for _ in range(20):
        team.run(1)
        strays(team, WILD[1], 1)
    assert len(team.robots[0].news()) == 1


def test_the_ground_of_a_dropped_slip_and_of_a_reset_is_given_back():
    team = Patrol(1)
    team.run(40)
    robot = team.robots[0]
    robot.observe(Lidar(error=(40, 40, 0)).look()._replace(relocalised=True))
    team.step()
    assert robot.grids()[0].window.size > 200_000
    robot.observe(team.lidars[0].look()._replace(relocalised=True))
    team.run(60)
    assert is_true_and_small(robot)
    team.observe(0, wall_at(400, 400), 1)
    team.run(2)
    robot.reset()
    team.run(60)
    assert is_true_and_small(robot)


def test_a_reset_keeps_a_served_map_and_team_mates_walls():
    pallet, next_door = box(-0.15, -0.05, 0.45, 0.55), moved(ROOM, 10, 0)
    shelf = moved(pallet, 10, 0)
    mate = Lidar([(x + 10, y, yaw) for x, y, yaw in tour(15)], next_door + shelf)
    team = Patrol([Lidar(walls=ROOM + pallet), mate], config(sensors=("scan", "map")))
    team.observe(0, slam_map(ROOM + next_door), 1)
    team.run(40)
    team.park()
    team.stop(0)
    team.resume(0)
    team.robots[0].reset()
    team.run(60, lambda: kept(team.robots[0].map()) > 0.97 or pytest.fail("its walls went"))
    assert shows(team.robots[0].map(), ROOM + next_door + shelf)
    assert kept(team.robots[0].map(), pallet) == 0


def corridor(heading, metres):
    ahead = cmath.rect(1, heading)
    corners = [ahead * complex(*p) for p in ((0, -1.5), (metres, -1.5), (metres, 1.5), (0, 1.5))]
    places = [(z.real, z.imag) for z in corners]
    track = [(z.real, z.imag, heading) for z in ahead * np.arange(1, metres, 2.5)]
    return Lidar(track, list(zip(places, places[1:] + places[:1], strict=True)))


@each_method
@pytest.mark.parametrize("degrees", [0, 45, 200])
def test_the_limit_counts_the_cells_of_a_corridor_and_not_its_rectangle(method, degrees):
    lidar = corridor(math.radians(degrees), 200)
    team = Patrol([lidar], config(method, {"max_cells": 250_000}))
    team.run(len(lidar.track))
    team.park()
    team.run(20)
    robot = team.robots[0]
    assert kept(robot.map(), lidar.walls) > 0.95 and not robot.errors()
    assert not invented(robot.map(), lidar.walls)


def test_past_the_limit_the_error_stays_until_it_is_raised_and_held_ground_is_still_mapped():
    lidar, pallet = corridor(0, 100), box(5.05, -0.35, 5.55, 0.35)
    team = Patrol([lidar], config(interest={"max_cells": 30_000}))
    team.run(len(lidar.track))
    team.lidars = [Lidar([(3, 0, 0)], lidar.walls + pallet)]
    team.run(100)
    assert value_at(team.robots[0].map(), 5.05, 0) == 255
    assert team.robots[0].status().dropped["beyond interest.max_cells"]
    for max_cells, errors in ((30_000, 1), (90_000, 0)):
        team.stop(0)
        team._config = config(interest={"max_cells": max_cells})
        team.resume(0)
        team.run(2)
        assert sum("interest.max_cells" in e for e in team.robots[0].errors()) == errors


def test_ground_that_no_one_grid_could_hold_is_an_error():
    robot = Robot("a", [], config(), 0)
    for cell in range(0, 10_400, 400):
        robot.observe(wall_at(cell, cell))
    robot.step(0.2)
    assert "coarser resolution" in robot.errors()[0]


def test_a_map_that_is_drawn_in_parts_has_no_seams(monkeypatch):
    team = Patrol([Lidar(error=(0.1 * n, -0.1 * n, 0), step=9 * n, noise=0.03) for n in range(3)])
    team.observe(1, slam_map(ROOM, (0.2, 0.1, 0.01)), 1)
    team.run(30)
    whole = team.robots[0].grids()[0].drawn(occupancy)
    monkeypatch.setattr(tiles, "PART", 1)
    field = team.robots[0].grids()[0]
    assert len(field.parts) > 6
    np.testing.assert_array_equal(field.drawn(occupancy), whole)


@given(st.lists(st.tuples(st.integers(-200, 200), st.integers(-200, 200)), min_size=1))
def test_the_map_is_the_smallest_window_round_its_cells(cells):
    robot = Robot("a", [], config(), 0)
    for row, col in cells:
        robot.observe(Observation.of_field(Window(row, col, 1, 1), np.zeros((1, 1))))
    for _ in range(4):
        robot.step(0.2)
    assert robot.map().window == Window.between(*np.min(cells, 0), *np.max(cells, 0) + 1)
    assert robot.map().grid == GRID
