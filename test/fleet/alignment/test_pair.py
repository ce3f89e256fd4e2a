import math

import numpy as np
import pytest
from floor_plans import anywhere, arena, box, hall, mapped, offices, room, shell, warehouse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.alignment.pair import Match, Refusal, clash, follow, refine, search
from safe_ros.grid.field_map import FieldMap, Grid

PLAN = offices(1, 20, 11)
frames = st.builds(Frame, st.floats(-99, 99), st.floats(-99, 99), st.floats(-3.2, 3.2))


@pytest.fixture(scope="module")
def west():
    return Outline(mapped(PLAN, (0, 12)))


@pytest.fixture(scope="module")
def east():
    return mapped(PLAN, (7, 20))


def off_by(match, truth, outline):
    assert isinstance(match, Match), match
    return match.frame.gap(truth, outline.points)


@given(frames, frames)
def test_frames_compose_and_invert_as_their_matrices_do(outer, inner):
    def matrix(frame):
        cos, sin = math.cos(frame.yaw), math.sin(frame.yaw)
        return np.array([[cos, -sin, frame.x], [sin, cos, frame.y], [0, 0, 1]])

    assert np.allclose(matrix(outer @ inner), matrix(outer) @ matrix(inner))
    assert np.allclose(matrix(outer.inverse()), np.linalg.inv(matrix(outer)))
    assert outer(2 + 3j) == pytest.approx(complex(*(matrix(outer) @ [2, 3, 1])[:2]))


@pytest.mark.parametrize(
    ("resolution", "bend", "within"), [(0.025, 0, 0.06), (0.15, 0, 0.1), (0.05, 0.006, 0.3)]
)
def test_a_map_is_found_at_any_angle_and_resolution_and_when_bent(west, resolution, bend, within):
    truth = anywhere(np.random.default_rng(int(1000 * resolution)))
    moving = Outline(mapped(PLAN, (7, 20), truth, resolution, bend=bend))
    match = search(west, moving)
    assert off_by(match, truth, moving) < within
    assert match.agreed > 40 > 10 * match.contradicted and match.error < 0.3


def test_an_origin_that_is_turned_and_far_away_costs_no_precision(west, east):
    away = Frame(450_000, 5_400_000, 1.0)  # as in UTM
    moving = Outline(away.placed(east))
    assert off_by(search(west, moving), away.inverse(), moving) < 0.06


def test_walls_with_a_grey_halo_are_still_matched(west, east):
    walls = east.values > 127
    halo = ndimage.binary_dilation(walls) & ~walls
    moving = Outline(east._replace(values=np.where(halo, np.float32(np.nan), east.values)))
    assert off_by(search(west, moving), Frame(), moving) < 0.06


def test_a_rough_frame_is_refined_but_a_wrong_one_is_not_replaced(west, east):
    rough = Frame.taking(18 + 2j, 18.4 + 2.3j, math.radians(5))
    moving = Outline(east)
    assert off_by(refine(west, moving, rough), Frame(), moving) < 0.06
    assert off_by(follow(west, moving, Frame(0.3, -0.2, 0.01)), Frame(), moving) < 0.06
    assert isinstance(refine(west, moving, Frame(3, 1, 0)), Refusal)
    assert clash(west, moving, Frame(-6, 1.7, 0.2)) and not clash(west, moving, rough)


def test_a_rough_frame_settles_what_a_symmetric_hall_cannot():
    plan = hall(2, 16, 10)
    fixed, moving = Outline(mapped(plan, (0, 11))), Outline(mapped(plan, (5, 16)))
    assert "second placement" in search(fixed, moving).reason
    assert off_by(refine(fixed, moving, Frame(0.4, 0, 0.03)), Frame(), moving) < 0.06


