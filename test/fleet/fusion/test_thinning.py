"""Doors keep their width, and no obstacle is lost to that."""

import numpy as np
import pytest
from helpers import closeness, is_sealed, occupied_points, wall_points
from hypothesis import given
from hypothesis import strategies as st
from painted import Painted, source, tick_at, wall_along
from scenes import GRID, Lidar, Patrol, box, config, slam_map
from scipy import ndimage

from safe_ros import Weights
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.fusion.thinning import thin_copied_faces, thin_single_hits, thin_towards
from safe_ros.fleet.intake.observation import UNSEEN, Heights, Observation
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.trust.report import Believed, Role, TrustReport
from safe_ros.grid.window import Window

ROOMS = box(-2.02, -1.52, 3.02, 1.52)
ROOMS += box(0.92, -1.52, 1.12, -0.34) + box(0.92, 0.36, 1.12, 1.52)  # the door is 0.7 m wide
THROUGH = [(x, 0, 0) for x in np.arange(-0.5, 2.5, 0.1)]


def fine_team(lidars):
    return Patrol(lidars, config(resolution=0.05))


def disc_passes(field, radius=0.25):
    fits = ndimage.distance_transform_edt(~(field.values > 127)) * 0.05 > radius + 1e-4
    return not is_sealed(field._replace(values=255.0 * ~fits), (-1, 0), (2, 0))


@pytest.mark.parametrize(
    ("thin", "depth"),
    [
        (lambda walls, marks: thin_single_hits(walls, marks, 6), 1),
        (lambda walls, marks: thin_towards(walls, walls & ~marks, marks, 6), 3),
        (lambda walls, marks: thin_copied_faces(walls, marks, 6), 6),
    ],
)
@given(seed=st.integers(0, 10**6), density=st.floats(0.2, 0.8))
def test_no_gap_opens_and_only_doubtful_cells_are_removed(thin, depth, seed, density):
    before, marks = np.random.default_rng(seed).random((2, 32, 32)) < [[[density]], [[0.7]]]
    list(thin(after := before.copy(), marks))
    assert (after <= before).all() and (after >= (before & ~marks)).all()
    assert (ndimage.maximum_filter(after, 2 * depth + 1) >= before).all()
    assert ndimage.label(~after)[1] == ndimage.label(~before)[1]
    pieces, count = ndimage.label(before, np.ones((3, 3)))
    left = len(np.unique(pieces[after]))  # a speck beside a wall may go, but nothing comes apart
    assert ndimage.label(after, np.ones((3, 3)))[1] == left and (left == count or depth == 3)


@pytest.mark.parametrize(("radius", "left"), [(6, 1), (3, 1), (2, 3)])
def test_a_wall_loses_its_single_hits_unless_a_cell_is_larger_than_a_poses_error(radius, left):
    walls, single = np.zeros((2, 21, 21), bool)
    walls[9:12], single[[9, 11]] = True, True
    list(thin_single_hits(walls, single, radius))
    assert walls[:, 10].sum() == left and walls[10].all()


def test_a_door_keeps_its_width_between_lidars_that_are_7_cm_off():
    errors = (0, 0, 0), (0.01, 0.075, 0), (-0.02, -0.07, 0)
    team = fine_team([Lidar(THROUGH, ROOMS, error=error) for error in errors])
    team.run(30)
    for robot in team.robots:
        assert disc_passes(robot.map()) and not disc_passes(robot.map(), 0.4)
        assert closeness(occupied_points(robot.own_map()), occupied_points(robot.map()), 0.05) == 1


def test_a_thinned_cell_does_not_come_back_to_fade_when_it_is_cleared():
    tick, own = tick_at(100), Believed(source("me", Painted(wall_along(8))), Role.CLEARS)
    other = Believed(source("a", Painted(wall_along(9))), Role.CLEARS)
    interest = Interest(config(interest={"region": (0, -3.2, 12.8, 0)}).interest, GRID)
    field = FusedMap(interest, 3, 3, Weights(b=0.1), Footprint(0, 0))
    for tile in (wall_along(9), wall_along(8)):
        other.source.layer.repaint(tile)
        field.update(TrustReport((own, other)), tick)
        assert np.flatnonzero(field.values(Window(0, 40, 32, 1))[0][1] > 0).tolist() == [8]


def test_a_door_keeps_its_width_between_maps_that_have_each_seen_one_corner_of_a_jamb():
    team = fine_team([None] * 2)
    for robot, shift, (unseen, side) in zip(
        team.robots, (0.0, 0.17), ((1.05, 1), (1.0, -1)), strict=True
    ):
        seen = slam_map(ROOMS, (0, shift, 0), team.grid)
        cells = np.indices(seen.window.shape).transpose(1, 2, 0) + seen.window[:2] + 0.5
        x, y = team.grid.to_metres(cells.reshape(-1, 2)).T.reshape(2, *seen.window.shape)
        seen.readings[(side * (x - unseen) > 0) & (abs(x - 1) < 0.4) & (y < 0)] = UNSEEN
        robot.observe(seen)
    team.run(10)
    assert disc_passes(team.robots[0].map())


@pytest.mark.parametrize(("depth", "z"), [(0.25, 0.2), (0.1, 0.05)])
def test_a_cabinet_or_a_low_pipe_that_a_team_mate_finds_against_a_wall_keeps_its_face(depth, z):
    team = fine_team([Lidar(THROUGH[:5], ROOMS), Lidar(THROUGH[:5], ROOMS, z=z)])
    team.run(12)
    face = [((-1.0, 1.52 - depth), (0.0, 1.52 - depth))]
    team.lidars = [None, Lidar(THROUGH[:5], ROOMS + box(-1.2, 1.52 - depth, 0.2, 1.52), z=z)]
    team.run(12)
    assert closeness(wall_points(face), occupied_points(team.robots[0].map()), 0.026) == 1


def test_a_crate_that_a_camera_has_seen_once_keeps_every_cell():
    team, values = fine_team([None]), np.pad(np.full((6, 6), 255.0), 10)
    window = slam_map(ROOMS, grid=team.grid).window._replace(rows=26, cols=26)
    team.robots[0].observe(Observation.of_field(window, values, Heights(0, 0.5, True)))
    team.run(30)
    assert len(occupied_points(team.robots[0].map())) == 36
