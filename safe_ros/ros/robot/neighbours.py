"""The topics between real robots: estimates for near neighbours, a heartbeat for the others."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import PACKET_BYTES
from safe_ros.ros.messages import best_effort, bytes_publisher
from safe_ros.ros.robot.inbox import Inbox

QUEUE, MAX_QUEUE = 200, 4000  # packets; between these, a link's holds two rounds of them
HEARTBEAT_QUEUE = 4
SURVEY_SECONDS = 1.0  # between two looks at the heartbeats, and for robots that match a pattern

Rewrite = Callable[[list[bytes]], list[bytes]]


class NeighbourTopics:
    """Best effort: a retransmitted packet would be stale, and lost tiles are sent again."""

    def __init__(self, node: Node, robot: Robot) -> None:
        self._node, self._robot = node, robot
        two_rounds = 2 * robot.config.bandwidth / robot.config.rate / PACKET_BYTES
        self._depth = min(max(QUEUE, int(two_rounds)), MAX_QUEUE)
        self._estimates = bytes_publisher(node, "estimate", best_effort(QUEUE), lean=True)
        self._heartbeats = bytes_publisher(node, "estimate/heartbeat", best_effort(1), lean=True)
        self._topic = node.resolve_topic_name("estimate")
        self._near: dict[int, Inbox] = {}  # by the neighbour's number
        self._far: dict[int, Inbox] = {}
        self._surveyed = -math.inf
        self._subscribe()

    def take(self) -> None:
        """Hand the robot what has come."""
        for inbox in self._near.values():
            inbox.take()
        if time.monotonic() - self._surveyed >= SURVEY_SECONDS:
            self._surveyed = time.monotonic()
            for inbox in self._far.values():
                inbox.take()
            self._robot.links.subscribers = self._node.count_subscribers(self._topic)
            if self._robot.links.peers.patterns:
                self._discover()

    def send(self, packets: list[bytes], rewrite: Rewrite) -> None:
        """End a round. Only a simulated forger's `rewrite` changes anything."""
        for packet in rewrite(packets):
            self._estimates(packet)
        if heartbeat := self._robot.links.rare_heartbeat:
            for packet in rewrite([heartbeat]):
                self._heartbeats(packet)
        self._subscribe()

    def _discover(self) -> None:
        for topic, _ in self._node.get_topic_names_and_types():
            namespace, _, name = topic.rpartition("/")
            # A topic is listed as soon as anyone subscribes to it.
            unmet = name == "estimate" and self._robot.links.peers.would_add(namespace)
            if unmet and self._node.count_publishers(topic):
                self._robot.links.peers.add(namespace)

    def _subscribe(self) -> None:
        for index, peer in enumerate(self._robot.links.peers):
            new, old = (self._near, self._far) if peer.near else (self._far, self._near)
            if index not in new:
                topic = f"{peer.name}/estimate" + "/heartbeat" * (not peer.near)
                depth = self._depth if peer.near else HEARTBEAT_QUEUE
                hear = functools.partial(self._hear, index)
                new[index] = Inbox(self._node, UInt8MultiArray, topic, depth, hear)
                if index in old:
                    old.pop(index).close()

    def _hear(self, index: int, message: UInt8MultiArray) -> None:
        self._robot.hear(index, memoryview(message.data))
