"""Robots at other heights neither draw across a map, nor take anything from it."""

import math

import numpy as np
import pytest
from helpers import ROOM, shows, tour
from scenes import Lidar, Patrol, box, config, invented, kept

ATTIC = box(-2.7, -1.7, 1.8, 3.5)
SITE = config(interest={"region": (-5, -4, 7, 6)})


def told(robot):
    return any("another storey" in warning for warning in robot.status().warnings)


def test_a_robot_on_another_storey_maps_that_alone_and_is_not_blamed():
    team = Patrol([Lidar(tour(30), ATTIC, z=3.4), Lidar(), Lidar(step=10)])
    team.run(60)
    upstairs, *others = team.maps()
    assert shows(upstairs, ATTIC) and all(map(shows, others)) and not team.ever_flagged
    assert [told(robot) for robot in team.robots] == [True, False, False]
    assert [robot.status().frame for robot in team.robots] == [None, (0, 0, 0), (0, 0, 0)]


@pytest.mark.parametrize("rounds", [5, 120])
@pytest.mark.parametrize(("z", "newcomer"), [(3.2, 0.2), (0.2, 3.2), (3.2, -4), (100, 103)])
def test_a_newcomer_at_any_height_takes_nothing_from_the_team(z, newcomer, rounds):
    team = Patrol([Lidar(z=z), Lidar(step=10, z=z), None, None], SITE)
    team.run(30)
    team.lidars = [None, None, Lidar(tour(30), ATTIC, z=newcomer), None]
    team.run(rounds)
    team.stop(0, 3)
    team.resume(0, 3)
    team.run(10)
    assert all(shows(team.robots[n].map()) for n in (0, 1, 3)) and not team.ever_flagged


def test_a_robot_that_takes_the_lift_keeps_its_map_also_through_a_restart():
    team = Patrol([Lidar(tour(15))])
    team.run(15)
    team.lidars[0] = Lidar(tour(15), ATTIC, z=3.4)
    team.run(100)
    assert told(team.robots[0]) and team.robots[0].status().dropped["another storey"] == 100
    team.stop(0)
    team.resume(0)
    team.run(100)
    assert shows(team.robots[0].map())


def test_a_robot_that_comes_down_to_the_band_maps_there_and_its_earlier_map_lasts():
    team = Patrol([Lidar(tour(30), ATTIC, z=3.4), Lidar([(0, 0, 0)], ATTIC, z=3.4, reach=2)], SITE)
    team.run(100)
    team.lidars[0] = Lidar()
    team.run(5)
    assert shows(team.robots[0].map(), ATTIC)
    team.run(120)
    assert shows(team.robots[0].map()) and shows(team.robots[1].map(), ATTIC)


def climb(team, robot, z):
    for height in np.linspace(team.lidars[robot].z, z, 40):
        team.lidars[robot].z = height
        team.run(1)


@pytest.mark.parametrize(("mate", "start", "top"), [(100, 100, 102.6), (0.2, 0.6, 2.4), (900,) * 3])
def test_a_robot_that_climbs_a_slope_leaves_its_team_what_it_saw_below(mate, start, top):
    pallet = box(-0.15, -0.05, 0.45, 0.55)
    team = Patrol([Lidar(walls=ROOM + pallet, z=start), Lidar(z=mate + 0.1)])
    team.run(40)
    team.lidars = [Lidar([(10, 0, 0)], box(8, -2, 12, 2), z=start), None]
    climb(team, 0, top)
    team.run(20)
    assert kept(team.robots[1].map(), pallet) > 0.9 and not any(map(told, team.robots))


def test_a_slow_lift_and_a_restart_upstairs_leave_the_ground_floor_as_it_was():
    team = Patrol([Lidar(), None], SITE)
    team.run(40)
    climb(team, 0, 3.4)
    team.stop(0)
    team.resume(0)
    team.lidars[0].walls = ATTIC
    team.run(120)
    assert all(map(shows, team.maps()))


def test_a_wrong_first_height_does_not_choose_the_storey():
    team = Patrol([Lidar(tour(30)[:1])])
    team.run(40)
    team.lidars[0] = Lidar(z=30)
    team.run(60)
    assert shows(team.robots[0].map()) and not team.robots[0].status().warnings


def test_a_team_at_any_one_height_shares_its_map_and_so_does_a_tall_mast():
    pallet = box(-0.15, -0.05, 0.45, 0.55)
    for heights in ([100, 100 + math.e / 2], [0.05, 2.15]):
        team = Patrol([Lidar(walls=ROOM + pallet, z=heights[0]), Lidar(z=heights[1])])
        team.run(40)
        assert kept(field := team.robots[1].map(), pallet) > 0.9
        assert not invented(field, ROOM + pallet) and not any(map(told, team.robots))
