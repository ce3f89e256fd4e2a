"""A roaming mapper and its gossip, behind the calls that the node makes."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from safe_ros.files import checkpoint
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.protocol.wire import TILES, Channel
from safe_ros.robot.config import Config
from safe_ros.robot.gossip import Gossip
from safe_ros.robot.status import Status
from safe_ros.sensors.observation import Observation
from safe_ros.settings.robot import roaming_mapper
from safe_ros.trust.agreement import CONTRADICT


class Robot:
    def __init__(self, name: str, neighbours: Sequence[str], config: Config, boot: int) -> None:
        self.config, self._names, self._grid = config, neighbours, Grid(config.resolution)
        memory, count = math.ceil(config.memory * config.rate), len(neighbours)
        self.mapper = roaming_mapper(
            name, count, config.estimator, config.resolution, config.interest, memory
        )
        self._gossip = Gossip(
            self.mapper,
            Channel.of(TILES, config.estimator.name, config.frame, self._grid),
            count,
            deadline=max(2, math.ceil(config.deadline * config.rate)),
            budget=int(config.bandwidth / config.rate),
        )

    @property
    def revision(self) -> int:
        return self._gossip.round

    def observe(self, observation: Observation, sensor: int) -> None:
        self.mapper.observe(observation)

    def stand_at(self, x: float, y: float) -> None:
        pass

    def retune(self, config: Config) -> None:
        pass

    def news(self) -> list[str]:
        return []

    def hear(self, index: int, data: memoryview) -> None:
        self._gossip.hear(index, data)

    def step(self, elapsed: float) -> list[bytes]:
        return list(self._gossip.step())

    def map(self) -> FieldMap:
        return FieldMap(self.mapper.estimates()[0], self.mapper.window, self._grid).cropped()

    def disputed(self) -> FieldMap:
        known = self.map()
        return known._replace(values=known.values * 0)

    def status(self) -> Status:
        mapper = self.mapper
        against = mapper.screening.trust.verdicts == CONTRADICT if mapper.screening else ()
        return Status(
            self._gossip.round,
            bool(mapper.flagged[0]),
            tuple(itertools.compress(self._names, self._gossip.silent)),
            tuple(itertools.compress(self._names, against)),
            dropped=self._gossip.dropped + Counter({"beyond interest.max_cells": mapper.cropped}),
        )


def save_checkpoint(path: Path, robot: Robot) -> None:
    checkpoint.save_checkpoint(path, robot.mapper, robot.config.frame, robot.config.resolution)


def load_checkpoint(path: Path, robot: Robot) -> None:
    checkpoint.load_checkpoint(path, robot.mapper, robot.config.frame, robot.config.resolution)
