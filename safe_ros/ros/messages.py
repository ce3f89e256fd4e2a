"""Publishing and subscribing: qualities of service, and arrays as ROS messages."""

from __future__ import annotations

import array
import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Pose
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import UInt8MultiArray

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # before Iron
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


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
) -> Any:
    events = SubscriptionEventCallbacks(use_default_callbacks=not lean)
    return node.create_subscription(
        kind, topic, callback, qos, callback_group=group, event_callbacks=events
    )


def bytes_publisher(node: Node, topic: str, qos: QoSProfile, lean: bool) -> Callable[[bytes], None]:
    publisher, message = advertise(node, UInt8MultiArray, topic, qos, lean), UInt8MultiArray()

    def publish(data: bytes) -> None:
        message.data = array.array("B", data)  # an array.array skips rclpy's check of each element
        publisher.publish(message)

    return publish


def planar_pose_message(x: float, y: float, yaw: float) -> Pose:
    pose = Pose()
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return pose
