"""Subscriptions that are emptied when their reader is ready.

rclpy's executor spends longer on waking for a message than this node does on mapping a scan. So
messages stay in the middleware's queue, and are taken in batches.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name

from safe_ros.errors import InputError
from safe_ros.ros.messages import best_effort, subscribe

Quality = tuple[ReliabilityPolicy, DurabilityPolicy]
_ANYONE = ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE  # matches every publisher
_RELIABLE = ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE
_LATCHED = ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL
_MAX_PUBLISHERS = 1000
# A node's name is discovered a moment after its publisher. One from outside ROS never has any.
_UNNAMED, NAME_SECONDS = "_NODE_NAME_UNKNOWN_", 10.0
POSE_QUEUE = 1000  # messages
SURVEY_SECONDS = 5.0
HANDOVER_SECONDS = 1.0  # for which an old subscription stays, while the new one is being matched


def full_name(node: Node, topic: str) -> str:
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException as error:
        raise InputError(f"'{topic}' is not a valid topic name") from error
    return node.resolve_topic_name(topic)


class _Unwatched(CallbackGroup):
    """Keeps a subscription out of the executor's wait set."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class _Queue:
    def __init__(
        self, node: Node, kind: type, topic: str, qos: QoSProfile, deliver: Callable[..., None]
    ) -> None:
        self._kind, self._deliver = kind, deliver
        # A mesh's EventsExecutor pays no heed to callback groups, and delivers by itself.
        self.subscription = subscribe(
            node, kind, topic, lambda message: deliver(message, {}), qos, True, _Unwatched()
        )

    def take(self, most: int) -> bool:
        """Deliver up to `most` messages. True if more may be waiting."""
        with self.subscription.handle:
            for _ in range(most):
                taken = self.subscription.handle.take_message(self._kind, False)
                if taken is None:
                    return False
                self._deliver(*taken)
        return True


class Inbox:
    """A best-effort subscription, whose `callback` runs when `take` is called."""

    def __init__(
        self, node: Node, kind: type, topic: str, depth: int, callback: Callable[[Any], None]
    ) -> None:
        self._node, self._depth = node, depth
        self._queue = _Queue(node, kind, topic, best_effort(depth), lambda m, _: callback(m))

    def take(self) -> None:
        self._queue.take(self._depth)

    def close(self) -> None:
        self._node.destroy_subscription(self._queue.subscription)


class MatchingInbox:
    """Subscribes as reliably as each publisher offers, and counts the messages that went missing.

    A large message needs that: sent best effort, it is lost if any of its fragments is. A `latched`
    topic also gets what was published before the node started.
    """

    def __init__(
        self,
        node: Node,
        kind: type,
        topic: str,
        depth: int,
        callback: Callable[[Any], None],
        latched: bool = False,
    ) -> None:
        self.topic = full_name(node, topic)
        self.received = self.lost = 0
        self.mismatch = ""  # names a publisher that no subscription of this type can match
        self.best_effort_publisher = ""
        self._node, self._kind, self._name, self._depth = node, kind, topic, depth
        self._callback, self._latched = callback, latched
        self._queues: dict[Quality, _Queue] = {}
        self._wanted: set[Quality] = set()
        self._publishers = 0
        self._numbers: dict[bytes, int] = {}
        self._recent: dict[tuple[int, int], None] = {}
        self._next_survey = 0.0
        self._names_due = 0.0
        self._listen(set())

    def take(self, most: int | None = None) -> bool:
        """Run the callback on waiting messages. True if `most` left some behind."""
        more = [queue.take(most or self._depth) for queue in self._queues.values()]
        return any(more)

    def watch(self) -> None:
        """Follow the publishers as they come and go."""
        changed = self._node.count_publishers(self.topic) != self._publishers
        if changed or time.monotonic() > self._next_survey:
            self._survey()

    def close(self) -> None:
        while self._queues:
            self._node.destroy_subscription(self._queues.popitem()[1].subscription)

    def _survey(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._name)
        changed = len(publishers) != self._publishers
        if changed:
            self._publishers, self._numbers = len(publishers), {}
            self._names_due = time.monotonic() + NAME_SECONDS
        ours = f"{self._kind.__module__.partition('.')[0]}/msg/{self._kind.__name__}"
        self.mismatch = self.best_effort_publisher = ""
        offered, names_to_come = set(), False
        for publisher in publishers:
            name = f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
            if publisher.node_name == _UNNAMED:
                name = "a publisher" if time.monotonic() > self._names_due else ""
                names_to_come |= not name
            if publisher.topic_type != ours:
                if name:
                    self.mismatch = f"{name} publishes {publisher.topic_type} there, not {ours}"
                continue
            offered.add(quality := self._quality_for(publisher.qos_profile))
            if quality[0] == ReliabilityPolicy.BEST_EFFORT:
                self.best_effort_publisher = name
        self._listen(offered)
        settled = self._queues.keys() == self._wanted and not (changed or names_to_come)
        self._next_survey = time.monotonic() + (SURVEY_SECONDS if settled else HANDOVER_SECONDS)

    def _quality_for(self, offer: QoSProfile) -> Quality:
        reliability, durability = _ANYONE
        if offer.reliability == ReliabilityPolicy.RELIABLE:
            reliability = offer.reliability
        if self._latched and offer.durability == DurabilityPolicy.TRANSIENT_LOCAL:
            durability = offer.durability
        return reliability, durability

    def _listen(self, offered: set[Quality]) -> None:
        # A map may be published only once, so every subscription for it must be there beforehand.
        wanted = offered or ({_ANYONE, _RELIABLE, _LATCHED} if self._latched else {_ANYONE})
        for quality in self._queues.keys() - wanted - self._wanted:
            self._queues[quality].take(self._depth)
            self._node.destroy_subscription(self._queues.pop(quality).subscription)
        for quality in wanted - self._queues.keys():
            qos = QoSProfile(depth=self._depth, reliability=quality[0], durability=quality[1])
            self._queues[quality] = _Queue(self._node, self._kind, self._name, qos, self._deliver)
        self._wanted = wanted

    def _deliver(self, message: Any, info: Mapping[str, Any]) -> None:
        number = info.get("publication_sequence_number") or 0  # Humble gives none
        if sent := info.get("source_timestamp"):
            if (sent, number) in self._recent:  # through another of the subscriptions
                return
            self._recent[sent, number] = None
            if len(self._recent) > 2 * self._depth:
                del self._recent[next(iter(self._recent))]
        if number:
            self._count_gap(info.get("publisher_gid"), number)
        self.received += 1
        self._callback(message)

    def _count_gap(self, publisher: Mapping[str, bytes] | None, number: int) -> None:
        # Before Kilted a message does not name its publisher, so only a lone one can be followed.
        if len(self._queues) > 1 or len(self._numbers) > _MAX_PUBLISHERS:
            self._numbers.clear()
        elif publisher or self._publishers == 1:
            key = publisher["data"] if publisher else b""
            self.lost += max(0, number - self._numbers.get(key, number) - 1)
            self._numbers[key] = number
