import array
import math

import numpy as np
import pytest
from helpers import occupied_points, value_at
from nav_msgs.msg import OccupancyGrid
from probe import pose_of
from watching import members_of

from safe_ros.grid.field_map import FieldMap, Grid, coarsened
from safe_ros.ros.view.maps import TeamMaps
from safe_ros.ros.view.truth import TOO_HIGH, TOO_LOW, Truth

THREE = {"a": {}, "b": {}, "c": {}}


def grid(*walls, origin=(0, 0, 0), resolution=0.1, width=40):
    """Free floor of 20 rows, with walls across it at those columns."""
    cells = np.zeros((20, width), np.int8)
    cells[:, list(walls)] = 100
    message = OccupancyGrid(data=array.array("b", cells.tobytes()))
    message.info.resolution, message.info.origin = resolution, pose_of(*origin)
    message.info.height, message.info.width = cells.shape
    return message


def maps_of(**fields):
    maps = TeamMaps()
    for name, message in fields.items():
        maps.keep(name, "field", message)
    return maps


def walls(field):
    return (np.flatnonzero(field.values[10] == 255) + field.window.left).tolist()


def test_a_wall_that_one_robot_has_stays_and_one_that_all_have_is_not_doubled():
    maps = maps_of(a=grid(10), b=grid(13), c=grid(12, 30))
    assert walls(maps.team(members_of(THREE))) == [10, 30]


@pytest.mark.parametrize(
    ("says", "others_say", "silent", "expected"),
    [
        ({}, {}, (), [10, 25, 50]),
        ({"flagged": "true"}, {}, (), [10]),
        ({}, {"neighbours": "c", "distrusts": "c"}, (), [10]),
        ({"frame": ""}, {}, (), [10]),
        ({}, {}, "c", [10, 50]),  # only where no other robot knows better
        ({}, {"contradicts": "c"}, "c", [10]),
        ({}, {}, "abc", [10, 25, 50]),
    ],
)
def test_whose_walls_count(says, others_say, silent, expected):
    maps = maps_of(a=grid(10), b=grid(10), c=grid(12, 25, 50, width=60))
    everyone = members_of(THREE)
    assert maps.changed(everyone) and maps.team(everyone) and not maps.changed(everyone)
    members = members_of({"a": others_say, "b": others_say, "c": says}, silent)
    assert maps.changed(members) == bool(says or others_say or silent)
    assert walls(maps.team(members)) == expected


def test_a_silent_robots_copy_behind_a_wall_does_not_double_it():
    maps = maps_of(a=grid(39), b=grid(42, width=43))
    assert walls(maps.team(members_of({"a": {}, "b": {}}, "b"))) == [39]


def test_no_wall_is_left_once_its_only_robot_is_flagged():
    team = maps_of(a=grid(10)).team(members_of({"a": {"flagged": "true"}}))
    assert np.isnan(team.values).all() and team.window.size


def test_a_map_and_its_disputes_follow_their_frame_without_being_sent_again():
    maps = maps_of(a=grid(), b=grid(20, resolution=0.05))
    maps.keep("b", "disputed", grid(30, resolution=0.05))
    for x in (10, 20):
        members = members_of({"a": {}, "b": {"frame": f"{x} 0 {math.pi / 2}"}})
        team = maps.team(members)
        disputed = maps.disputed(members, team)
        assert [value_at(team, x - 0.5, y) for y in (0.55, 1.05, 1.55)] == [0, 255, 0]
        assert value_at(disputed, x - 0.5, 1.55) == 255 and disputed.window.shape == (1, 10)


def test_a_map_that_cannot_be_used_is_named_and_costs_no_other():
    short = grid(20)
    short.data.pop()
    maps = maps_of(a=grid(10), b=short, c=grid(30, origin=(1e5, 1e5, 0)))
    assert walls(maps.team(members_of(THREE))) == [10]
    assert "data length" in maps.problems["b/field"] and "too far" in maps.problems["c/field"]


def test_a_coarser_copy_keeps_a_thin_wall_in_its_place():
    fine = maps_of(a=grid(17, origin=(-1.3, 0.4, 0.5))).team(members_of({"a": {}}))
    coarse = coarsened(fine, 3)
    assert all(value_at(coarse, *point) == 255 for point in occupied_points(fine))
    assert len(occupied_points(coarse)) == 7


def test_the_error_of_a_lidar_map_is_its_false_and_missed_walls():
    world, found = np.zeros((2, 10, 30), np.float32)
    world[:, [5, 15, 25]] = 255
    found[:, 6], found[:4, 10], found[:, 24:] = 255, 255, np.nan
    truth = Truth(FieldMap.whole(world, Grid(0.1)), cameras=False)
    layer, words = truth.error(FieldMap.whole(found, Grid(0.1)))
    assert words == "map error 4 false and 10 missed wall cells"
    assert layer.values[0, [6, 10, 15, 25]] == pytest.approx([0, TOO_HIGH, TOO_LOW, 0])
