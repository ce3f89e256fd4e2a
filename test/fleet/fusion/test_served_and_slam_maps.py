"""A robot with both a lidar and the map that it is localised on."""

import pytest
from helpers import ROOM, closeness, occupied_points, wall_points
from scenes import Lidar, Patrol, box, config, disputed, invented, kept, slam_map

PALLET = box(3.2, -1.2, 4.2, -0.4)
WHOLE_SITE = config(interest={"region": (-5, -4, 7, 6)})


def team_on(served, lidars):
    team = Patrol(lidars)
    for robot in team.robots:
        robot.observe(served, 1)
    return team


def moved(walls, x, y):
    return [tuple((a + x, b + y) for a, b in wall) for wall in walls]


def test_a_lidar_that_is_badly_localised_does_not_move_the_served_walls():
    team = team_on(slam_map(ROOM), [Lidar(error=(0.2, -0.2, 0))])
    team.run(30)
    assert kept(team.robots[0].map(), within=0.051) == 1


def test_a_pallet_that_the_served_map_lacks_is_no_dispute():
    team = team_on(slam_map(ROOM), [Lidar(walls=ROOM + PALLET), None])
    team.run(30)
    for robot in team.robots:
        assert closeness(wall_points(PALLET), occupied_points(robot.map()), 0.1) > 0.4
        assert not robot.status().warnings and not disputed(robot).values.any()


@pytest.mark.parametrize("stale", ["a wall less", "walls more", "free outside", "another site"])
def test_a_stale_served_map_gets_nobody_flagged(stale):
    drawn = {
        "a wall less": ROOM[:4],
        "walls more": ROOM + [((x, -1.5), (x, 3.5)) for x in (-2, -1, 0.5, 3, 4)],
        "free outside": ROOM + box(-8, -8, 10, 10),
        "another site": moved(ROOM, 1.3, 0.9),
    }
    team = team_on(slam_map(drawn[stale]), 3)
    team.run(60)
    assert not team.ever_flagged and all(kept(robot.map()) == 1 for robot in team.robots)


@pytest.mark.parametrize("scans", [False, True])
def test_a_slam_map_that_is_optimised_again_replaces_the_old_one_and_the_scans_it_placed(scans):
    drifted, ends = (0.5, 0.7, 0), [(-2, -1, 0), (4, 3, 0)]
    team = Patrol([Lidar(error=drifted) if scans else None, None], WHOLE_SITE)
    team.robots[0].observe(slam_map(ROOM, drifted), 1)
    team.run(30)
    team.robots[0].observe(slam_map(ROOM), 1)
    team.lidars[0] = Lidar(ends, reach=1.5) if scans else None
    team.run(30)
    for robot in team.robots:
        assert kept(robot.map()) == 1 and invented(robot.map(), beyond=0.45) == 0


def test_a_lidar_that_spoils_its_slam_map_is_named_and_the_false_walls_go():
    team, false = team_on(slam_map(ROOM), 3), [((3, -1.5), (3, 3.5))]
    team.run(30)
    team.lidars[2].offset = 1.0
    team.run(5)
    team.robots[2].observe(slam_map(ROOM + false), 1)
    team.run(40)
    assert team.ever_flagged == {2}
    assert all(invented(robot.map()) == 0 and kept(robot.map()) == 1 for robot in team.robots[:2])


def test_a_low_box_outlives_the_partition_beside_it_and_a_map_that_shrinks_for_a_moment():
    partition, low = box(3, -2, 3.1, 0.9), box(2.4, -1.2, 2.75, -0.8)
    team = team_on(slam_map(ROOM + partition), [Lidar(walls=ROOM + partition + low)])
    team.run(30)
    team.park()
    for edition in (ROOM, box(-1, -1, 0, 0), ROOM):
        team.robots[0].observe(slam_map(edition), 1)
        team.run(8)
    assert kept(team.robots[0].map(), low[2:], 0.1) == 1
