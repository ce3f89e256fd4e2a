import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.team_map import combined
from safe_ros.grid.window import Window

GRID, ALL = Grid(0.05), Window(-10, -10, 100, 120)
shifts = st.tuples(st.integers(-2, 3), st.integers(-2, 3))


def room(shift=(0, 0), thickness=1, box=None):
    """Four walls and a partition, as seen from inside."""
    values = np.full((80, 100), 255, np.float32)
    values[thickness:-thickness, thickness:-thickness] = 0
    values[:50, 50 : 50 + thickness] = 255
    if box:
        values[box] = 255
    return FieldMap(values, Window(*shift, 80, 100), GRID)


def walls_of(maps):
    return combined(maps).on(ALL).values == 255


def crossings(line):
    return ndimage.label(line)[1]


@given(st.lists(shifts, min_size=1, max_size=5), st.integers(1, 3))
def test_each_wall_is_there_once_and_the_room_stays_closed(shifts, thickness):
    walls = walls_of([room(shift, thickness) for shift in shifts])
    assert {crossings(row) for row in walls[30:40]} == {3}
    assert {crossings(column) for column in walls.T[30:40]} == {2}
    areas, _ = ndimage.label(~walls)
    assert areas[0, 0] != areas[40, 40]


@pytest.mark.parametrize("order", [1, -1])
def test_walls_forty_centimetres_apart_are_one(order):
    assert crossings(walls_of([room(), room((0, 8))][::order])[35]) == 3


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("shift", [-1, 0, 1])
@pytest.mark.parametrize("box", [np.s_[60:66, 20:26], np.s_[60:66, 5:8]])
def test_a_box_that_one_robot_of_three_has_stays_even_beside_a_wall(order, shift, box):
    low = room((0, shift), box=box)
    team = combined([room(), room(), low][::order])
    assert (team.on(low.window).values[box] == 255).all()


def test_a_box_that_touches_a_dropped_copy_of_the_wall_keeps_its_front():
    low = room((0, -1), box=np.s_[60:66, :8])
    assert (combined([room(), low]).on(low.window).values[60:66, 5:8] == 255).all()


def test_the_two_faces_of_a_thick_wall_both_stay():
    left = np.zeros((20, 20), np.float32)
    left[:, -1] = 255
    right = FieldMap(left[:, ::-1], Window(0, 24, 20, 20), GRID)
    assert crossings(walls_of([FieldMap.whole(left, GRID), right])[20]) == 2


def test_a_wall_that_a_second_robot_continues_has_no_gap_at_the_seam():
    first = room().on(Window(0, 0, 30, 100))
    assert walls_of([first, room((0, 4))])[12:58, 58:68].any(axis=1).all()


def test_the_maps_given_are_left_as_they_were():
    maps = [room(), room((3, 3))]
    combined(maps)
    assert all(np.array_equal(part.values, room().values) for part in maps)
