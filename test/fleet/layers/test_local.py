"""One sensor's own layer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from painted import tick_at

from safe_ros.fleet.intake.observation import Heights, Observation
from safe_ros.fleet.layers.dirty_tiles import DirtyTiles
from safe_ros.fleet.layers.layer import FAINT, HELD, RECENT, SHAPE, WALL, Kind
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.grid.window import Window

HALL = Window(0, 0, 32, 320)


def look(layer, now, wall_row=None):
    values = np.zeros(HALL.shape)
    values[wall_row or slice(0)] = 255
    layer.add([Observation.of_field(HALL, values)], HALL, now)
    layer.begin_round(now)


def test_one_hit_is_a_faint_wall_and_it_is_held_and_recent_only_for_a_while():
    def bits():
        return layer.image(HALL)[9, 9] & (WALL | FAINT | HELD | RECENT)

    layer, elsewhere = LocalLayer(Kind.READINGS, 3), Window(0, 640, 1, 1)
    look(layer, 0, 9)
    assert bits() == WALL | FAINT | HELD | RECENT
    look(layer, 0, 9)
    seen = []
    for now in np.repeat(range(1, 6), 12).tolist():
        layer.add([Observation.of_field(elsewhere, np.zeros((1, 1)))], HALL | elsewhere, now)
        layer.begin_round(now)
        seen.append(bits())
    assert seen[::12] == [WALL | HELD | RECENT] * 2 + [WALL | RECENT] + [WALL] * 2


@pytest.mark.parametrize(("pause", "erratic"), [(10, True), (11, False)])
def test_a_wall_that_creeps_onto_floor_just_seen_makes_a_sensor_erratic(pause, erratic):
    layer = LocalLayer(Kind.READINGS, 3)
    look(layer, 100)
    for _ in range(20):
        look(layer, 100, 9)
    assert layer.profile.erratic
    for now in [100] * 12 + [104]:
        layer.add([Observation.of_field(Window(0, 0, 1, 1), np.zeros((1, 1)))], HALL, now)
    assert not layer.profile.erratic
    for _ in range(20):
        look(layer, 100 + pause, 11)
    assert layer.profile.erratic == erratic


def test_small_changes_trickle_until_their_tile_comes_to_rest():
    dirty, sent = DirtyTiles(lambda keys, now: [(b"", now)] * len(keys)), []
    dirty.touched([(0, col) for col in range(100)], 10)
    dirty.changed([(1, 0)])
    for now in range(10, 15):
        dirty.write(lambda key, _, now: sent.append(now) or 400, 10**6, tick_at(now), elapsed=1)
    assert [sent.count(now) for now in range(10, 15)] == [4, 2, 2, 2, 91] and not dirty


def test_a_map_has_the_heights_of_the_one_that_came_last():
    maps = [
        Observation.of_field(HALL, np.zeros(HALL.shape), Heights(z, z), True) for z in (1, 2, 3)
    ]
    (layer := LocalLayer(Kind.MAP, 3)).add(maps, HALL, 0)
    assert layer.profile.heights == Heights(3, 3)


@given(*[st.lists(st.integers(0, 31), max_size=5)] * 3)
def test_readings_that_are_rolled_back_leave_no_trace(before, wrong, after):
    layers = [LocalLayer(Kind.READINGS, 3) for _ in range(2)]
    for layer in layers:
        for mark, rows in enumerate([[1, *before], wrong * (layer is layers[0])], 1):
            layer.undo.mark = mark
            for row in rows:
                look(layer, mark, row)
        layer.roll_back(2, 3)
        for row in after:
            look(layer, 3, row)
    keys = list(layers[0].keys)
    for read in (lambda layer: layer.labels(keys) & SHAPE, lambda layer: layer.stamps(keys)):
        np.testing.assert_array_equal(*map(read, layers))
