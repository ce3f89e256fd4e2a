"""Cameras as their drivers publish them: axes, calibration, encodings and compression."""

import contextlib
import math
import struct
import zlib
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest
from camera_scenes import OPTICAL_IN_BODY, Camera, image_message
from helpers import as_map, cloud, occupied_points, value_at
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.pixels import brightness, pixels_of
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.grid.field_map import Grid
from safe_ros.settings.keys import checked, keys_of
from safe_ros.settings.robot import SensorParameters
from safe_ros.settings.topics import info_topic_of

CRATE = (2.02, 0.2, 0), (2.5, 0.9, 0.5)
WALL = (0.62, -9, 0), (0.7, 9, 3)


def on_robot(roll=0, pitch=15):
    return Camera((0, 0, 0.6), pitch, roll=roll, focal=100, shape=(120, 160))


def mapped(kind, message, pose, info=None, topic="", **settings):
    sensor = Sensor(kind, SensorParameters(max_range=6, **settings), Grid(0.05), topic=topic)
    if info:
        sensor.calibrate(info)
    return as_map(sensor.observe(message, Placement(pose)), 0.05)


def shows_the_crate(field):
    points = occupied_points(field)
    on_it = (points > np.subtract(CRATE[0][:2], 0.06)) & (points < np.add(CRATE[1][:2], 0.06))
    return len(points) > 10 and on_it.all() and value_at(field, 1.7, 0.4) == 0


def depth_of(camera, boxes=(CRATE,), frame="camera"):
    return image_message(camera.depth(boxes), "32FC1", frame)


@pytest.mark.parametrize(
    ("roll", "pose", "axes"),
    [
        *((roll, "optical", "auto") for roll in (0, 90, 180, -90)),
        (0, "body", "auto"),
        (90, "body", "body"),
        (-90, "optical", "optical"),
    ],
)
def test_a_depth_camera_maps_truly_any_way_up_and_from_a_body_frame(roll, pose, axes):
    camera = on_robot(roll)
    field = mapped("depth", depth_of(camera), getattr(camera, pose), camera.info(), axes=axes)
    assert shows_the_crate(field)


@pytest.mark.parametrize("pitch", [0, 30, 60, 90, 110])
@pytest.mark.parametrize("pose", ["optical", "body"])
def test_the_floor_tells_the_axes_at_any_pitch_and_under_a_raised_band(pitch, pose):
    camera = Camera(
        (2.2 - 2 * math.cos(math.radians(pitch)), 0.5, 1.2), pitch, focal=100, shape=(120, 160)
    )
    field = mapped(
        "depth", depth_of(camera), getattr(camera, pose), camera.info(), height_band=(0.4, 2)
    )
    points = occupied_points(field)
    assert len(points) > 10 and np.abs(points - (2.26, 0.55)).max() < 0.4


def test_a_body_frame_with_no_floor_in_view_is_refused_unless_the_floor_was_seen_before():
    camera, sensor = on_robot(pitch=0), Sensor("depth", SensorParameters(), Grid(0.05))
    sensor.calibrate(camera.info())
    with pytest.raises(InputError, match=r"optical.*sensor\.axes"):
        sensor.observe(depth_of(camera, [WALL]), Placement(camera.body))
    sensor.observe(depth_of(camera), Placement(camera.body))
    field = as_map(sensor.observe(depth_of(camera, [WALL]), Placement(camera.body)), 0.05)
    assert value_at(field, 0.62, 0) == 255


def test_a_wall_as_far_to_the_side_as_the_camera_is_high_is_not_taken_for_the_floor():
    camera, side = on_robot(pitch=-35), ((0, 0.6, 0), (9, 0.7, 9))
    field = mapped("depth", depth_of(camera, [side]), camera.optical, camera.info())
    assert np.abs(occupied_points(field)[:, 1] - 0.6).max() < 0.05


