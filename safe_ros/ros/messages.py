"""Publishing and subscribing: qualities of service, and arrays as ROS messages."""

from __future__ import annotations

import array
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Image
from std_msgs.msg import UInt8MultiArray

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # before Iron
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

# A UInt8MultiArray with no layout, in little-endian CDR, up to the length of its data.
_PLAIN_BYTES = b"\x00\x01\x00\x00" + bytes(8)
_LENGTH = struct.Struct("<I")
_STAMP = slice(4, 12)  # in any message that begins with a header


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(depth: int) -> QoSProfile:
    """Matches a driver that publishes best effort, and a reliable one too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def steady_clock() -> Clock:
    """For timers that neither a step of the wall clock nor a missing /clock may stall."""
    return Clock(clock_type=ClockType.STEADY_TIME)


def set_period(timer: Any, seconds: float) -> None:
    if timer.timer_period_ns != (nanoseconds := int(seconds * 1e9)):
        timer.timer_period_ns = nanoseconds
        timer.reset()


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int, lean: bool) -> Any:
    """A `lean` endpoint does without the default warnings on incompatible QoS."""
    events = PublisherEventCallbacks(use_default_callbacks=not lean)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def subscribe(
    node: Node,
    kind: type,
    topic: str,
    callback: Callable[[Any], None],
    qos: QoSProfile | int,
    lean: bool,
    group: Any = None,
    raw: bool = False,
) -> Any:
    events = SubscriptionEventCallbacks(use_default_callbacks=not lean)
    return node.create_subscription(
        kind, topic, callback, qos, callback_group=group, event_callbacks=events, raw=raw
    )


def bytes_publisher(node: Node, topic: str, qos: QoSProfile, lean: bool) -> Callable[[bytes], None]:
    publisher, message = advertise(node, UInt8MultiArray, topic, qos, lean), UInt8MultiArray()

    def publish(data: bytes) -> None:
        message.data = array.array("B", data)  # an array.array skips rclpy's check of each element
        publisher.publish(message)

    return publish


def as_raw(data: bytes) -> bytes:
    """A serialised UInt8MultiArray, which a publisher sends without converting it."""
    return b"".join([_PLAIN_BYTES, _LENGTH.pack(len(data)), data])


def bytes_of(message: bytes) -> memoryview:
    """The data of a UInt8MultiArray from a `raw` subscription. Empty if it is not one.

    rclpy's own conversion of a message costs more than carrying it.
    """
    start = len(_PLAIN_BYTES) + _LENGTH.size
    if message.startswith(_PLAIN_BYTES) and len(message) >= start:
        (length,) = _LENGTH.unpack_from(message, len(_PLAIN_BYTES))
        return memoryview(message)[start : start + length]
    try:
        return memoryview(deserialize_message(message, UInt8MultiArray).data)
    except RuntimeError:
        return memoryview(b"")


class FrameReader:
    """Reads 32FC1 images of one size from a `raw` subscription.

    Only an image whose description differs from the last one's goes through rclpy's conversion.
    """

    def __init__(self, rows: int, cols: int) -> None:
        self._expected = "32FC1", rows, cols, 4 * cols, 4 * rows * cols
        self._description: bytes | None = None

    def read(self, message: bytes) -> np.ndarray | None:
        """The pixels, flat. None if the image is of another kind or size."""
        start = len(message) - self._expected[-1]
        description = message[: _STAMP.start] + message[_STAMP.stop : start]
        if description == self._description:
            return np.frombuffer(message, "<f4", offset=start)
        try:
            image = deserialize_message(message, Image)
        except (RuntimeError, UnicodeDecodeError):
            return None
        layout = image.encoding, image.height, image.width, image.step, len(image.data)
        if layout != self._expected:
            return None
        if not image.is_bigendian and message.endswith(image.data.tobytes()):
            self._description = description
        return np.frombuffer(image.data, ">f4" if image.is_bigendian else "<f4").astype(np.float32)


def planar_pose_message(x: float, y: float, yaw: float) -> Pose:
    pose = Pose()
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return pose
