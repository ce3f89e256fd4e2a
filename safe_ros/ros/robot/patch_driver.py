"""Drives a robot whose input is a camera patch on the grid, in lockstep with its neighbours."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import UInt8MultiArray

from safe_ros.errors import InputError
from safe_ros.field.cameras.lockstep import TICKS_PER_DEADLINE, Lockstep
from safe_ros.field.cameras.mapper import new_mapper
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.fleet.status import Status
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.ros.messages import (
    FrameReader,
    advertise,
    as_raw,
    best_effort,
    bytes_of,
    latched,
    steady_clock,
    subscribe,
)
from safe_ros.ros.parameters import declare
from safe_ros.settings.robot import MAX_CELLS, PatchSettings, RobotSettings, local_weights
from safe_ros.wire import SNAPSHOT, Channel

HISTORY = 3  # messages; a neighbour is at most one round ahead or behind
UNSURE = (
    "cannot tell which cameras are the majority, so it flags nobody; "
    "while that lasts it runs plain SAFE, and its map may hold lies"
)


class PatchDriver:
    def __init__(self, node: Node, robot: RobotSettings, topics: list[str], lean: bool) -> None:
        patch = declare(node, PatchSettings, "patch.")
        self.grid = Grid(robot.resolution, patch.origin, patch.grid_rows)
        self.position = self.grid.to_metres(np.array(patch.position) + 0.5).tolist()
        self.dropped: Counter[str] = Counter()
        view = Window(*patch.view)
        self._frames = FrameReader(*view.shape)

        method = robot.estimator.name
        weights = local_weights(robot.estimator, len(topics))
        footprint = Footprint(Window(*patch.interest), view)
        team = max(patch.team, len(topics) + 1)
        place = Place(np.array([patch.identity]), np.zeros(len(topics), np.int64), team)
        mapper = new_mapper(method, weights, [footprint], place)
        self._mapper, self._interest = mapper, footprint.interest
        self._neighbours = tuple(topic.removesuffix("/estimate") for topic in topics)
        tick = robot.deadline / TICKS_PER_DEADLINE
        publisher = advertise(node, UInt8MultiArray, "estimate", latched(HISTORY), lean)
        self.exchange = Lockstep(
            mapper,
            Channel.of(SNAPSHOT, method, robot.frame.lstrip("/"), self.grid),
            _footprints(patch, len(topics)),
            patch.rounds,
            math.ceil(patch.join_timeout / tick),
            lambda data: publisher.publish(as_raw(data)),
        )
        for index, topic in enumerate(topics):
            hear = functools.partial(self._hear, index)
            subscribe(node, UInt8MultiArray, topic, hear, latched(HISTORY), lean, raw=True)
        subscribe(node, Image, "patch", self._measure, best_effort(5), lean, raw=True)
        node.create_timer(tick, self.exchange.tick, clock=steady_clock())

    def status(self) -> Status:
        def named(chosen: list[bool]) -> tuple[str, ...]:
            return tuple(itertools.compress(self._neighbours, chosen))

        exchange, mapper = self.exchange, self._mapper
        flagged, contradicts = bool(mapper.flagged[0]), named(mapper.contradicts.tolist())
        return Status(
            round=exchange.round,
            flagged=flagged,
            neighbours=self._neighbours,
            near=self._neighbours,
            silent=named(exchange.silent),
            contradicts=contradicts,
            distrusts=named(mapper.distrusts.tolist()),
            why_flagged=_why_flagged(contradicts) if flagged else "",
            dropped=Counter({**exchange.dropped, **self.dropped, "sensor values": mapper.rejected}),
            warnings=tuple(self.warnings()),
        )

    def map(self) -> FieldMap:
        return FieldMap(self._mapper.estimates()[0], self._interest, self.grid)

    def unheard(self) -> list[str]:
        return list(itertools.compress(self._neighbours, self.exchange.unheard))

    def errors(self) -> list[str]:
        return []

    def warnings(self) -> list[str]:
        return ["no frames on patch"] * self.exchange.starved + [UNSURE] * int(
            self._mapper.unsure[0]
        )

    def _hear(self, index: int, message: bytes) -> None:
        self.exchange.hear(index, bytes_of(message))

    def _measure(self, message: bytes) -> None:
        if (frame := self._frames.read(message)) is None:
            self.dropped["bad measurement"] += 1
        else:
            self.exchange.measure(frame)


def _footprints(patch: PatchSettings, neighbours: int) -> list[Footprint]:
    numbers = patch.neighbour_windows or (patch.interest + patch.view) * neighbours
    if len(numbers) != 8 * neighbours:
        raise InputError("patch.neighbour_windows needs 8 numbers for each neighbour")
    windows = [Window(*numbers[first : first + 4]) for first in range(0, len(numbers), 4)]
    if not all(0 < window.size <= MAX_CELLS for window in windows):
        raise InputError(f"each of patch.neighbour_windows must have 1 to {MAX_CELLS:,} cells")
    return list(map(Footprint, windows[::2], windows[1::2]))


def _why_flagged(contradicts: tuple[str, ...]) -> str:
    if contradicts:
        return f"its camera contradicts {' '.join(contradicts)}, who have more support"
    return "the cameras that agree with it are outvoted, or were until lately"
