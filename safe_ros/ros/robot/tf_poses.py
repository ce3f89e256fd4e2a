"""Poses from TF. tf2_ros's listener knows only `/tf`, and costs a wake-up for every message."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.locator import Frames, Locator
from safe_ros.fleet.intake.poses import pose_vector, seconds
from safe_ros.ros.robot.inbox import POSE_QUEUE, MatchingInbox, full_name
from safe_ros.settings.sensors import SensorSetup

STATIC_QUEUE = 100  # messages


def tf_topics(node: Node, sensor_topic: str) -> list[str]:
    """Where a robot's TF may be, likeliest first: in the node's namespace, the sensor's, or `/`."""
    namespaces = PurePosixPath(full_name(node, sensor_topic)).parents
    by_full_name: dict[str, str] = {}
    for topic in ("tf", *(str(namespace / "tf") for namespace in namespaces)):
        by_full_name.setdefault(full_name(node, topic), topic)
    return list(by_full_name.values())


class TfPoses:
    """Uses the first of `topics` on which anything has been published, with its static twin.

    The robot's `own` fixed frame, if it has one, replaces the `team`'s, under any prefix.
    """

    def __init__(
        self,
        node: Node,
        topics: Sequence[str],
        team: str,
        own: str | None,
        on_bad: Callable[[str], None],
    ) -> None:
        self.graph, self.namespace, self._on_bad = FrameGraph(), node.get_namespace(), on_bad
        self._team, self._own = team, own and own.lstrip("/")
        self._used = len(topics)  # none of them, so far
        self._pairs: list[tuple[MatchingInbox, MatchingInbox]] = []
        for rank, topic in enumerate(topics):
            moving, static = (functools.partial(self._add, rank, kind) for kind in (False, True))
            latched = MatchingInbox(node, TFMessage, f"{topic}_static", STATIC_QUEUE, static, True)
            self._pairs.append((MatchingInbox(node, TFMessage, topic, POSE_QUEUE, moving), latched))

    @property
    def inboxes(self) -> list[MatchingInbox]:
        """Less likely topics are dropped for good, as `/tf` may carry a whole team's transforms."""
        while len(self._pairs) > self._used + 1:
            for inbox in self._pairs.pop():
                inbox.close()
        return [inbox for pair in self._pairs for inbox in pair]

    @property
    def where(self) -> str:
        topics = [moving.topic for moving, _ in self._pairs]
        if self._used < len(topics):
            return f"on {topics[self._used]}"
        return f"nothing is arriving on {' or '.join(topics)}; pose.tf_topic names another topic"

    def locator(self, sensor: SensorSetup) -> TfLocator:
        return TfLocator(self, sensor.kind)

    def fixed_frame(self, frame: str) -> str:
        """Of the robot that has that frame."""
        return self.graph.own_frame(self._own, frame, self.namespace) if self._own else self._team

    def _add(self, rank: int, static: bool, message: TFMessage) -> None:
        if rank < self._used:
            self._used = rank
            self.graph.clear()
        for link in message.transforms if rank == self._used else ():
            stamp = None if static else seconds(link.header.stamp)
            try:
                vector = pose_vector(link.transform.translation, link.transform.rotation)
                self.graph.add(link.header.frame_id, link.child_frame_id, stamp, vector)
            except InputError as error:
                self._on_bad(
                    f"{self._pairs[rank][0].topic}, frame '{link.child_frame_id}': {error}"
                )


class TfLocator(Locator):
    def __init__(self, poses: TfPoses, kind: str) -> None:
        super().__init__(poses.graph, kind)
        self._poses = poses

    def frames(self, header: Header) -> Frames:
        frame, fixed = header.frame_id.lstrip("/"), self._poses.fixed_frame(header.frame_id)
        if self.kind != "points":
            return Frames(fixed, frame, frame)
        return Frames(fixed, frame, self.graph.body_for(fixed, frame, self._poses.namespace))

    def missing(self, header: Header) -> str:
        return f"{super().missing(header)} ({self._poses.where})"

    def robot(self, header: Header) -> np.ndarray | None:
        """Its latest pose."""
        fixed, prefix = self._poses.fixed_frame(header.frame_id), header.frame_id.rpartition("/")[0]
        body = self.graph.body_for(fixed, fixed, f"{self._poses.namespace}/{prefix}")
        return self.graph.lookup(fixed, body, None) if body else None
