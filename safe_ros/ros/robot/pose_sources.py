"""Where a sensor was when it measured: from TF, from a pose topic, or fixed."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import is_fixed_frame
from safe_ros.fleet.intake.poses import PoseHistory, planar_pose, pose_matrix, pose_vector, seconds
from safe_ros.ros.robot.inbox import MatchingInbox
from safe_ros.ros.robot.placement import QUEUE, Placement, PoseSource
from safe_ros.settings.robot import LIDARS, PoseParameters
from safe_ros.settings.sensors import SensorSetup

_TOPICS = {
    "pose": (PoseStamped, "pose"),
    "pose_with_covariance": (PoseWithCovarianceStamped, "pose"),
    "odom": (Odometry, "odom"),
}


def pose_source(
    node: Node,
    settings: PoseParameters,
    frame: str,
    sensors: Sequence[SensorSetup],
    on_bad: Callable[[str], None],
) -> PoseSource:
    source, has_tf = settings.source, importlib.util.find_spec("tf2_msgs") is not None
    if source == "tf" and not has_tf:
        raise InputError("pose.source is tf, but tf2_msgs is not installed; use pose or odom")
    start = planar_pose(*settings.start)
    if source == "tf" or (source == "auto" and has_tf):
        from safe_ros.ros.robot.tf_poses import TfPoses, tf_topics

        topics = [settings.tf_topic] if settings.tf_topic else tf_topics(node, sensors[0].topic)
        return TfPoses(node, topics, frame, settings.frame, start, on_bad)
    if sum(sensor.kind != "local_map" and not sensor.has_own_mount for sensor in sensors) > 1:
        raise InputError("without TF, each of several sensors needs its sensor.NAME.mount")
    if source == "fixed":
        return FixedPose(start, frame)
    return TopicPoses(node, *_TOPICS["odom" if source == "auto" else source], start, frame, on_bad)


def _mounted(
    start: np.ndarray, base: np.ndarray, header: Header, sensor: SensorSetup, fixed: Sequence[str]
) -> Placement:
    """`fixed` names the frames that are known not to move."""
    mount, frame = pose_matrix(*sensor.mount), header.frame_id.lstrip("/")
    pose, (x, y, z) = start @ base @ mount, -mount[:3, 3] @ mount[:3, :3]
    if sensor.kind == "points" and frame and (frame in fixed or is_fixed_frame(frame)):
        return Placement(start, pose, (x, y, z))
    return Placement(pose, None, (x, y, z))


class FixedPose:
    inboxes = ()

    def __init__(self, start: np.ndarray, frame: str) -> None:
        self._start, self._frame = start, frame

    def place(self, header: Header, sensor: SensorSetup, later: float = 0) -> Placement | None:
        if sensor.kind == "local_map":
            return Placement(self._start)
        return _mounted(self._start, np.eye(4), header, sensor, [self._frame])

    def newest(self, header: Header) -> tuple[float, str]:
        return math.nan, ""

    def missing(self, header: Header, sensor: SensorSetup) -> str:
        return "no pose"

    def base(self, header: Header, sensor: SensorSetup) -> np.ndarray | None:
        """A fixed camera is drawn where it hangs, which is all in its mount."""
        return self._start if sensor.kind in LIDARS else None


class TopicPoses:
    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        start: np.ndarray,
        frame: str,
        on_bad: Callable[[str], None],
    ) -> None:
        self.inboxes = (MatchingInbox(node, kind, topic, QUEUE, self._add),)
        self._start, self._team_frame, self._on_bad = start, frame, on_bad
        self._topic, self._frame = self.inboxes[0].topic, ""
        self._history = PoseHistory()

    def place(self, header: Header, sensor: SensorSetup, later: float = 0) -> Placement | None:
        if sensor.kind == "local_map":
            return Placement(self._start)
        base = self._history.at(seconds(header.stamp) + later)
        fixed = self._frame, self._team_frame
        return None if base is None else _mounted(self._start, base, header, sensor, fixed)

    def newest(self, header: Header) -> tuple[float, str]:
        return self._history.newest, self._topic

    def missing(self, header: Header, sensor: SensorSetup) -> str:
        doubt = self._history.doubt(seconds(header.stamp))
        return f"no pose on {self._topic} around the stamps of the measurements{doubt}"

    def base(self, header: Header, sensor: SensorSetup) -> np.ndarray | None:
        if sensor.kind == "local_map" and self._frame != header.frame_id.lstrip("/"):
            return None  # odometry drifts away from a SLAM map
        base = self._history.at(None)
        return None if base is None else self._start @ base

    def _add(self, message: Any) -> None:
        pose = getattr(message.pose, "pose", message.pose)
        try:
            vector = pose_vector(pose.position, pose.orientation)
        except InputError as error:
            self._on_bad(f"{self._topic}: {error}")
        else:
            self._history.add(seconds(message.header.stamp), vector)
            self._frame = message.header.frame_id.lstrip("/")