@pytest.mark.parametrize("axes", ["auto", "given"])
@pytest.mark.parametrize("name", ["camera", "camera_optical"])
@pytest.mark.parametrize("points", ["optical", "body"])
@pytest.mark.parametrize("frame", ["optical", "body"])
def test_a_cameras_cloud_maps_truly_whichever_axes_it_and_its_frame_have(frame, points, name, axes):
    camera = on_robot()
    data = camera.points([CRATE]) @ (OPTICAL_IN_BODY[:3, :3].T if points == "body" else np.eye(3))
    message = cloud(data, header=Message(frame_id=name if frame == "optical" else "camera_link"))
    axes = points if axes == "given" else axes
    assert shows_the_crate(mapped("points", message, getattr(camera, frame), axes=axes))


def test_an_image_from_a_body_frame_is_turned_where_that_is_certain_and_else_refused():
    level, overhead, mat = on_robot(), Camera((2, 0.5, 2)), (CRATE[0], (*CRATE[1][:2], 0.001))

    def look(camera, pose, **settings):
        picture = image_message(camera.picture([mat]), "mono8", "camera_optical")
        return mapped("image", picture, pose, camera.info(), **settings)

    assert value_at(look(level, level.body), 2.2, 0.5) == 255
    assert shows_the_crate(look(overhead, overhead.body, axes="body"))
    assert shows_the_crate(look(overhead, overhead.optical))
    on_its_side = on_robot(roll=-90)
    assert value_at(look(on_its_side, on_its_side.optical), 2.2, 0.5) == 255
    with pytest.raises(InputError, match="optical"):
        look(overhead, overhead.body)


@pytest.mark.parametrize(
    ("topic", "rectified", "right"),
    [
        ("/camera/depth/image_rect_raw/compressedDepth", "auto", True),
        ("/direct/depth", "auto", False),
        ("/depth", True, True),
        ("/image_rect", False, False),
    ],
)
def test_a_rectified_image_goes_by_p_and_r(topic, rectified, right):
    camera, twist = on_robot(), pose_matrix(pitch=0.08)
    raw = {"k": (camera.matrix * [[1.4, 1, 1], [1, 1.4, 1], [1, 1, 1]]).ravel(), "d": [-0.2, 0.04]}
    info = camera.info(p=np.c_[camera.matrix, np.zeros(3)].ravel(), r=twist[:3, :3].ravel(), **raw)
    choice = checked("rectified", rectified, keys_of(SensorParameters)["rectified"])
    pose = camera.optical @ twist  # R takes a direction in this frame to the rectified one
    field = mapped("depth", depth_of(camera), pose, info, topic, rectified=choice)
    assert shows_the_crate(field) == right
    assert info_topic_of("/camera/image_raw/compressed") == "/camera/camera_info"


def compressed(pixels, codec, words, header=b""):
    data = header + cv2.imencode(f".{codec}", pixels)[1].tobytes()
    return Message(format=words, data=np.frombuffer(data, np.uint8))


RED = np.tile(np.uint8([0, 0, 255]), (16, 16, 1))  # as OpenCV orders it


def mosaic(order):
    return np.tile(np.uint8([255 * (colour == "r") for colour in order]).reshape(2, 2), (8, 8))


@pytest.mark.parametrize(
    "message",
    [
        compressed(RED, "jpg", "jpeg"),
        compressed(RED, "jpg", "rgb8; jpeg compressed bgr8"),
        compressed(RED[..., ::-1], "png", "rgb8; png compressed rgb8"),
        compressed(RED.astype("u2") * 257, "png", "bgr16; png compressed bgr16"),
        compressed(mosaic("grbg"), "png", "bayer_grbg8; png compressed "),
        *(image_message(mosaic(o), f"bayer_{o}8") for o in ("rggb", "bggr", "gbrg", "grbg")),
        image_message(mosaic("rggb").astype("u2") * 257, "bayer_rggb16"),
        image_message(np.tile(np.uint8([200, 76]), (16, 16, 1)), "yuv422"),
        image_message(np.tile(np.uint8([76, 200]), (16, 16, 1)), "yuv422_yuy2"),
        Message(
            **vars(image_message(np.uint8([[76] * 16] * 16 + [[200] * 16] * 8), "nv21"))
            | {"height": 16}
        ),
    ],
    ids=lambda message: vars(message).get("format") or message.encoding,
)
def test_red_is_as_bright_in_every_encoding(message):
    np.testing.assert_allclose(brightness(*pixels_of(message)), np.full((16, 16), 0.299), atol=0.01)


