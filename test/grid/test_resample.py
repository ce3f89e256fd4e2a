import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.resample import resampled
from safe_ros.grid.window import Window

ROWS, COLS = np.mgrid[-20:21, -20:21]
DIAMOND = abs(ROWS) + abs(COLS) == 15  # its cells touch only at their corners
SOURCE = FieldMap(np.where(DIAMOND, 255, 0).astype(np.float32), Window(-20, -20, 41, 41), Grid(0.1))
WINDOW = Window(-70, -70, 140, 140)


def wavy(points):
    return 0.15 * np.sin(points.imag) + 0.15j * np.cos(points.real)


@given(
    st.floats(0, math.tau),
    st.floats(0, 0.1),
    st.sampled_from([0.05, 0.09, 0.1, 0.2]),
    st.sampled_from([None, wavy]),
)
def test_a_thin_wall_stays_closed_and_in_its_place(yaw, x, resolution, bend):
    grid = Grid(resolution, (x, 0.03, yaw))
    walls = resampled(SOURCE, DIAMOND, WINDOW, grid, bend=bend) == 255
    assert ndimage.label(~walls)[1] >= 2
    true = SOURCE.grid.to_metres(np.argwhere(DIAMOND) - 19.5) @ [1, 1j]
    true += bend(true) if bend else 0
    drawn = grid.to_metres(np.argwhere(walls) - 69.5) @ [1, 1j]
    assert abs(drawn[:, None] - true).min(axis=1).max() < 0.72 * (0.1 + resolution)


@pytest.mark.parametrize("bend", [None, np.zeros_like])
@pytest.mark.parametrize("cells", [1, 2])
def test_on_the_same_or_a_finer_lattice_nothing_changes(cells, bend):
    times = np.arange(41 * 41, dtype=np.int32).reshape(41, 41) + 2**30
    window = Window(*(cells * each for each in SOURCE.window))
    image = resampled(SOURCE._replace(values=times), DIAMOND, window, Grid(0.1 / cells), 0, bend)
    np.testing.assert_array_equal(image, np.kron(times, np.ones((cells, cells), int)))
