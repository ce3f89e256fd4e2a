"""Where a sensor was when it measured: from TF, from a pose topic, or fixed."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from safe_ros.errors import InputError
from safe_ros.ros.messages import best_effort, latched
from safe_ros.sensors.poses import (
    JUMP_BACK,
    KEPT_SECONDS,
    PoseHistory,
    as_matrix,
    planar_pose,
    pose_matrix,
    pose_vector,
    seconds,
)
from safe_ros.settings.robot import PoseParameters

_TOPICS = {
    "pose": (PoseStamped, "pose"),
    "pose_with_covariance": (PoseWithCovarianceStamped, "pose"),
    "odom": (Odometry, "odom"),
}


class PoseSource(Protocol):
    def at(self, header: Header) -> np.ndarray | None:
        """The pose of the header's frame in the team's, at its stamp; None if not known yet."""

    def missing(self, header: Header) -> str:
        """Words for a pose that never came."""


def pose_source(
    node: Node, settings: PoseParameters, frame: str, of_map: bool, on_bad: Callable[[str], None]
) -> PoseSource:
    """`of_map` asks for the pose of a SLAM map's frame, which does not move with the robot."""
    source, has_tf = settings.source, importlib.util.find_spec("tf2_ros") is not None
    if source == "tf" and not has_tf:
        raise InputError("pose.source is tf, but tf2_ros is not installed; use pose or odom")
    if source == "auto":
        source = "tf" if has_tf else "odom"
    start = planar_pose(*settings.start)
    if source == "tf":
        return TfPoses(node, (settings.frame or frame).lstrip("/"), start, latest=of_map)
    if of_map:
        return FixedPose(start)
    if source == "fixed":
        return FixedPose(start @ pose_matrix(*settings.mount))
    return TopicPoses(node, *_TOPICS[source], start, pose_matrix(*settings.mount), on_bad)


class FixedPose:
    def __init__(self, pose: np.ndarray) -> None:
        self._pose = pose

    def at(self, header: Header) -> np.ndarray | None:
        return self._pose

    def missing(self, header: Header) -> str:
        return "no pose"


class TopicPoses:
    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        start: np.ndarray,
        mount: np.ndarray,
        on_bad: Callable[[str], None],
    ) -> None:
        self._start, self._mount, self._on_bad = start, mount, on_bad
        self._history = PoseHistory()
        self._topic = node.create_subscription(kind, topic, self._add, best_effort(500)).topic_name

    def at(self, header: Header) -> np.ndarray | None:
        base = self._history.at(seconds(header.stamp))
        return None if base is None else self._start @ base @ self._mount

    def missing(self, header: Header) -> str:
        return f"no pose on {self._topic} around the stamps of the measurements"

    def _add(self, message: Any) -> None:
        pose = getattr(message.pose, "pose", message.pose)
        try:
            vector = pose_vector(pose.position, pose.orientation)
        except InputError as error:
            self._on_bad(f"{self._topic}: {error}")
        else:
            self._history.add(seconds(message.header.stamp), vector)


class TfPoses:
    """Listens to the namespace's own `tf` if anything is published there, and to `/tf` if not.

    tf2_ros's listener knows only `/tf`, and rejects frames with a leading slash.
    """

    def __init__(self, node: Node, fixed: str, start: np.ndarray, latest: bool) -> None:
        from tf2_msgs.msg import TFMessage
        from tf2_ros import Buffer

        self._fixed, self._start, self._latest = fixed, start, latest
        self._newest: dict[tuple[str, str], float] = {}
        self._buffers = {prefix: Buffer(Duration(seconds=KEPT_SECONDS)) for prefix in ("", "/")}
        self._prefix = "/"
        for prefix in self._buffers:
            moving, static = (functools.partial(self._add, prefix, s) for s in (False, True))
            node.create_subscription(TFMessage, prefix + "tf", moving, best_effort(500))
            node.create_subscription(TFMessage, prefix + "tf_static", static, latched(100))

    def at(self, header: Header) -> np.ndarray | None:
        from tf2_ros import TransformException

        frame = header.frame_id.lstrip("/")
        if frame == self._fixed:
            return self._start
        with contextlib.suppress(TransformException, ValueError):  # ValueError: a negative stamp
            stamp = Time() if self._latest else Time.from_msg(header.stamp)
            found = (
                self._buffers[self._prefix].lookup_transform(self._fixed, frame, stamp).transform
            )
            return np.asarray(
                self._start @ as_matrix(pose_vector(found.translation, found.rotation))
            )
        return None

    def missing(self, header: Header) -> str:
        return f"no transform from '{header.frame_id}' to '{self._fixed}' at its stamps"

    def _add(self, prefix: str, static: bool, message: Any) -> None:
        if not prefix:
            self._prefix = prefix
        buffer = self._buffers[prefix]
        for transform in message.transforms:
            transform.header.frame_id = transform.header.frame_id.lstrip("/")
            transform.child_frame_id = transform.child_frame_id.lstrip("/")
            if static:
                buffer.set_transform_static(transform, "safe_ros")
                continue
            key, stamp = (prefix, transform.child_frame_id), seconds(transform.header.stamp)
            if stamp < self._newest.get(key, stamp) - JUMP_BACK:  # tf2 would refuse the old data
                buffer.clear()
                self._newest.clear()
            self._newest[key] = stamp
            buffer.set_transform(transform, "safe_ros")
