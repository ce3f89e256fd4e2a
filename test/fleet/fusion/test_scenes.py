"""Which obstacles the map of `safe_plus` keeps, and which it lets go."""

import math

import numpy as np
import pytest
from helpers import ROOM, is_sealed, shows, value_at
from scenes import Lidar, Patrol, box, config, disputed, invented, kept, slam_map
from scipy import ndimage

from safe_ros.grid.field_map import Grid

PALLET = box(-0.15, -0.05, 0.45, 0.55)
FACING = [(-1.5, 0.25, 0)]
FINE = Grid(0.05)


def crossings(field, x, y0, y1):
    """How many separate walls a line meets."""
    line = [value_at(field, x, y) >= 127.5 for y in np.arange(y0, y1, 0.02)]
    return ndimage.label(line)[1]


def test_a_thin_wall_stays_closed_and_single_between_poses_that_differ():
    hall, partition = box(0, 0, 6, 6), [((1.5, 3.02), (4.5, 3.02))]
    track = [(3 + 2.3 * math.cos(t), 3 + 1.8 * math.sin(t), t) for t in np.arange(0, 6.28, 0.21)]
    lidars = [Lidar(track, hall + partition, error=(0, dy, 0)) for dy in (-0.1, 0, 0.1)]
    team = Patrol(lidars, config(resolution=0.05))
    team.run(50)
    for field in (*team.maps(), team.team_map()):
        assert {crossings(field, x, 2, 4) for x in np.arange(1.7, 4.3, 0.05)} == {1}
        assert invented(field, hall + partition) == 0
    assert not team.ever_flagged and not disputed(team.robots[0]).values.any()


@pytest.mark.parametrize("heights", [(0.15, 1.0, 1.0), (1.0, 0.15, 0.15)], ids=["pallet", "shelf"])
def test_what_only_one_height_shows_is_kept_and_blames_nobody(heights):
    team = Patrol([Lidar(walls=ROOM + PALLET * (not n), z=z) for n, z in enumerate(heights)])
    team.run(40)
    team.leave(0)
    team.run(80)
    assert kept(team.robots[1].map(), PALLET) > 0.9 and not team.ever_flagged
    assert not disputed(team.robots[1]).values.any()


def test_a_robots_low_and_high_sensors_do_not_erase_each_other():
    team, low = Patrol([Lidar(z=1.0)]), Lidar(walls=ROOM + PALLET, z=0.1)
    for round_ in range(90):
        if round_ < 30:
            team.robots[0].observe(low.look(), sensor=1)
        team.run(1)
    assert kept(team.robots[0].map(), PALLET) > 0.9


def test_a_moved_pallet_leaves_the_map_once_it_is_seen_through():
    team = Patrol([Lidar(walls=ROOM + PALLET, step=10 * n) for n in range(3)])
    team.run(30)
    team.leave(2)  # it will never see that the pallet has gone
    assert kept(team.robots[0].map(), PALLET) > 0.9
    team.lidars[0].walls = team.lidars[1].walls = ROOM
    team.run(70)
    assert [kept(field, PALLET) for field in team.maps()[:2]] == [0, 0] and not team.ever_flagged


def test_a_new_obstacle_is_not_erased_by_floor_that_was_seen_before_it_came():
    team = Patrol(3)
    team.run(30)
    team.lidars[1] = team.lidars[2] = None
    team.lidars[0].walls = ROOM + PALLET
    team.run(30)
    team.park()
    team.run(60)
    assert all(kept(field, PALLET) > 0.9 for field in team.maps()) and not team.ever_flagged


def test_one_neighbours_word_does_not_clear_what_a_robot_saw_but_disputes_it():
    team = Patrol([Lidar(walls=ROOM + PALLET), Lidar(walls=ROOM + PALLET)])
    team.run(30)
    team.lidars[0], team.lidars[1].walls = None, ROOM
    team.run(70)
    first, second = team.maps()
    assert kept(first, PALLET) > 0.9 and kept(second, PALLET) == 0
    assert kept(disputed(team.robots[0]), PALLET) > 0.5


