"""Measurements and poses to cells. Each known habit of real drivers has a test here."""

import contextlib
import math
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from helpers import as_map, cloud, is_sealed, occupied_points, ranges_at, scan_at, shows, value_at
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError
from safe_ros.fleet.intake import occupancy
from safe_ros.fleet.intake.cloud import cloud_points, observe_cloud
from safe_ros.fleet.intake.image import observe_image, obstacle_pixels
from safe_ros.fleet.intake.lens import Lens
from safe_ros.fleet.intake.observation import CROSSED, FLOWN_OVER
from safe_ros.fleet.intake.pixels import brightness, pixels_of
from safe_ros.fleet.intake.poses import planar_pose, pose_matrix
from safe_ros.fleet.intake.scan import Scan, observe_scan
from safe_ros.fleet.layers.layer import Kind, values_of
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window

GRID = Grid(0.05)


def transformed(pose, points):
    return points @ pose[:3, :3].T + pose[:3, 3]


def scanned(scan, pose=None, reach=30, **options):
    pose = np.eye(4) if pose is None else pose
    return as_map(observe_scan(scan, pose, GRID, reach, **options), 0.05)


@pytest.mark.parametrize("nothing", [math.inf, -math.inf, math.nan, 0, 5.0, 6.0, 1e30])
def test_no_return_is_never_a_wall_nor_free_space(nothing):
    field = scanned(Scan(np.array([2.0, nothing], np.float32), 0, math.pi / 2, 0.1, 5.0))
    assert len(occupied_points(field)) == 1 and value_at(field, 1, 0.01) == 0
    assert np.isnan(value_at(field, 0.01, 1))


def test_clearing_along_infinity_is_a_choice():
    scan = Scan(np.array([math.inf, math.nan], np.float32), 0, math.pi / 2, 0.1, 5.0)
    field = scanned(scan, clear_infinite=True)
    assert value_at(field, 4.5, 0.01) == 0 and not len(occupied_points(field))


def test_a_return_past_the_chosen_range_clears_but_is_no_wall():
    field = scanned(Scan(np.array([9.0], np.float32), 0, 0.1, 0.1, 30), reach=4)
    assert value_at(field, 3.9, 0.01) == 0 and not len(occupied_points(field))


@pytest.mark.parametrize("beams", [359, 361, 200, 2, 0])
def test_the_ranges_that_are_there_are_used(beams):
    ranges = ranges_at(0, 0, np.radians(np.arange(beams)))
    header = {"angle_min": 0.0, "angle_max": 6.27, "angle_increment": math.radians(1)}
    scan = Scan.from_message(Message(ranges=ranges, range_min=0.1, range_max=30, **header))
    assert shows(scanned(scan), recall=0) == (beams > 0)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("roll", "yaw"), [(0, 0), (math.pi, 0), (0, math.pi), (math.pi, 1)])
def test_no_mount_mirrors_the_map(roll, yaw, direction):
    beams = 0.3 + direction * np.radians(np.arange(360))
    ranges = ranges_at(0.5, -0.5, yaw + beams * (-1 if roll else 1))
    scan = Scan(ranges, 0.3, direction * math.radians(1), 0.1, 30)
    assert shows(scanned(scan, pose_matrix(0.5, -0.5, 0.2, roll, 0, yaw)), recall=0.6)


@given(st.floats(0, math.pi), st.floats(0.25, 0.6))
def test_a_thin_wall_seen_at_grazing_angles_stays_closed(heading, gap):
    turn = planar_pose(0.013, 0.021, heading)

    def place(x, y):
        return transformed(turn, np.array([x, y, 0]))[:2]

    wall = [(place(-30, 0), place(30, 0))]
    looks = [scanned(scan_at(*place(x, side * gap), x, wall), planar_pose(*place(x, side * gap), x))
             for x in np.arange(-3, 3, 0.4) for side in (1, -1)]  # fmt: skip
    window = looks[0].window | looks[-1].window
    stack = np.array([look.on(window).values for look in looks])
    mean = np.nansum(stack, axis=0) / np.where(
        np.isnan(stack).all(axis=0), np.nan, (~np.isnan(stack)).sum(axis=0)
    )
    assert is_sealed(FieldMap(mean, window, GRID), place(0, 0.7 * gap), place(0, -0.7 * gap))