@pytest.mark.parametrize(
    ("plan", "spans", "reason"),
    [
        (shell(50, 2.5), [(8, 30), (15, 40)], "slide"),
        (shell(30, 8), [(0, 6), (24, 30)], "plain corner"),
        (warehouse(0, 0, 26, 12), [(0, 15), (9, 26)], "second placement"),
        (hall(7), [(0, 10), (13, 24)], "180 degrees"),
    ],
    ids=["corridor", "opposite ends of a bare room", "aisles", "two ends of a hall"],
)
def test_places_that_look_alike_are_refused(plan, spans, reason):
    assert reason in search(*(Outline(mapped(plan, span)) for span in spans)).reason


def test_a_few_pallets_tell_aisles_apart():
    plan = warehouse(0, 10, 26, 12)
    fixed, moving = Outline(mapped(plan, (0, 18))), Outline(mapped(plan, (6, 26)))
    assert off_by(search(fixed, moving), Frame(), moving) < 0.06


def test_other_buildings_and_false_ranges_are_never_placed_wrongly(west, east):
    others = [mapped(offices(seed, 14, 11), (0, 14)) for seed in range(2, 5)]
    others += [mapped(PLAN, (7, 20), stretch=lie) for lie in [(0.5, 0), (1, 1.0)]]
    others += [east._replace(values=east.values[::-1]), east._replace(grid=Grid(0.125))]
    for other in others:
        assert isinstance(search(west, Outline(other)), Refusal)


@pytest.mark.parametrize("fill", [np.nan, 0, 255])
def test_a_map_without_walls_is_refused(west, fill):
    blank = Outline(FieldMap.whole(np.full((40, 40), fill, np.float32), Grid(0.05)))
    assert "0 m of wall" in search(west, blank).reason
    assert "0 m of wall" in refine(blank, west, Frame()).reason


def test_a_map_over_the_limit_is_refused(west, east):
    assert "over the limit" in search(west, Outline(east._replace(grid=Grid(4.0)))).reason


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 999), st.integers(1, 60), st.floats(0.02, 0.6), frames)
def test_noise_is_never_placed_wherever_it_lies(west, seed, rows, walls, frame):
    rng = np.random.default_rng(seed)
    values = rng.choice([255, 0, np.nan], (rows, 60), p=[walls, 0.9 - walls, 0.1])
    noise = Outline(FieldMap.whole(values.astype(np.float32), Grid(0.1)))
    for outcome in search(west, noise), refine(noise, west, frame), follow(west, noise, Frame()):
        assert isinstance(outcome, Refusal)
    assert not clash(west, noise, Frame(200) @ frame)


@pytest.mark.parametrize("seed", range(3))
def test_one_cut_corner_settles_a_small_place_that_is_otherwise_symmetric(seed):
    truth = anywhere(np.random.default_rng(seed))

    def searched(plan):
        moving = Outline(mapped(plan, (0.4, 6), truth, 0.05))
        return search(Outline(mapped(plan, (0, 6), None, 0.05)), moving), moving

    match, moving = searched(arena(cut=0.4))
    assert off_by(match, truth, moving) < 0.06
    refusal, _ = searched(arena())
    assert "second placement" in refusal.reason and len(refusal.candidates) == 3


def test_a_clean_look_alike_room_does_not_outweigh_a_whole_floor_with_moved_furniture():
    plan, rng = offices(3, 20, 11), np.random.default_rng(0)
    plan[-100:, -100:] = plan[:100, :100][::-1, ::-1]
    moved = plan.copy()
    for _ in range(6):
        box(moved, *rng.uniform([6, 1], [14, 10]), 1.5, 0.5)
    fixed, moving = Outline(mapped(plan, (0, 15))), Outline(mapped(moved, (5, 20)))
    match = search(fixed, moving)
    assert off_by(match, Frame(), moving) < 0.1 and match.contradicted > 5


@pytest.mark.parametrize("seed", range(8))
def test_a_symmetric_room_is_refused_though_each_map_has_shadows_and_edges(seed):
    plan = room(seed) | room(seed)[::-1, ::-1]
    spans = np.multiply([(0, 0.7), (0.3, 1)], plan.shape[1] * 0.05)
    outlines = (Outline(mapped(plan, span, None, 0.05, reach=3.5)) for span in spans)
    assert isinstance(search(*outlines), Refusal)
