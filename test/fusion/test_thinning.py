import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from safe_ros.fusion.thinning import thin


@given(st.integers(0, 10**6), st.floats(0.2, 0.8))
def test_no_gap_opens_no_obstacle_goes_and_no_face_moves_by_more_than_a_cell(seed, density):
    before, weak = np.random.default_rng(seed).random((2, 24, 24)) < [[[density]], [[0.8]]]
    thin(after := before.copy(), weak)
    assert not (after & ~before).any() and (after >= (before & ~weak)).all()
    assert (ndimage.binary_dilation(after) >= before).all()
    assert ndimage.label(~after)[1] == ndimage.label(~before)[1]
    assert ndimage.label(after, np.ones((3, 3)))[1] == ndimage.label(before, np.ones((3, 3)))[1]


def test_a_firm_wall_loses_its_weak_sides():
    walls, weak = np.zeros((2, 7, 9), bool)
    walls[2:5], weak[[2, 4]] = True, True
    thin(walls, weak)
    assert walls[:, 1:-1].sum(axis=0).tolist() == [1] * 7 and walls[3].all()