def test_noise_does_not_thicken_a_wall_that_is_seen_head_on_or_at_a_graze():
    wall, random = [((-30, 0.51), (30, 0.51))], np.random.default_rng(0)  # 1 cm into its cells
    layer, ground = LocalLayer(Kind.READINGS, 6), Window(-40, -100, 80, 200)
    for _ in range(60):
        scan = scan_at(0, 0, 0, wall)
        noisy = scan._replace(ranges=scan.ranges + random.normal(0, 0.01, len(scan.ranges)))
        layer.add([observe_scan(noisy, np.eye(4), GRID, 30)], ground, 0)
    layer.refresh(0)
    thickness = (values_of(layer.image(Window(-40, -40, 80, 80))) > 0).sum(axis=0)
    assert thickness.min() == 1 and thickness.mean() < 1.15


@pytest.mark.parametrize(("order", "kind"), [("<", "f4"), (">", "f4"), ("<", "f8")])
def test_a_cloud_is_cut_to_its_height_band(order, kind):
    points = cloud_points(
        cloud([[2, 0, 0], [0, 2, -0.5], [-2, 0, 3], [np.nan] * 3, [1e30] * 3], order, kind)
    )
    field = as_map(observe_cloud(points, pose_matrix(0.02, 0.02, 0.5), GRID, 30, (0.1, 2)), 0.05)
    found = [value_at(field, x + 0.02, y + 0.02) for x, y in [(2, 0), (1, 0), (0, 2), (-2, 0)]]
    np.testing.assert_array_equal(found, [255, 0, 0, np.nan])


def look(pose, directions, boxes):
    """Ranges to the floor, or to boxes given by their lowest and highest corners."""
    rays = directions @ pose[:3, :3].T
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = np.where(rays[:, 2] < 0, -pose[2, 3] / rays[:, 2], np.inf)
        for box in boxes:
            meets = (np.array(box)[:, None] - pose[:3, 3]) / rays
            enters, leaves = meets.min(axis=0).max(axis=1), meets.max(axis=0).min(axis=1)
            ranges = np.where((enters > 0) & (enters < leaves), np.minimum(ranges, enters), ranges)
    return ranges


def rings(elevations, columns=360):
    a, e = np.radians(np.meshgrid(np.arange(columns) * 360 / columns + 0.1, elevations))
    return np.stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)], -1).reshape(-1, 3)


def cloud_from(pose, directions, boxes):
    ranges = look(pose, directions, boxes)
    return directions * np.where(ranges < 20, ranges, np.nan)[:, None]


def scan_from(pose, boxes):
    return Scan(look(pose, rings([0]), boxes), math.radians(0.1), math.radians(1), 0.1, 30)


def reading(seen, x, y):
    return value_at(FieldMap(seen.readings, seen.window, GRID), x, y)


WALL, SIDE = [(6.02, -9, 0), (6.04, 9, 2.5)], [(-9, 2.02, 0), (9, 2.04, 2.5)]


@pytest.mark.parametrize(("height", "pitch"), [(0.4, 8), (0.08, 2), (1.2, 30)])
@pytest.mark.parametrize("floor", [0, -0.6])
def test_a_pitched_lidar_maps_walls_but_not_the_floor(height, pitch, floor):
    pose = pose_matrix(0.02, 0.02, height, pitch=math.radians(pitch))
    band, shifted = (floor + 0.1, floor + 2), pose_matrix(z=floor) @ pose
    seen = observe_scan(scan_from(pose, [WALL, SIDE]), shifted, GRID, 30, band=band)
    walls = occupied_points(as_map(seen, 0.05))
    assert len(walls) > 40 and np.abs(walls[:, 1] - 2.03).max() < 0.05
    assert reading(seen, 0.9 * height / math.tan(math.radians(pitch)), 0.02) == CROSSED
    assert height < 0.2 or reading(seen, 0.5, 0.02) == FLOWN_OVER


@pytest.mark.parametrize(("z", "pitch"), [(0, 0), (0, 4), (-1, 2), (0.05, 0.5), (3, 0), (90, 2)])
def test_a_lidar_that_is_level_or_of_unknown_height_is_never_blinded(z, pitch):
    seen = observe_scan(scan_at(0, 0, 0), pose_matrix(z=z, pitch=math.radians(pitch)), GRID, 30)
    assert shows(as_map(seen, 0.05), recall=0.7) and not seen.heights.throughout
    assert seen.heights[:2] == pytest.approx((z, z), abs=0.085 * pitch * (pitch > 1))


