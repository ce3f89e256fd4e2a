"""Drives a robot that has a real sensor: measurements as they come, rounds at a set rate."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from safe_ros.grid.field_map import Grid
from safe_ros.protocol.wire import TILES, Channel
from safe_ros.robot.gossip import Gossip
from safe_ros.ros.messages import best_effort, bytes_publisher, steady_clock, subscribe
from safe_ros.ros.parameters import declare
from safe_ros.ros.robot.inputs import SensorInput
from safe_ros.ros.robot.storage import Storage
from safe_ros.settings.robot import RoamingSettings, RobotSettings, roaming_mapper

QUEUE = 200  # packets


class SensorDriver:
    def __init__(self, node: Node, robot: RobotSettings, topics: list[str], lean: bool) -> None:
        settings = declare(node, RoamingSettings)
        rate, frame = settings.rate, robot.frame.lstrip("/")
        self.grid = Grid(robot.resolution)
        self.on_round: Callable[[], None] = lambda: None
        self._node, self._simulated = node, node.get_parameter("use_sim_time").value
        clock = node.get_clock() if self._simulated else steady_clock()

        self._mapper = mapper = roaming_mapper(
            node.get_namespace(),
            len(topics),
            robot.estimator,
            robot.resolution,
            settings.interest,
            math.ceil(settings.memory * rate),
        )
        self.exchange = Gossip(
            mapper,
            Channel.of(TILES, robot.estimator.name, frame, self.grid),
            len(topics),
            deadline=max(2, math.ceil(robot.deadline * rate)),
            budget=int(settings.bandwidth / rate),
        )
        self.storage = Storage(node, settings.files, mapper, frame, self.grid, clock)
        self._cropped = self._polls = 0
        self._unheard = dict(enumerate(topics))
        self._input = SensorInput(node, robot, settings, mapper.observe)

        # Best effort: a retransmitted packet would be stale, and the tiles come round again.
        self._publish = bytes_publisher(node, "estimate", best_effort(QUEUE), lean)
        for index, topic in enumerate(topics):
            hear = functools.partial(self._hear, index)
            subscribe(node, UInt8MultiArray, topic, hear, best_effort(QUEUE), lean)
        node.create_timer(1 / rate, self._step, clock=clock)
        node.create_timer(0.2, self._poll, clock=steady_clock())

    @property
    def dropped(self) -> Counter[str]:
        return self._input.dropped + Counter({"beyond interest.max_cells": self._mapper.cropped})

    @property
    def position(self) -> list[float]:
        return self._input.position

    def unheard(self) -> list[str]:
        return [topic.removesuffix("/estimate") for topic in self._unheard.values()]

    def errors(self) -> list[str]:
        return [self.storage.error] if self.storage.error else []

    def warnings(self) -> list[str]:
        return self._input.warnings()

    def _poll(self) -> None:
        self._polls += 1
        if self._simulated and self._polls > 15 and not self._node.get_clock().now().nanoseconds:
            self._input.complain("use_sim_time is set, but nothing is arriving on /clock")
        elif self._mapper.cropped > self._cropped:
            self._cropped = self._mapper.cropped
            self._input.complain(
                "measurements lie too far from the map to fit in interest.max_cells; "
                "if the pose has jumped, start this node after localising"
            )
        self._input.poll()

    def _hear(self, index: int, message: UInt8MultiArray) -> None:
        self._unheard.pop(index, None)
        self.exchange.hear(index, memoryview(message.data))

    def _step(self) -> None:
        for packet in self.exchange.step():
            self._publish(packet)
        self.on_round()
