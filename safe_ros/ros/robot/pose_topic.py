"""Poses without TF. A topic moves the robot's base, and settings say where its sensors sit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Header

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import FrameGraph, is_fixed_frame
from safe_ros.fleet.intake.locator import Frames, Locator
from safe_ros.fleet.intake.poses import pose_matrix, pose_vector, seconds
from safe_ros.ros.robot.inbox import POSE_QUEUE, MatchingInbox
from safe_ros.settings.robot import LIDARS
from safe_ros.settings.sensors import SensorSetup

ORIGIN, BASE = "origin", "base_link"  # the frames of its own graph, besides one for each sensor
_TOPICS = {
    "pose": (PoseStamped, "pose"),
    "pose_with_covariance": (PoseWithCovarianceStamped, "pose"),
    "odom": (Odometry, "odom"),
}


class PoseTopic:
    """With the `source` "fixed" there is no topic, and the base stays at the origin."""

    def __init__(self, node: Node, source: str, team: str, on_bad: Callable[[str], None]) -> None:
        self.graph, self.topic, self._on_bad = FrameGraph(), "", on_bad
        self.team_frame, self.frame = team, ""  # the latter as the topic names it
        self.inboxes: list[MatchingInbox] = []
        if source == "fixed":
            self.graph.fix(ORIGIN, BASE, np.eye(4))
        else:
            self.inboxes.append(MatchingInbox(node, *_TOPICS[source], POSE_QUEUE, self._add))
            self.topic = self.inboxes[0].topic

    def locator(self, sensor: SensorSetup) -> MountedLocator:
        self.graph.fix(BASE, mount := f"mount of {sensor.topic}", pose_matrix(*sensor.mount))
        return MountedLocator(self, sensor.kind, mount)

    def _add(self, message: Any) -> None:
        pose = getattr(message.pose, "pose", message.pose)
        try:
            vector = pose_vector(pose.position, pose.orientation)
        except InputError as error:
            self._on_bad(f"{self.topic}: {error}")
        else:
            self.graph.add(ORIGIN, BASE, seconds(message.header.stamp), vector)
            self.frame = message.header.frame_id.lstrip("/")


class MountedLocator(Locator):
    def __init__(self, poses: PoseTopic, kind: str, mount: str) -> None:
        super().__init__(poses.graph, kind)
        self._poses, self._mount = poses, mount

    def frames(self, header: Header) -> Frames:
        """A measurement's frame is its sensor's, unless that is known not to move."""
        if self.kind == "local_map":
            return Frames(ORIGIN, ORIGIN, ORIGIN)
        frame, named = header.frame_id.lstrip("/"), (self._poses.frame, self._poses.team_frame)
        is_fixed = self.kind == "points" and frame and (frame in named or is_fixed_frame(frame))
        return Frames(ORIGIN, ORIGIN if is_fixed else self._mount, self._mount)

    def newest_pose(self, header: Header) -> tuple[float, str]:
        return super().newest_pose(header)[0], self._poses.topic

    def missing(self, header: Header) -> str:
        doubt = self.graph.doubt((ORIGIN, BASE), seconds(header.stamp))
        return f"no pose on {self._poses.topic} around the stamps of the measurements{doubt}"

    def robot(self, header: Header) -> np.ndarray | None:
        """Its latest pose. Odometry drifts from a SLAM map, and a fixed camera is on no robot."""
        is_astray = self.kind == "local_map" and self._poses.frame != header.frame_id.lstrip("/")
        is_known = not is_astray if self._poses.topic else self.kind in LIDARS
        return self.graph.lookup(ORIGIN, BASE, None) if is_known else None