@pytest.mark.parametrize("z", [0, 0.05, 1])
@pytest.mark.parametrize("in_map", [False, True])
def test_a_flat_cloud_is_a_planar_lidar_at_its_own_height(z, in_map):
    beams, pose = rings([0]), pose_matrix(0.5, 0.2, z)
    points = beams * ranges_at(0.5, 0.2, np.arctan2(beams[:, 1], beams[:, 0]))[:, None]
    given = (transformed(pose, points), np.eye(4)) if in_map else (points, pose)
    seen = observe_cloud(*given, GRID, 30, (0.1, 2), pose_matrix(0.5, 0.2) if in_map else None)
    assert shows(as_map(seen, 0.05), recall=0.7) and reading(seen, 1, 0.21) == CROSSED
    assert seen.heights == pytest.approx((z, z, False))


def test_a_pitched_flat_cloud_maps_as_its_scan_does():
    pose, beams = pose_matrix(0.02, 0.02, 0.08, pitch=0.04), rings([0])
    scan = scan_from(pose, [WALL, SIDE])
    points = beams * np.where(scan.ranges < 30, scan.ranges, np.nan)[:, None]
    seen, expected = observe_cloud(points, pose, GRID, 30, (0.1, 2)), scanned(scan, pose)
    np.testing.assert_allclose(occupied_points(as_map(seen, 0.05)), occupied_points(expected))


def test_a_cloud_of_bare_floor_is_no_planar_lidar():
    pose = pose_matrix(z=0.5)
    floor = transformed(pose, cloud_from(pose, rings(range(-40, -10, 2)), []))
    seen = observe_cloud(floor, np.eye(4), GRID, 30, (0.1, 2))
    assert seen.readings.max() == CROSSED


@given(
    st.floats(0.1, 1.5), st.floats(-0.2, 0.2), st.floats(1, 5), st.floats(0.17, 0.5), st.booleans()
)
def test_no_cloud_clears_a_low_obstacle_or_sees_through_a_wall(height, pitch, x, top, in_map):
    pose, crate = pose_matrix(0, 0, height, pitch=pitch), [(x, -1, 0), (x + 0.6, 1, top)]
    points, viewpoint = cloud_from(pose, rings(range(-30, 10, 3)), [WALL, crate]), None
    if in_map:  # all that is known is where the robot stands
        points, pose, viewpoint = transformed(pose, points), np.eye(4), np.eye(4)
    seen = observe_cloud(points, pose, GRID, 30, (0.1, 2), viewpoint)
    cleared = GRID.to_metres(np.argwhere(seen.readings == CROSSED) + seen.window[:2] + 0.5)
    on_crate = (abs(cleared - (x + 0.3, 0)) < (0.24, 0.94)).all(axis=1)
    assert len(cleared) > 300 and (not on_crate.any() or (in_map and height > 1))
    assert not ((cleared[:, 0] > 6) & (abs(cleared[:, 1]) < 8)).any()


def test_a_row_step_of_zero_is_worked_out():
    points = np.arange(12.0).reshape(4, 3)
    layout = {"height": 2, "width": 2, "point_step": 20, "row_step": 0}
    np.testing.assert_array_equal(cloud_points(cloud(points, **layout)), points)


def test_a_ray_high_above_a_cell_hardly_counts_against_a_low_obstacle():
    wall_and_floor = np.array([[4, 0, 0], [0, 4, -1.0]])
    seen = observe_cloud(wall_and_floor, pose_matrix(0, 0, 1), GRID, 30, (0.1, 2))
    say = FieldMap(seen.weights, seen.window, GRID)
    assert 0 < value_at(say, 2, 0) == value_at(say, 0, 1) < 0.01 and value_at(say, 0, 3.5) == 1


sizes = st.integers(0, 30) | st.sampled_from([2**31, 2**32 - 1])