@pytest.mark.parametrize("encoding", ["16UC1", "32FC1"])
def test_compressed_depth_maps_as_its_pixels_would(encoding):
    camera, scale = on_robot(), 100 * 101
    depth, offset = camera.depth([CRATE]), 1 - scale / 10
    packed = scale / depth + offset if encoding == "32FC1" else 1000 * depth
    pixels, header = (
        np.where(depth < 10, packed, 0).astype("u2"),
        struct.pack("<i2f", 0, scale, offset),
    )
    message = compressed(pixels, "png", f"{encoding}; compressedDepth png", header)
    assert shows_the_crate(mapped("depth", message, camera.optical, camera.info()))


@pytest.mark.parametrize("codec", ["jpg", "png"])
@given(share=st.floats(0, 0.97), at=st.integers(0, 400), byte=st.integers(0, 255))
def test_a_damaged_image_is_refused_or_read_but_never_crashes(codec, share, at, byte):
    noise = np.random.default_rng(0).integers(0, 255, (32, 32), np.uint8)
    whole = compressed(noise, codec, "jpeg").data.copy()
    with pytest.raises(InputError, match="damaged"):
        pixels_of(Message(format="jpeg", data=whole[: int(share * len(whole))]))
    whole[at] = byte
    with contextlib.suppress(InputError):
        assert brightness(*pixels_of(Message(format="jpeg", data=whole))).max() <= 1


@pytest.mark.parametrize("side", [7000, 60000])
def test_an_image_that_would_unpack_past_the_limit_is_refused_by_its_header(side):
    data = bytearray(compressed(RED, "png", "png").data)
    data[16:24] = struct.pack(">2I", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(InputError, match="40,000,000 pixels"):
        pixels_of(Message(format="png", data=data))


def test_nothing_is_free_inside_or_behind_a_pillar_that_a_low_camera_looks_over():
    camera = Camera((0, 0, 0.12), 0, focal=140, shape=(120, 160))
    pillar, far_wall = ((1.02, -0.15, 0), (1.3, 0.15, 0.3)), ((4, -9, 0), (4.1, 9, 2))
    field = mapped("depth", depth_of(camera, [pillar, far_wall]), camera.optical, camera.info())
    assert all(np.isnan(value_at(field, x, y)) for x in (1.12, 1.27, 2) for y in (-0.12, 0, 0.12))
    assert value_at(field, 0.8, 0) == value_at(field, 3, 1) == 0


def test_the_floor_at_the_feet_of_a_3d_lidar_is_free_up_to_the_first_obstacle():
    turns = np.exp(1j * np.radians(np.arange(0, 360, 0.5)))
    ring = [np.c_[5 * turns.real, 5 * turns.imag, np.full(720, z)] for z in (-0.9, 0, 0.5)]
    low_box = [(2, y, -0.6) for y in np.arange(-0.3, 0.3, 0.015)]
    field = mapped("points", cloud(np.vstack([*ring, low_box])), pose_matrix(z=1))
    assert value_at(field, -1, 0.5) == value_at(field, 1.5, 0) == 0
    assert math.isnan(value_at(field, 2.2, 0))


def test_nothing_is_free_behind_a_table_that_the_camera_saw_before_it_looked_up():
    table, cupboard = ((0.8, -2, 0), (1.4, 2, 0.7)), ((3, -9, 0), (3.5, 9, 2))
    sensor = Sensor("depth", SensorParameters(), Grid(0.05))
    for pitch in (30, -5):
        camera = Camera((0, 0, 1.5), pitch, focal=140, shape=(120, 160))
        sensor.calibrate(camera.info())
        field = as_map(
            sensor.observe(depth_of(camera, [table, cupboard]), Placement(camera.optical)), 0.05
        )
    assert value_at(field, 0.6, 0) == 0 and not np.any(field.values[:, -30:-3] == 0)
