"""One moving robot. The node, `replay`, `merge` and `simulate` are all drivers of this."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from safe_ros.alignment.live import LiveFrames
from safe_ros.errors import InputError
from safe_ros.fusion.consensus import Consensus
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.tiles import Key
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.layers.clock import Company, Tick
from safe_ros.layers.interest import Interest
from safe_ros.legacy.neighbours_v1 import planes_for
from safe_ros.robot.placement import as_they_lie
from safe_ros.robot.screened import ScreenedMapper
from safe_ros.robot.speech import Speech
from safe_ros.robot.status import Status
from safe_ros.sensors.observation import Observation
from safe_ros.settings.config import Config
from safe_ros.settings.robot import MAX_SENSORS, local_weights
from safe_ros.sync.links import Links

MAX_WAITING = 32_000_000  # cells of observations; more are taken in without waiting for the round
FOOTING = 0.5  # metres of map round the robot


class Robot:
    """Measurements and packets in; packets, a map and a status out.

    `boot` is a number of 32 bits that differs at every start, by which neighbours tell that the
    robot has restarted. The search for neighbours' frames runs on `background`, if there is one.
    """

    def __init__(
        self,
        name: str,
        neighbours: Sequence[str],
        config: Config,
        boot: int,
        background: Executor | None = None,
    ) -> None:
        self.name, self.config, self.grid = name, config, Grid(config.resolution)
        self.interest = Interest(config.interest, self.grid)
        aligns = config.align != "none"
        self.frames = LiveFrames(name, config.align, self.grid, background) if aligns else None
        self.mapper = _mapper(name, list(neighbours), config)
        reach = self.mapper.reach if isinstance(self.mapper, ScreenedMapper) else None
        self.links = Links(name, neighbours, config, boot % 2**32, self.interest, reach, self._v1)
        self.moment = Tick(0, 0, self.interest.window)
        self._seconds = 0.0
        self._waiting: dict[int, list[Observation]] = defaultdict(list)
        self._waiting_cells = self._cropped = self._moves = 0
        self._footing = NOWHERE
        self._shown = -1, NOWHERE  # the revision for which the map's window was last worked out

    @property
    def revision(self) -> int:
        """Changes whenever `map` or `disputed` may have."""
        return self.mapper.revision + self._moves

    def observe(self, observation: Observation, sensor: int = 0) -> None:
        assert 0 <= sensor < MAX_SENSORS
        if not self.interest.grow_around(observation.window):
            self._cropped += 1
        if observation.replaces:
            self._waiting[sensor].clear()
        self._waiting[sensor].append(observation)
        self._waiting_cells += observation.window.size
        if self._waiting_cells > MAX_WAITING:
            self._take_in()

    def stand_at(self, x: float, y: float) -> None:
        """Have the map cover that place, so that Nav2 can plan from it."""
        row, col = np.floor(self.grid.to_cells(np.array([x, y]))).astype(int).tolist()
        spot = Window(row, col, 1, 1)
        if not (spot & self._footing).size:
            self._footing = spot.padded(math.ceil(FOOTING / self.grid.resolution))
            self._moves += self._footing & self._shown[1] != self._footing

    def hear(self, neighbour: int, data: bytes | memoryview) -> None:
        self.links.hear(neighbour, memoryview(data), self.moment, self.mapper.distrusted)

    def step(self, elapsed: float) -> list[bytes]:
        """Take one round, `elapsed` seconds after the last, and return the packets to publish."""
        self._seconds += elapsed
        self.moment = self.moment._replace(round=self.moment.round + 1, time=int(self._seconds))
        self._take_in()
        company = self.links.begin_round(self.moment)
        speech = self._map_in(company)
        return self.links.say(speech, self.moment, elapsed)

    def retune(self, config: Config) -> None:
        """Take up a new bandwidth or deadline."""
        self.links.retune(config)

    def map(self) -> FieldMap:
        window = self._window()
        return FieldMap(self.mapper.values(window), window, self.grid)

    def disputed(self) -> FieldMap:
        window = self._window()
        return FieldMap(self.mapper.disputed(window), window, self.grid)

    def own_map(self) -> FieldMap:
        """What this robot's own sensors have seen."""
        window = self.interest.window
        return FieldMap(self.mapper.own_values(window), window, self.grid).cropped()

    def status(self) -> Status:
        live = {neighbour.name for neighbour in self.links.neighbours.live}
        plain = Status(
            round=self.links.round,
            silent=tuple(n.name for n in self.links.neighbours if n.name not in live),
            dropped=self.links.dropped + Counter({"beyond interest.max_cells": self._cropped}),
        )
        return self.mapper.judged(self.frames.told(plain) if self.frames else plain)

    def news(self) -> list[str]:
        """The changes of verdict, and of who is placed, since the last call."""
        return self.mapper.news() + (self.frames.news() if self.frames else [])

    def _map_in(self, company: Company) -> Speech:
        if self.frames is None:
            return self.mapper.step(as_they_lie(self.links.archive), company, self.moment)
        assert isinstance(self.mapper, ScreenedMapper)
        stance = self.mapper.stance(self._seconds, company, self.moment)
        placed = self.frames.place(self.links.archive, stance)
        company = company._replace(in_question=self.frames.in_question)
        return self.mapper.step(placed, company, self.moment)._replace(leader=self.frames.leader)

    def _take_in(self) -> None:
        if self.interest.window != self.moment.interest:
            self.moment = self.moment._replace(interest=self.interest.window)
            for mirror in self.links.archive:
                mirror.widen(self.interest.window)
        for sensor, observations in self._waiting.items():
            self.mapper.observe(sensor, observations, self.moment)
        self._waiting.clear()
        self._waiting_cells = 0

    def _window(self) -> Window:
        if self._shown[0] != self.revision:
            window = self.interest.window if self.interest.fixed else self.mapper.known()
            with_robot = window | self._footing
            fits = window.size and with_robot.size <= self.interest.max_cells
            self._shown = self.revision, with_robot if fits and not self.interest.fixed else window
        return self._shown[1]

    def _v1(self, keys: Sequence[Key]) -> np.ndarray:
        return planes_for(*self.mapper.tiles(keys))


def _mapper(name: str, neighbours: list[str], config: Config) -> ScreenedMapper | Consensus:
    weights, method = local_weights(config.estimator, len(neighbours)), config.estimator.name
    lambda_max = len(neighbours) + 1  # at least
    if neighbours and weights.b and weights.b * lambda_max >= 2:
        raise InputError(
            f"estimator.b = {weights.b:g} is unstable with {len(neighbours)} neighbours"
        )
    if method == "safe_plus":
        return ScreenedMapper(name, neighbours, config, weights)
    if config.align != "none":
        raise InputError("pose.align needs estimator.name: safe_plus")
    return Consensus(weights, method == "safe", config.memory)