@given(sizes, sizes, sizes, sizes)
def test_a_cloud_or_image_that_lies_about_its_size_is_refused(height, width, step, row):
    with contextlib.suppress(InputError):
        claim = {"height": height, "width": width, "point_step": step, "row_step": row}
        assert len(cloud_points(cloud(np.ones((9, 3)), **claim))) <= 15
    with contextlib.suppress(InputError):
        claim = {"height": height, "width": width, "step": step, "is_bigendian": False}
        assert (
            brightness(*pixels_of(Message(encoding="mono16", data=bytearray(100), **claim))).size
            <= 50
        )


@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize(
    ("encoding", "kind", "pixel", "expected"),
    [
        ("mono8", "u1", [51], 0.2),
        ("mono16", "u2", [0x4000], 0.25),
        ("32FC1", "f4", [0.7], 0.7),
        ("rgb8", "u1", [255, 0, 0], 0.299),
        ("bgr8", "u1", [255, 0, 0], 0.114),
        ("bgra8", "u1", [0, 255, 0, 255], 0.587),
    ],
)
def test_images_with_padded_rows_are_decoded(encoding, kind, pixel, expected, big_endian):
    pixels = np.zeros((2, 3, len(pixel)), "<>"[big_endian] + kind)
    pixels[1, 2] = pixel
    data = bytearray(b"".join(row.tobytes() + b"\xff" * 3 for row in pixels))
    layout = {"height": 2, "width": 3, "step": len(data) // 2, "is_bigendian": big_endian}
    found = brightness(*pixels_of(Message(encoding=encoding, data=data, **layout)))
    np.testing.assert_allclose(found, [[0, 0, 0], [0, 0, expected]], atol=1e-4)


@pytest.mark.parametrize(
    ("model", "distortion"),
    [("plumb_bob", [-0.25, 0.06, 0.004, -0.003, 0]), ("equidistant", [0.1, -0.02, 0, 0]), ("", [])],
)
def test_a_tilted_distorting_camera_puts_a_mark_where_it_is(model, distortion):
    pose = pose_matrix(1, -1, 2, roll=-2.3, yaw=0.4)
    matrix = np.array([[300, 0, 210], [0, 310, 140], [0, 0, 1.0]])
    mark = np.array([1.4, 1.2, 0])  # near the image's edge, where the distortion is large
    edge = mark + 0.12 * np.array([[math.cos(t), math.sin(t), 0] for t in np.arange(0, 6.3, 0.3)])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    local = transformed(np.linalg.inv(pose), edge)[None]
    outline = project(local, np.zeros(3), np.zeros(3), matrix, np.array(distortion or [0.0] * 4))[0]
    image = np.ones((300, 400), np.float32)
    cv2.fillPoly(image, [np.rint(outline).astype(np.int32).reshape(-1, 2)], 0)

    roi = Message(x_offset=0, y_offset=0, height=0, width=0)
    info = Message(
        k=matrix.ravel(), d=distortion, distortion_model=model, roi=roi, height=300, width=400
    )
    for picture in (image, image[::2, ::2]):
        seen = observe_image(
            obstacle_pixels(picture, "dark", 0.5), Lens.from_message(info), pose, GRID, 8
        )
        field = as_map(seen, 0.05)
        assert np.abs(occupied_points(field).mean(axis=0) - mark[:2]).max() < 0.03
        assert value_at(field, 0.3, 0.8) == 0 and np.isnan(value_at(field, 1.8, -3))


@given(st.floats(-3, 3), st.sampled_from([0.02, 0.05, 0.13]), st.floats(-9, 9))
def test_any_input_grid_is_resampled_into_place(yaw, resolution, x):
    cells = np.zeros((40, 60), np.int8)
    cells[30, :45], cells[:5] = 100, -1
    turn = Message(x=0, y=0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    origin = Message(position=Message(x=x, y=2.0, z=0), orientation=turn)
    info = Message(height=40, width=60, resolution=np.float32(resolution), origin=origin)
    source = occupancy.from_message(Message(info=info, data=cells.ravel()))
    field = as_map(occupancy.observe_map(source, GRID), 0.05)

    def place(col, row):
        return transformed(planar_pose(x, 2, yaw), np.array([col, row, 0]) * resolution)[:2]

    assert shows(field, [(place(0.5, 30.5), place(44.5, 30.5))], 0.99) or resolution > 0.1
    assert value_at(field, *place(20.5, 30.5)) == 255 and value_at(field, *place(20, 18)) == 0
    assert np.isnan(value_at(field, *place(30, 2)))
