"""Whole messages through `Sensor`: depth cameras, and what it says of its filters."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from helpers import as_map, occupied_points, value_at

from safe_ros import InputError
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.grid.field_map import Grid
from safe_ros.settings.robot import SensorParameters

HEIGHT, PITCH = 0.6, math.radians(20)
CAMERA = pose_matrix(0, 0, HEIGHT, -math.pi / 2 - PITCH, 0, -math.pi / 2)


def depths(cols=160, half_width=0.5):
    """Metres to the floor, or to a board that stands 2.02 m ahead."""
    rows, focal = cols * 3 // 4, cols * 3 / 4
    right, down = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / focal for n in (cols, rows)))
    ahead, fall = math.cos(PITCH) - down * math.sin(PITCH), math.sin(PITCH) + down * math.cos(PITCH)
    board = 2.02 / ahead
    on_board = (abs(board * right - 0.001) < half_width) & (
        abs(HEIGHT - board * fall - 0.25) < 0.25
    )
    depth = np.where(on_board, board, HEIGHT / np.maximum(fall, 1e-6))
    return np.where(depth < 6, depth, np.nan)


def image(pixels, encoding):
    kind = {"32FC1": "<f4", "mono8": "u1"}.get(encoding, "<u2")
    pixels = (pixels if encoding == "32FC1" else np.nan_to_num(pixels)).astype(kind)
    layout = {"height": len(pixels), "width": pixels.shape[1], "step": pixels[0].nbytes}
    return Message(encoding=encoding, is_bigendian=False, data=bytearray(pixels.data), **layout)


def camera(kind, **settings):
    sensor = Sensor(kind, SensorParameters(**settings), Grid(0.05))
    assert sensor.needs_calibration
    roi = Message(x_offset=0, y_offset=0, height=0, width=0)
    k = [120, 0, 79.5, 0, 120, 59.5, 0, 0, 1]
    sensor.calibrate(Message(k=k, d=[], distortion_model="", roi=roi, height=120, width=160))
    return sensor


@pytest.mark.parametrize(("encoding", "unit"), [("16UC1", 1000), ("32FC1", 1)])
def test_depth_gives_the_obstacle_and_free_floor(encoding, unit):
    sensor = camera("depth")
    seen = sensor.observe(image(unit * depths(), encoding), Placement(CAMERA))
    field = as_map(seen, 0.05)
    walls = occupied_points(field)
    assert np.abs(walls[:, 0] - 2.02).max() < 0.03 and len(walls) in (20, 21)
    assert value_at(field, 1.3, 0.2) == 0 and np.isnan(value_at(field, 3, 0))
    assert seen.heights == (0.1, 2.0, True) and not sensor.warning()


def test_thinning_a_large_depth_image_keeps_a_wire_one_pixel_wide():
    seen = camera("depth").observe(
        image(depths(1280, half_width=0.0012), "32FC1"), Placement(CAMERA)
    )
    assert np.abs(occupied_points(as_map(seen, 0.05)) - (2.02, 0)).max() < 0.05


@pytest.mark.parametrize("occupied", ["dark", "bright", "mask"])
@pytest.mark.parametrize(("encoding", "unit"), [("16UC1", 1000), ("mono16", 1000), ("32FC1", 1)])
def test_depth_on_the_image_input_is_named(encoding, unit, occupied):
    with pytest.raises(InputError, match=f"{encoding} .*depth"):
        camera("image", occupied=occupied).observe(
            image(unit * depths(), encoding), Placement(CAMERA)
        )


@pytest.mark.parametrize(
    ("encoding", "floor", "mark", "noise", "settings"),
    [
        ("32FC1", 0.9, 0.1, 0.15, {}),
        ("16UC1", 50_000, 5000, 900, {}),
        ("16UC1", 3500, 400, 200, {"threshold": 0.03}),  # a 12-bit camera
        ("32FC1", 0, 255, 0, {"occupied": "bright"}),
        ("32FC1", 0, 3, 0, {"occupied": "mask"}),
        ("16UC1", 0, 1000, 0, {"occupied": "mask"}),
    ],
)
def test_brightness_and_masks_are_not_taken_for_depth(encoding, floor, mark, noise, settings):
    pixels = floor + np.random.default_rng(0).uniform(-noise, noise, (120, 160))
    pixels[:, :70] += mark - floor
    field = as_map(
        camera("image", **settings).observe(image(pixels, encoding), Placement(CAMERA)), 0.05
    )
    assert (value_at(field, 1.5, 0.5), value_at(field, 1.5, -0.5)) == (255, 0)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"max_range": 0.3}, "beyond sensor.max_range"),
        ({"height_band": (3, 4)}, "below sensor.height_band"),
        ({"height_band": (-3, -2)}, "above sensor.height_band"),
    ],
)
def test_the_setting_that_throws_the_data_away_is_named_until_it_is_mended(settings, named):
    sensor, message = camera("depth", **settings), image(depths(), "32FC1")
    sensor.observe(message, Placement(CAMERA))
    assert named in sensor.warning()
    sensor.settings = SensorParameters()
    sensor.observe(message, Placement(CAMERA))
    assert not sensor.warning()


def test_open_floor_is_no_cause_for_a_warning_but_a_floor_far_under_the_band_is():
    sensor = camera("depth")
    for half_width in [0.5] + [0] * 80:
        sensor.observe(image(depths(40, half_width), "32FC1"), Placement(CAMERA))
    assert not sensor.warning()
    sensor = camera("depth")
    for _ in range(5):
        sensor.observe(image(depths(40), "32FC1"), Placement(pose_matrix(z=-0.3) @ CAMERA))
    assert "sensor.height_band" in sensor.warning()
