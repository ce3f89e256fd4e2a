"""Which of a bag's transforms place a sensor, when several robots' TF and odometry are in it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import BASE_FRAMES, FrameGraph, is_localised
from safe_ros.fleet.intake.poses import pose_vector, seconds
from safe_ros.offline.bags.storage import OLD_TF, TF, Bag

ODOMETRY = "nav_msgs/msg/Odometry"
POSE_TYPES = TF, OLD_TF, ODOMETRY


class Link(NamedTuple):
    topic: str
    parent: str
    child: str


@dataclass
class Sample:
    """What a whole bag says of one link."""

    stamp: float | None  # of the first message; None if it is static
    vector: np.ndarray
    changes: bool = False


Links = dict[Link, Sample]


def namespace(topic: str) -> str:
    return ("/" + topic.lstrip("/")).rpartition("/")[0] + "/"


def transforms_in(topic: str, message: Any) -> Iterator[tuple[Link, float | None, np.ndarray]]:
    """Of a TFMessage or an Odometry. As in tf2, one that is not valid is passed over."""
    if hasattr(message, "transforms"):
        parts = [(t, t.transform.translation, t.transform.rotation) for t in message.transforms]
    else:
        parts = [(message, message.pose.pose.position, message.pose.pose.orientation)]
    for part, position, orientation in parts:
        stamp = None if topic.endswith("tf_static") else seconds(part.header.stamp)
        parent, child = part.header.frame_id.lstrip("/"), part.child_frame_id.lstrip("/")
        with contextlib.suppress(InputError):
            yield (
                Link(topic, parent, child or "base_link"),
                stamp,
                pose_vector(position, orientation),
            )


def graph_of(links: Links) -> FrameGraph:
    """How the frames are joined. Its poses are only the first of each."""
    graph = FrameGraph()
    for link, sample in links.items():
        graph.add(link.parent, link.child, None if sample.stamp is None else 0, sample.vector)
    return graph


class Survey:
    """Every link in a bag's TF. All of it is read, since a robot may be localised late."""

    def __init__(self, bag: Bag) -> None:
        self._bag = bag
        topics = bag.topics(TF, OLD_TF)
        topics = [t for t in topics if t.rpartition("/")[2] in ("tf", "tf_static")] or topics
        self._links: Links = {}
        for topic, _, message in bag.messages(topics, TF, OLD_TF):
            for link, stamp, vector in transforms_in(topic, message):
                sample = self._links.setdefault(link, Sample(stamp, vector))
                sample.changes = sample.changes or sample.vector.tolist() != vector.tolist()
        # ROS 1 repeats static transforms on tf, some seldom, and some by another clock.
        for link, sample in self._links.items():
            if not sample.changes and not link.child.endswith(BASE_FRAMES):
                sample.stamp = None

    def links_for(self, topic: str, other_sensors: Iterable[str]) -> Links:
        """TF from the topic's own namespace, and for the rest from those around it."""
        spaces = {namespace(link.topic) for link in self._links}
        chosen = [space for space in spaces if namespace(topic).startswith(space)]
        chosen.sort(key=len, reverse=True)
        taken = {s for s in spaces for other in other_sensors if namespace(other).startswith(s)}
        if len(spare := spaces - taken - set(chosen)) == 1 and chosen in ([], ["/"]):
            chosen += spare  # TF is under a namespace, and the sensor's topic is not
        links: Links = {}
        for space in chosen:
            placed = {link.child for link in links}
            links |= {
                link: sample
                for link, sample in self._links.items()
                if namespace(link.topic) == space and link.child not in placed
            }
        return links

    def odometry_for(self, topic: str, other_sensors: Iterable[str]) -> Links:
        """The link of the one Odometry topic that goes with a sensor, if there is one."""
        topics = self._odometry_topics(topic, other_sensors)
        topics = [t for t in topics if t.rpartition("/")[2] == "odom"] or topics
        return self._first_link(topics[0]) if len(topics) == 1 else {}

    def localisation_for(
        self, topic: str, other_sensors: Iterable[str], joined: list[str]
    ) -> Links:
        """The link of the one Odometry topic that puts one of the `joined` frames on the map.

        One that names no child frame is passed over: a GPS's does that, and has no heading.
        """

        def localises(message: Any) -> bool:
            child = message.child_frame_id.lstrip("/")
            return is_localised(message.header.frame_id) and bool(child) and child in joined

        topics = self._odometry_topics(topic, other_sensors)
        found = [links for name in topics if (links := self._first_link(name, localises))]
        return found[0] if len(found) == 1 else {}

    def _odometry_topics(self, topic: str, other_sensors: Iterable[str]) -> list[str]:
        topics = self._bag.topics(ODOMETRY)
        if own := [t for t in topics if namespace(topic).startswith(namespace(t))]:
            return [t for t in own if namespace(t) == max(map(namespace, own), key=len)]
        # Such as /tb3_0/diff_drive/odom, but not another robot's.
        others = {outermost(other) for other in other_sensors} - {outermost(topic)}
        beside = [t for t in topics if outermost(t) == outermost(topic)]
        return beside or [t for t in topics if outermost(t) not in others]

    def _first_link(self, topic: str, is_of_use: Callable[[Any], bool] = bool) -> Links:
        for _, _, message in self._bag.messages([topic], ODOMETRY):
            for link, stamp, vector in transforms_in(topic, message):
                return {link: Sample(stamp, vector, changes=True)} if is_of_use(message) else {}
        return {}


def outermost(topic: str) -> str:
    return namespace(topic).split("/")[1]
