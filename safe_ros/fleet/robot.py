"""One moving robot. The node, `replay` and `simulate` are all drivers of this."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Collection, Sequence
from concurrent.futures import Executor

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.weights import Weights
from safe_ros.fleet.consensus import Consensus
from safe_ros.fleet.events import Event
from safe_ros.fleet.extent import Extent
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layered import LayeredMapper
from safe_ros.fleet.layers.batches import Backlog
from safe_ros.fleet.layers.clock import SETTLING, Clock, Tick
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.limit import Limit
from safe_ros.fleet.mapper import Mapper
from safe_ros.fleet.poses.leaps import MOVES, Leaps, Step
from safe_ros.fleet.poses.slip_record import SlipRecord
from safe_ros.fleet.status import Status
from safe_ros.fleet.sync.links import Links
from safe_ros.grid.field_map import FieldMap, Grid, SparseMap
from safe_ros.grid.tiles import bounds
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import local_weights

MAX_NEWS = 1000  # events that wait to be logged


class Robot:
    """Measurements and packets in; packets, a map and a status out.

    `neighbours` are names and patterns; `hear` counts the names, and then those that it has met.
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
        self._neighbours, self._background = neighbours, background
        self.maps: dict[int, Observation] = {}  # the last of each sensor that gives maps
        self._news: deque[Event] = deque(maxlen=MAX_NEWS)
        self.tell = self._news.append
        self._begin(boot % 2**32)

    def start_afresh(self, boot: int) -> None:
        """To its neighbours that is a restart, but they keep their numbers."""
        met = [peer.name for peer in self.links.peers]
        self._begin(boot)
        for neighbour in met:
            self.links.peers.add(neighbour)

    def observe(self, observation: Observation, sensor: int = 0) -> None:
        if observation.replaces:
            self.maps[sensor] = observation
            if self.leaps.is_parked and not self.interest.could_take(observation.window):
                self.leaps.forget()  # a map lies where it says, so the first pose was wrong
                self._move(Step.CORRECT)
            self._queue(observation, sensor)
            return
        tick, maps = self.clock.tick, [each.window for each in self.maps.values()]
        was_away, step = self.leaps.is_away(tick), self.leaps.judge(observation, sensor, maps, tick)
        if step == Step.WAIT:
            self._news += [Event(self.leaps.why)] * (not was_away)
            return
        if step != Step.TAKE:
            self._move(step)
        for each in self.leaps.take(observation, sensor, step):
            self._queue(each, sensor)

    def hear(self, neighbour: int, data: bytes | memoryview) -> None:
        self.links.hear(neighbour, memoryview(data))

    def step(self, elapsed: float) -> list[bytes]:
        """Take one round, `elapsed` seconds after the last, and return the packets to publish."""
        tick = self.links.begin_round(elapsed)
        self._take_in(tick)
        if self.slips.pose_is_refuted or self.leaps.is_away(tick):  # it is not where it seems
            self.footprint.lift()
        statement = self.mapper.update(self.links.sources(), tick)
        if tick.round % SETTLING == 0 and not self.interest.fixed:
            self._shrink(bounds(self.mapper.ground()) | self.mapper.known())
        return self.links.packets(statement, elapsed)

    def reset(self, gone: Collection[int] = ()) -> None:
        """Withdraw all that this robot's own sensors have seen, here and from the team.

        Served and SLAM maps stay, but for those of the sensors that are `gone`.
        """
        if not self.links.channel.screened:
            raise InputError(f"{self.config.estimator.name} cannot tell whose readings are whose")
        self.maps = {sensor: seen for sensor, seen in self.maps.items() if sensor not in gone}
        if self.leaps.is_away(self.clock.tick):  # the user has said that it is to map there
            self._shrink(NOWHERE)
        self._clear(self.mapper.map_grounds().keys() - gone)
        self.leaps.forget()
        self.links.history.retire_all(peer.name for peer in self.links.peers)

    def stand_at(self, x: float, y: float) -> None:
        """Have the map cover that place and hide the robot's body, so that Nav2 can plan."""
        row, col = self.grid.to_cells(np.array([x, y])).tolist()
        self._extent.include(math.floor(row), math.floor(col))
        self.footprint.move_to(row, col)

    def retune(self, config: Config) -> None:
        """Take up a new bandwidth or deadline."""
        self.config = config
        self.links.retune(config)

    @property
    def revision(self) -> object:
        """Changes whenever `map` or `disputed` may have."""
        return self.clock.boot, self.mapper.revision, self._extent.revision

    @property
    def progress(self) -> object:
        """Changes whenever it has learnt something that a checkpoint should keep."""
        return self.revision, self.mapper.progress, self.limit.error

    def map(self) -> FieldMap:
        window = self._extent.window(self.mapper)
        return SparseMap(self.mapper.values(window), window, self.grid).dense()

    def grids(self) -> tuple[SparseMap, SparseMap]:
        """The map and its disputes, as they are published: with room to grow."""
        needed = self._extent.window(self.mapper)
        window = self._extent.published(needed)
        disputes = SparseMap(self.mapper.disputed(needed), window, self.grid, blank=0)
        return SparseMap(self.mapper.values(needed), window, self.grid), disputes

    def own_map(self) -> FieldMap:
        """What this robot's own sensors have seen."""
        window = self.interest.window
        return FieldMap(self.mapper.own_values(window), window, self.grid).cropped()

    def errors(self) -> list[str]:
        """Why its map is not whole."""
        stuck = self.leaps.is_stuck(self.clock.tick)
        return list(filter(None, [self.limit.error, self.leaps.why * stuck]))

    def status(self) -> Status:
        tick, leaps, peers = self.clock.tick, self.leaps, self.links.peers
        left_out = {
            "wrong pose": self.slips.dropped,
            "beyond interest.max_cells": self.limit.cropped,
        }
        away = [leaps.why] * (leaps.is_away(tick) and not leaps.is_stuck(tick))
        status = Status(
            round=self.clock.rounds,
            silent=peers.silent(),
            neighbours=peers.names(),
            near=peers.names(near=True),
            dropped=self.links.dropped + leaps.left_out + Counter(left_out),
            warnings=(*self.slips.warnings(tick), *away, *self.links.warnings()),
        )
        return self.mapper.status(status)

    def news(self) -> list[Event]:
        """What there has been to `tell` since the last call."""
        return [self._news.popleft() for _ in range(len(self._news))]

    def _begin(self, boot: int) -> None:
        name, config = self.name, self.config
        self.clock = Clock(boot, config.rate)
        self.interest = interest = Interest(config.interest, self.grid)
        self.links = links = Links(name, self._neighbours, config, self.clock, interest)
        self.slips, self.leaps = SlipRecord(self.tell), Leaps(interest, self.grid)
        self.limit, self._extent = Limit(interest), Extent(interest, self.grid)
        self._backlog = Backlog()
        weights, layered = _weights(config, len(self._neighbours)), links.channel.screened
        body = config.robot_radius * layered, config.estimator.slack
        self.footprint = Footprint(*np.divide(body, config.resolution))
        shared = self.footprint, self.slips, self.tell, self._background
        self.mapper: Mapper = (
            LayeredMapper(name, config, weights, links, *shared)
            if layered
            else Consensus(name, config, weights, links)
        )

    def _queue(self, observation: Observation, sensor: int) -> None:
        self.limit.make_room(observation)
        self._backlog.add(observation, sensor)
        if self._backlog.full:
            self._take_in(self.clock.tick)

    def _take_in(self, tick: Tick) -> None:
        self.mapper.add(self.limit.applied(self._backlog.take(), self.mapper.ground), tick)

    def _move(self, step: Step) -> None:
        """Begin the map again elsewhere. Unless it came of a wrong pose, the old one is kept."""
        if step == Step.MOVE:
            self._take_in(self.clock.tick)
        self._shrink(NOWHERE)
        self._clear(self.mapper.map_grounds(), keep_as_history=step == Step.MOVE)
        self.tell(Event(MOVES[step]))

    def _clear(self, spared: Collection[int], keep_as_history: bool = False) -> None:
        """Drop the own readings. Maps are taken again, as one may now fit that did not."""
        self._backlog.take()
        self.mapper.clear(spared, keep_as_history, self.clock.tick)
        self.limit.forget()
        for sensor, observation in self.maps.items():
            self._queue(observation, sensor)

    def _shrink(self, ground: Window) -> None:
        before = self.interest.window
        self.interest.shrink_around(ground)
        if self.interest.window != before:
            self.links.store.narrow()


def _weights(config: Config, neighbours: int) -> Weights:
    weights, lambda_max = local_weights(config.estimator, neighbours), neighbours + 1  # at least
    if neighbours and weights.b and weights.b * lambda_max >= 2:
        raise InputError(f"estimator.b = {weights.b:g} is unstable with {neighbours} neighbours")
    if config.align != "none" and config.estimator.name != "safe_plus":
        raise InputError("pose.align needs estimator.name: safe_plus")
    return weights
