"""Estimates are read by hand, which must give what rclpy would make of them."""

import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Image
from std_msgs.msg import MultiArrayDimension, UInt8MultiArray

from safe_ros.ros.messages import FrameReader, as_raw, bytes_of

ROWS, COLS = 3, 5


@pytest.mark.parametrize("data", [b"", b"a", bytes(range(255))])
@pytest.mark.parametrize("labels", [[], ["rows"]])
def test_bytes_come_from_rclpys_own_messages(data, labels):
    message = UInt8MultiArray(data=data)
    message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
    assert bytes_of(serialize_message(message)) == data


@pytest.mark.parametrize("data", [b"", b"a", bytes(range(255))])
def test_rclpy_reads_bytes_that_were_serialised_by_hand(data):
    assert deserialize_message(as_raw(data), UInt8MultiArray).data.tobytes() == data


def test_a_message_that_is_cut_short_holds_no_bytes():
    assert bytes_of(serialize_message(UInt8MultiArray(data=b"abc"))[:9]) == b""


def serialized(pixels, frame="", second=0, **changes):
    fields = {"height": ROWS, "width": COLS, "step": 4 * COLS, "encoding": "32FC1"} | changes
    image = Image(data=array.array("B", pixels.tobytes()), **fields)
    image.header.frame_id, image.header.stamp.sec = frame, second
    return serialize_message(image)


@given(st.lists(st.tuples(st.sampled_from(["", "a", "camera"]), st.booleans()), max_size=8))
def test_each_frame_is_read_whatever_came_before_it(frames):
    reader = FrameReader(ROWS, COLS)
    for number, (frame, big_endian) in enumerate(frames):
        pixels = (np.arange(ROWS * COLS) + number / 3).astype(">f4" if big_endian else "<f4")
        read = reader.read(serialized(pixels, frame, number, is_bigendian=int(big_endian)))
        assert read.dtype == np.float32 and read.tolist() == pixels.tolist()


def test_an_image_of_another_kind_or_size_is_refused_even_after_a_good_one():
    reader, pixels = FrameReader(ROWS, COLS), np.ones(ROWS * COLS, "<f4")
    good = serialized(pixels)
    assert reader.read(good) is not None
    for bad in (
        serialized(pixels, encoding="32SC1"),
        serialized(pixels, height=COLS, width=ROWS),
        serialized(pixels[1:]),
        good[:-4],
    ):
        assert reader.read(bad) is None
