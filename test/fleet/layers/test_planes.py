"""Stamps, through the bytes in which they are sent."""

import math

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from painted import FLOOR, SOLID

from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import NEAR, RECENT, SEEN
from safe_ros.fleet.layers.planes import AGES, LABELS, seen_during, to_planes


def cells(*values, dtype=np.uint8):
    stack = np.zeros((1, 32, 32), dtype)
    stack[0, 0, : len(values)] = values
    return stack


@given(st.integers(0, 10**9) | st.integers(32_760, 32_780), st.integers(0, 10**9))
@example(32_779, 0)  # a step of 10.4 s, rounded to whole seconds
def test_a_wall_is_never_dated_too_early_nor_floor_too_late(age, now):
    labels, stamps = cells(SOLID, FLOOR, SOLID), cells(now - age, now - age, now, dtype=np.int32)
    ((planes, counted),) = to_planes(labels, stamps)
    first, low, high = np.frombuffer(planes, np.uint8).reshape(3, -1)[:, :2].astype(int)
    wall, floor = counted - AGES[low + 256 * high]
    assert floor <= now - age <= wall and wall - floor <= math.ceil(age / 3000) * (age > 32_768)
    assert [LABELS[label] for label in first] == [SOLID, FLOOR]


def test_floor_that_has_no_date_stays_older_than_anything():
    ((planes, counted),) = to_planes(cells(FLOOR, SOLID), cells(NEVER, 500, dtype=np.int32))
    assert counted - AGES[planes[1024] + 256 * planes[2048]] < -(10**9)


def test_seen_during():
    labels = cells(SOLID, SOLID, FLOOR, FLOOR, SEEN | NEAR, SEEN | RECENT)
    stamps = cells(10, 11, 20, 21, NEVER, 21, dtype=np.int32)
    assert seen_during(labels, stamps, 10, 20)[0, 0, :6].tolist() == [0, 1, 1, 0, 1, 0]
    assert not seen_during(labels, stamps, 30, 40).any()
