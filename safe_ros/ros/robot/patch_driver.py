"""Drives a robot whose input is a camera patch on the grid, in lockstep with its neighbours."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import UInt8MultiArray

from safe_ros.cameras.mapper import FixedMapper
from safe_ros.cameras.wiring import Footprint
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.protocol.lockstep import TICKS_PER_DEADLINE, Lockstep
from safe_ros.protocol.wire import SNAPSHOT, Channel
from safe_ros.robot.status import Status
from safe_ros.ros.messages import best_effort, bytes_publisher, latched, steady_clock, subscribe
from safe_ros.ros.parameters import declare
from safe_ros.settings.robot import PatchSettings, RobotSettings, local_weights

HISTORY = 3  # messages; a neighbour is at most one round ahead or behind


class PatchDriver:
    def __init__(self, node: Node, robot: RobotSettings, topics: list[str], lean: bool) -> None:
        patch = declare(node, PatchSettings, "patch.")
        self.grid = Grid(robot.resolution, patch.origin, patch.grid_rows)
        self.position = self.grid.to_metres(np.array(patch.position) + 0.5).tolist()
        self.dropped: Counter[str] = Counter()
        self._view = Window(*patch.view)

        method = robot.estimator.name
        weights = local_weights(robot.estimator, len(topics))
        footprint = Footprint(Window(*patch.interest), self._view)
        mapper = FixedMapper(method, weights, [footprint], np.array([patch.identity]), len(topics))
        self._mapper, self._interest = mapper, footprint.interest
        self._neighbours = [topic.removesuffix("/estimate") for topic in topics]
        tick = robot.deadline / TICKS_PER_DEADLINE
        self.exchange = Lockstep(
            mapper,
            Channel.of(SNAPSHOT, method, robot.frame.lstrip("/"), self.grid),
            len(topics),
            patch.rounds,
            math.ceil(patch.join_timeout / tick),
            bytes_publisher(node, "estimate", latched(HISTORY), lean),
        )
        for index, topic in enumerate(topics):
            hear = functools.partial(self._hear, index)
            subscribe(node, UInt8MultiArray, topic, hear, latched(HISTORY), lean)
        subscribe(node, Image, "patch", self._measure, best_effort(5), lean)
        node.create_timer(tick, self.exchange.tick, clock=steady_clock())

    def status(self) -> Status:
        def named(chosen: Iterable[bool]) -> tuple[str, ...]:
            return tuple(itertools.compress(self._neighbours, chosen))

        exchange, mapper = self.exchange, self._mapper
        return Status(
            round=exchange.round,
            flagged=bool(mapper.flagged[0]),
            silent=named(exchange.silent),
            contradicts=named(mapper.contradicts),
            dropped=exchange.dropped + self.dropped + Counter({"sensor values": mapper.rejected}),
            warnings=tuple(self.warnings()),
        )

    def map(self) -> FieldMap:
        return FieldMap(self._mapper.estimates()[0], self._interest, self.grid)

    def unheard(self) -> list[str]:
        return list(itertools.compress(self._neighbours, self.exchange.unheard))

    def errors(self) -> list[str]:
        return []

    def warnings(self) -> list[str]:
        return ["no frames on patch"] if self.exchange.starved else []

    def _hear(self, index: int, message: UInt8MultiArray) -> None:
        self.exchange.hear(index, memoryview(message.data))

    def _measure(self, image: Image) -> None:
        rows, cols = self._view.shape
        layout = image.encoding, image.height, image.width, image.step, len(image.data)
        if layout != ("32FC1", rows, cols, 4 * cols, 4 * rows * cols):
            self.dropped["bad measurement"] += 1
            return
        frame = np.frombuffer(image.data, ">f4" if image.is_bigendian else "<f4")
        self.exchange.measure(frame.astype(np.float32, copy=False))
