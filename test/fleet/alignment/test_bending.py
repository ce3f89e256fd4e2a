import numpy as np
import pytest
from floor_plans import anywhere, mapped, offices
from helpers import closeness, occupied_points
from scipy import ndimage

from safe_ros.fleet.alignment.bending import bends
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline

PLAN = offices(1, 20, 11)


@pytest.fixture(scope="module")
def maps():
    frame = anywhere(np.random.default_rng(0))
    straight, bent = (
        mapped(PLAN, (0, 20), None, 0.05),
        mapped(PLAN, (0, 20), frame, 0.05, bend=0.008),
    )
    return straight, bent, [(Outline(straight), Frame()), (Outline(bent), frame)]


def test_a_bent_map_is_laid_on_the_first_and_no_wall_opens(maps):
    straight, bent, outlines = maps
    redrawn = next(bends(outlines)).redrawn(bent)
    before, after = (
        closeness(occupied_points(outlines[1][1].placed(field)), occupied_points(straight), 0.08)
        for field in (bent, redrawn)
    )
    assert before < 0.7 and after > 0.97
    pieces = (ndimage.label(field.values > 127, np.ones((3, 3)))[1] for field in (bent, redrawn))
    assert next(pieces) >= next(pieces)


def test_a_bend_keeps_to_its_limit(maps):
    free, limited = (next(bends(maps[2], limit)) for limit in (np.inf, 0.2))
    assert free.differs(None) > 0.3 and limited.differs(None) == pytest.approx(0.2)


def test_a_straight_map_is_left_as_it_is(maps):
    straight, _, outlines = maps
    assert next(bends(outlines[:1] * 2)).redrawn(straight) is straight
