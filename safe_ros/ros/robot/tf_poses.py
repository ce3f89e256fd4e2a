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
from safe_ros.fleet.intake.poses import pose_vector, seconds
from safe_ros.ros.robot.inbox import MatchingInbox, full_name
from safe_ros.ros.robot.placement import QUEUE, Placement
from safe_ros.settings.sensors import SensorSetup

STATIC_QUEUE = 100  # messages


def tf_topics(node: Node, sensor_topic: str) -> list[str]:
    """Where a robot's TF may be, likeliest first: in the node's namespace, the sensor's, or `/`."""
    namespaces = PurePosixPath(full_name(node, sensor_topic)).parents
    by_full_name: dict[str, str] = {}
    for topic in ("tf", *(str(namespace / "tf") for namespace in namespaces)):
        by_full_name.setdefault(full_name(node, topic), topic)
    return list(by_full_name.values())


class _Tree:
    """One TF topic, with its static twin."""

    def __init__(self, node: Node, topic: str, on_bad: Callable[[str], None]) -> None:
        self.graph, self._on_bad = FrameGraph(), on_bad
        moving, static = (functools.partial(self._add, lasting) for lasting in (False, True))
        self.inboxes = (
            MatchingInbox(node, TFMessage, topic, QUEUE, moving),
            MatchingInbox(node, TFMessage, f"{topic}_static", STATIC_QUEUE, static, latched=True),
        )
        self.topic = self.inboxes[0].topic

    @property
    def heard(self) -> bool:
        return any(inbox.received for inbox in self.inboxes)

    def _add(self, static: bool, message: TFMessage) -> None:
        for link in message.transforms:
            stamp = None if static else seconds(link.header.stamp)
            try:
                vector = pose_vector(link.transform.translation, link.transform.rotation)
                self.graph.add(link.header.frame_id, link.child_frame_id, stamp, vector)
            except InputError as error:
                self._on_bad(f"{self.topic}, frame '{link.child_frame_id}': {error}")


class TfPoses:
    """Uses the first of `topics` on which anything has been published.

    The robot's `own` fixed frame, if it has one, replaces the `team`'s, under any prefix.
    """

    def __init__(
        self,
        node: Node,
        topics: Sequence[str],
        team: str,
        own: str | None,
        start: np.ndarray,
        on_bad: Callable[[str], None],
    ) -> None:
        self._team, self._own = team, own and own.lstrip("/")
        self._start, self._namespace = start, node.get_namespace()
        self._trees = [_Tree(node, topic, on_bad) for topic in topics]

    @property
    def inboxes(self) -> Sequence[MatchingInbox]:
        return [inbox for tree in self._trees for inbox in tree.inboxes]

    def place(self, header: Header, sensor: SensorSetup, later: float = 0) -> Placement | None:
        graph, stamp, fixed = self._tree().graph, _stamp(header, sensor), self._fixed(header)
        stamp = None if stamp is None else stamp + later
        pose = graph.lookup(fixed, header.frame_id, stamp)
        if pose is None:
            return None
        correction = (
            None if later or stamp is None else graph.correction(fixed, header.frame_id, stamp)
        )
        base = graph.base_in(header.frame_id)
        placement = Placement(self._start @ pose, base=base, correction=correction)
        if stamp is None or sensor.kind != "points":
            return placement
        viewpoint = graph.viewpoint(fixed, header.frame_id, stamp, self._namespace)
        return None if viewpoint is None else placement._replace(viewpoint=self._start @ viewpoint)

    def newest(self, header: Header) -> tuple[float, str]:
        return self._tree().graph.newest_odometry(self._fixed(header), header.frame_id)

    def missing(self, header: Header, sensor: SensorSetup) -> str:
        tree = self._tree()
        why = tree.graph.missing(self._fixed(header), header.frame_id, _stamp(header, sensor))
        if tree.heard:
            return f"{why} (on {tree.topic})"
        topics = " or ".join(tree.topic for tree in self._trees)
        return f"{why} (nothing is arriving on {topics}; pose.tf_topic names another topic)"

    def base(self, header: Header, sensor: SensorSetup) -> np.ndarray | None:
        graph, prefix = self._tree().graph, header.frame_id.rpartition("/")[0]
        fixed = self._fixed(header)
        body = graph.body_for(fixed, fixed, f"{self._namespace}/{prefix}")
        pose = graph.lookup(fixed, body, None) if body else None
        return None if pose is None else self._start @ pose

    def _fixed(self, header: Header) -> str:
        if not self._own:
            return self._team
        return self._tree().graph.own_frame(self._own, header.frame_id, self._namespace)

    def _tree(self) -> _Tree:
        """Less likely topics are dropped for good, as `/tf` may carry a whole team's transforms."""
        while any(tree.heard for tree in self._trees[:-1]):
            for inbox in self._trees.pop().inboxes:
                inbox.close()
        return self._trees[-1]


def _stamp(header: Header, sensor: SensorSetup) -> float | None:
    """A latched map may be far older than any transform that is kept."""
    return None if sensor.kind == "local_map" else seconds(header.stamp)