def test_a_robot_keeps_an_obstacle_that_it_is_looking_at_and_says_that_it_is_disputed():
    team = Patrol([Lidar(FACING, ROOM + PALLET * (not n)) for n in range(3)])
    face = [((-0.15, 0), (-0.15, 0.5))]

    def still_there():
        assert team.round < 5 or kept(team.robots[0].map(), face) == 1

    team.run(90, still_there)
    assert not team.ever_flagged and kept(disputed(team.robots[0]), face) == 1
    assert "/robot_0 and /robot_1 disagree" in " ".join(team.robots[0].status().warnings)
    assert kept(team.robots[1].map(), face) == 0  # two robots are looking through it
    team.park()
    team.run(40)
    assert kept(team.robots[1].map(), face) == 1


def test_of_two_that_disagree_neither_is_flagged_and_both_keep_the_walls():
    team = Patrol([Lidar(), Lidar(offset=1.0)])
    team.run(100)
    assert not team.ever_flagged and all(kept(field) > 0.95 for field in team.maps())
    assert is_sealed(team.robots[0].map(), (0, 0), (0, -2.5))
    assert kept(disputed(team.robots[0])) > 0.5
    for robot in team.robots:
        (warning,) = robot.status().warnings
        assert "/robot_0" in warning and "/robot_1" in warning


@pytest.mark.parametrize("seed", range(3))
def test_slam_maps_decimetres_apart_give_single_walls_and_open_doors(seed):
    plan = box(-8, -5, 8, 5) + [((-8, 1), (-0.4, 1)), ((0.4, 1), (8, 1))]
    team = Patrol([None] * 3, config(resolution=0.05))
    turns = np.random.default_rng(seed).uniform(0, 6.28) + np.array([0, 2.1, 4.2])
    shifts = [
        (0.13 * math.cos(turn), 0.13 * math.sin(turn), 0.003 * n) for n, turn in enumerate(turns)
    ]
    for robot, shift in zip(team.robots, shifts, strict=True):
        robot.observe(slam_map(plan, shift, FINE))
    team.run(60)
    for robot, shift in zip(team.robots, shifts, strict=True):
        field = robot.map()
        assert np.all(field.on(robot.own_map().window).values[robot.own_map().values > 127] == 255)
        assert {crossings(field, x, -6, 6) for x in np.arange(1, 7, 0.25)} == {3}
        assert sum(value_at(field, x, 1 + shift[1]) == 0 for x in np.arange(-1, 1, 0.05)) >= 13
    assert not team.ever_flagged


def test_a_robots_own_lidar_is_no_copy_of_its_served_map():
    crate = box(-1, -2.03, 0, -1.85)
    team, lidar = Patrol([None]), Lidar([(-0.5, 0, 0)], ROOM + crate)
    team.robots[0].observe(slam_map(ROOM))
    for _ in range(5):
        team.robots[0].observe(lidar.look(), sensor=1)
        team.run(1)
    assert value_at(team.robots[0].map(), -0.5, -1.85) == 255


def test_where_one_slam_map_stops_short_the_other_closes_the_wall():
    room = box(0, 0, 8, 6)
    team = Patrol([None] * 2, config(resolution=0.05))
    team.robots[0].observe(slam_map(room + [((0, 3), (4, 3))], grid=FINE))
    team.robots[1].observe(slam_map(room + [((0, 3), (8, 3))], (0, 0.25, 0), FINE))
    team.run(30)
    assert is_sealed(team.robots[0].map(), (4, 1), (4, 5))


@pytest.mark.parametrize("method", ["safe", "safe_plus"])
def test_with_a_memory_a_robot_stops_arguing_for_what_it_no_longer_sees(method):
    team = Patrol([Lidar(FACING, ROOM + PALLET) for _ in "ab"], config(method, memory=5))
    team.run(80)
    team.lidars[1], team.lidars[0].walls = None, ROOM
    assert value_at(team.robots[1].map(), -0.15, 0.25) > 200
    team.run(150)
    assert all(value_at(field, -0.15, 0.25) < 127 for field in team.maps())
    team.park()
    team.run(60)
    assert shows(team.robots[1].map(), recall=0.6)


def test_a_cleared_obstacle_fades_by_saturated_steps():
    team = Patrol([None])
    team.robots[0].observe(slam_map(ROOM + PALLET))
    team.run(2)
    team.robots[0].observe(slam_map(ROOM))
    curve = []
    team.run(9, lambda: curve.append(value_at(team.robots[0].map(), -0.15, 0.25)))
    assert curve == [255, 215, 175, 135, 95, 55, 15, 0, 0]
