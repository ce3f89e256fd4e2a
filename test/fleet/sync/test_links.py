"""Quiet links, and repairs after losses, partitions, restarts and late starts."""

import numpy as np
import pytest
from helpers import ROOM, shows, tour, value_at
from scenes import Lidar, Patrol, box, config, kept, same, slam_map, wall_at

from safe_ros.fleet.intake.observation import Observation
from safe_ros.grid.window import Window

SITE = {"region": (-4, -3, 36, 5)}
ROOMS = [[(np.add(a, (10 * n, 0)), np.add(b, (10 * n, 0))) for a, b in ROOM] for n in range(4)]
CHAIN = np.array([[0, 1], [1, 2], [2, 3]])
both = pytest.mark.parametrize("method", ["safe_plus", "safe"])


def in_own_rooms(method="safe_plus", robots=3, **radio):
    tracks = [[(x + 10 * n, y, yaw) for x, y, yaw in tour(15)] for n in range(robots)]
    return Patrol(list(map(Lidar, tracks, ROOMS)), config(method, SITE), **radio)


def walls_of(robot):
    values = robot.map().values
    return np.where(np.isnan(values), -1, values >= 127.5)


def finish(team, rounds=120):
    team.park()
    team.run(rounds)
    return [walls_of(robot) for robot in team.robots]


@pytest.fixture(scope="module")
def clean():
    team = in_own_rooms()
    team.run(15)
    maps = finish(team, 40)
    assert all(kept(robot.map(), room) > 0.95 for robot in team.robots for room in ROOMS[:3])
    return maps[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("links", [None, CHAIN[:2]], ids=["all", "chain"])
def test_half_the_packets_lost_and_the_rest_late_give_the_clean_map(clean, seed, links):
    team = in_own_rooms(links=links, seed=seed, loss=0.5, delay=2)
    team.run(15)
    np.testing.assert_array_equal(finish(team, 200), [clean] * 3)
    assert not team.ever_flagged


def test_a_partition_heals_to_the_clean_map(clean):
    team = in_own_rooms()
    team.run(3)
    team.cut_off = {2}
    team.run(12)
    assert not np.array_equal(finish(team, 60)[0], clean)
    assert team.robots[2].status().silent == ("/robot_0", "/robot_1")
    team.cut_off = set()
    np.testing.assert_array_equal(finish(team, 30), [clean] * 3)


def test_a_robot_that_joins_an_hour_late_gets_even_what_departed_robots_mapped(clean):
    team = in_own_rooms(robots=4, loss=0.5)
    team.leave(3)
    team.run(15)
    finish(team, 100)
    team.leave(2)
    for _ in range(360):
        team.step(elapsed=10)
    team.join(3)
    np.testing.assert_array_equal(finish(team, 200), [clean] * 4)


def test_the_papers_estimator_repairs_its_losses_too():
    teams = [in_own_rooms("safe", robots=2, loss=loss) for loss in (0, 0.5)]
    for team in teams:
        team.run(15)
    clean, lossy = (finish(team, 260) for team in teams)
    # Only a cell whose readings average exactly one half may fall on either side.
    assert np.mean(np.not_equal(clean, lossy)) < 2e-4
    assert kept(teams[1].robots[0].map(), ROOMS[1]) > 0.95


@both
def test_a_restarted_robot_gets_its_own_map_back_and_drags_nobody_down(method):
    team = in_own_rooms(method, robots=2)
    team.run(15)
    finish(team, 60)
    team.join(1)

    def walls_stand():
        assert kept(team.robots[0].map(), ROOMS[1]) > 0.95

    team.run(40, walls_stand)
    assert kept(team.robots[1].map(), ROOMS[1]) > 0.95


def test_a_map_is_passed_along_a_chain():
    team = in_own_rooms(robots=4, links=CHAIN)
    team.run(15)
    maps = finish(team, 60)
    np.testing.assert_array_equal(maps, [maps[0]] * 4)
    assert kept(team.robots[0].map(), ROOMS[3]) > 0.95


def test_a_listener_that_is_not_listened_to_still_gets_the_map():
    team = in_own_rooms(robots=2)
    team.leave(1)
    team.run(15)
    finish(team, 30)
    team.join(1)
    team.rewrites[1] = lambda packets, round_: []
    finish(team, 100)
    assert same(*team.maps())


@both
def test_at_rest_a_link_is_quiet_and_the_map_is_left_alone(method):
    team = Patrol([None] * 3, config(method))
    hall = slam_map(box(0, 0, 40, 40) + box(10, 10, 30, 12))
    for robot in team.robots:
        robot.observe(hall)
    team.run(120)
    revisions = [robot.revision for robot in team.robots]
    team.robots[0].observe(hall)
    assert team.run(50).max() / 10 < 4000
    assert [robot.revision for robot in team.robots] == revisions

    for robot in team.robots:  # a settled map is still corrected
        robot.observe(slam_map(box(0, 0, 40, 40)))
    team.run(100)
    assert all(kept(field, box(10, 10, 30, 12)) == 0 for field in team.maps())


def test_parked_robots_with_running_lidars_are_quiet_too():
    team = Patrol([Lidar([place]) for place in tour(3)], config(resolution=0.05))
    team.run(60)
    assert team.run(50).max() / 10 < 5000


@both
def test_a_map_that_never_settles_keeps_to_the_budget_and_still_arrives(method):
    team = Patrol([None] * 2, config(method, {"region": (0, -20, 20, 0)}, bandwidth=15_000))
    random, sent = np.random.default_rng(0), 0
    for _ in range(100):
        noise = 255.0 * (random.random((200, 200)) < 0.2)
        team.robots[0].observe(Observation.of_field(Window(0, 0, 200, 200), noise, replaces=True))
        sent += team.run(1)[0]
    assert 60 * 3000 < sent < 102 * 3000 and not np.isnan(team.robots[1].map().values).any()


@both
def test_what_a_dead_neighbour_saw_is_kept(method):
    team = Patrol([None, Lidar(tour(8))], config(method, SITE))
    team.run(50)
    team.leave(1)
    team.run(200)
    assert team.robots[0].status().silent == ("/robot_1",) and shows(team.robots[0].map())


def test_the_papers_estimator_stops_being_pulled_by_a_neighbour_that_has_gone():
    team = Patrol([None] * 2, config("cirfe"))
    team.robots[0].observe(wall_at(-1, 0))
    team.robots[1].observe(Observation.of_field(Window(-1, 0, 1, 1), np.zeros((1, 1))))
    team.run(400)
    assert value_at(team.robots[0].map(), 0.05, 0.05) < 220
    team.leave(1)
    team.run(60)
    assert value_at(team.robots[0].map(), 0.05, 0.05) > 254


def test_tiles_that_were_turned_away_are_fetched_when_the_interest_grows():
    team = Patrol([None] * 2, config(interest={"margin": 0.0}))
    team.robots[1] = type(team.robots[1])(
        "/robot_1", ["/robot_0"], config(interest={"margin": 0.0, "max_cells": 8 * 1024}), 1
    )
    team.robots[0].observe(slam_map(box(0, 0, 30, 30)))
    team.run(30)
    team.robots[1].observe(wall_at(-20, 280))
    team.run(30)
    field = team.robots[1].map()
    assert value_at(field, 27, 1) == 0 and field.window.size <= 8 * 1024
