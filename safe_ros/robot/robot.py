"""One moving robot. The node, `replay`, `merge` and `simulate` are all drivers of this."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from safe_ros.alignment.live import LiveFrames
from safe_ros.errors import InputError
from safe_ros.estimation.weights import Weights
from safe_ros.events import Event
from safe_ros.fusion.consensus import Consensus
from safe_ros.fusion.footprint import Footprint
from safe_ros.fusion.fused_map import FusedMap
from safe_ros.fusion.seams import copy_tolerance
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.layers.batches import Backlog
from safe_ros.layers.clock import Clock, Tick
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import clearing_radius
from safe_ros.layers.local_layers import LocalLayers
from safe_ros.layers.source import Source
from safe_ros.legacy.neighbours_v1 import Version1Links, is_version_1
from safe_ros.robot.extent import Extent
from safe_ros.robot.pose_check import PoseCheck
from safe_ros.robot.slip_record import SlipRecord
from safe_ros.robot.status import Status, dispute_warnings
from safe_ros.robot.storey import Storey
from safe_ros.robot.upkeep import Upkeep
from safe_ros.sensors.observation import Observation
from safe_ros.settings.config import Config
from safe_ros.settings.robot import local_weights
from safe_ros.sync.links import Links
from safe_ros.trust.monitor import TrustMonitor, believe_live_neighbours
from safe_ros.trust.report import TrustReport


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
        self._neighbours, self._boot, self._background = neighbours, boot % 2**32, background
        self.start_afresh()

    def start_afresh(self) -> None:
        name, neighbours, config = self.name, self._neighbours, self.config
        self.clock = Clock(self._boot, config.rate)
        self.interest = interest = Interest(config.interest, self.grid)
        self.links = Links(name, neighbours, config, self.clock, interest)
        radius = clearing_radius(config.estimator.slack, config.resolution)
        aligns = config.align != "none"
        self.frames = (
            LiveFrames(name, config.align, self.grid, radius, self._background) if aligns else None
        )
        self.local: LocalLayers | Consensus
        self.fusion: FusedMap | Consensus
        self.monitor: TrustMonitor | None = None
        self._upkeep: Upkeep | None = None
        self._pose_check: PoseCheck | None = None
        self.slips, self.storey = SlipRecord(), Storey()
        weights, method = _weights(config, len(neighbours)), config.estimator.name
        body = config.robot_radius if method == "safe_plus" else 0
        self.footprint = Footprint(*np.divide((body, config.estimator.slack), config.resolution))
        if method == "safe_plus":
            self.local = LocalLayers(name, config, interest, radius)
            self._pose_check = PoseCheck(self.local, self.grid, radius, self.slips)
            self.monitor = TrustMonitor(name, config, self.clock.tick)
            tolerance = copy_tolerance(radius, config.resolution, aligns or config.prealigned)
            self.fusion = FusedMap(interest, radius, tolerance, weights, self.footprint)
            self._upkeep = Upkeep(name, self.links, self.fusion)
        else:  # the paper's estimators keep readings and estimate together, and judge nobody
            self.local = self.fusion = Consensus(interest, weights, method == "safe", config.memory)
        self.trust = TrustReport()
        self._version_1 = Version1Links(name, self.links, self.local, self.fusion, radius)
        self._backlog, self._extent = Backlog(), Extent(interest, self.grid)
        self._cropped = 0
        self._news: list[Event] = []

    def observe(self, observation: Observation, sensor: int = 0) -> None:
        was_away = self.storey.is_away(self.clock.tick)
        if not self.storey.admits(observation, self.clock.tick):
            self._news += [Event(self.storey.why)] * (not was_away)
            return
        self._cropped += not self.interest.grow_around(observation.window)
        self._backlog.add(observation, sensor)
        if self._backlog.full:
            self._take_in(self.clock.tick)

    def meet(self, name: str) -> None:
        """Take a running robot as the next neighbour, if its name matches a pattern."""
        self.links.peers.add(name)
        if isinstance(self.fusion, Consensus):
            self.fusion.keep_stable(len(self.links.peers))

    def hear(self, neighbour: int, data: bytes | memoryview) -> None:
        reader = self._version_1.read if is_version_1(data) else self.links.read
        self.links.hear(neighbour, memoryview(data), reader)

    def step(self, elapsed: float) -> list[bytes]:
        """Take one round, `elapsed` seconds after the last, and return the packets to publish."""
        tick = self.links.begin_round(elapsed)
        self._take_in(tick)
        self._version_1.digest(tick)
        provisional = self._pose_check.review(self.trust, tick) if self._pose_check else []
        sources = [*self.local.sources(tick), *provisional, *self.links.sources()]
        if self.frames:
            sources = self.frames.place(sources, self.links.leaders(), *self._doubts(), tick)
        self.trust = self._review(sources, tick)
        if self.slips.pose_is_refuted or self.storey.is_away(tick):  # it is not where it seems
            self.footprint.lift()
        self.fusion.update(self.trust, tick)
        if self._upkeep:
            self._upkeep.run(self.trust, tick)
        return self._packets(provisional, elapsed, tick)

    def reset(self) -> None:
        """Withdraw all that this robot's own sensors have said, here and from the team."""
        if not self._pose_check:
            raise InputError(f"{self.config.estimator.name} cannot tell whose readings are whose")
        self._backlog.take()
        self._pose_check.clear()
        self.links.history.withdraw(peer.name for peer in self.links.peers)

    def stand_at(self, x: float, y: float) -> None:
        """Have the map cover that place and hide the robot's body, so that Nav2 can plan."""
        row, col = self.grid.to_cells(np.array([x, y])).tolist()
        self._extent.include(math.floor(row), math.floor(col))
        self.footprint.move_to(row, col)

    def retune(self, config: Config) -> None:
        """Take up a new bandwidth or deadline."""
        self.links.retune(config)

    @property
    def revision(self) -> int:
        """Changes whenever `map` or `disputed` may have."""
        return self.fusion.revision + self._extent.revision

    def map(self) -> FieldMap:
        window = self._extent.window(self.fusion)
        return FieldMap(self.fusion.values(window), window, self.grid)

    def disputed(self) -> FieldMap:
        window = self._extent.window(self.fusion)
        return FieldMap(self.fusion.disputed(window), window, self.grid)

    def grids(self) -> tuple[FieldMap, FieldMap]:
        """The map and its disputes, as they are published: with room to grow."""
        field = self.map()
        window = self._extent.published(field.window)
        return field.on(window), FieldMap(self.fusion.disputed(window), window, self.grid)

    def own_map(self) -> FieldMap:
        """What this robot's own sensors have seen."""
        window = self.interest.window
        return FieldMap(self.local.own_values(window), window, self.grid).cropped()

    def status(self) -> Status:
        trust, frames = self.trust, self.frames
        disputes = dispute_warnings(self.name, trust, self.fusion.disputes(), self.config)
        overflows = (
            f"{name or self.name} has too many old layers, so the smallest was dropped"
            for name in sorted(self.links.store.overflowed)
        )
        dropped = {
            "wrong pose": self.slips.dropped,
            "another storey": self.storey.left_out,
            "beyond interest.max_cells": self._cropped,
        }
        warnings = self.slips.warnings(self.clock.tick)
        warnings += [self.storey.why] * self.storey.is_away(self.clock.tick)
        warnings += frames.warnings if frames else ()
        return Status(
            round=self.clock.tick.team_round,
            flagged=bool(trust.why_flagged),
            silent=self.links.peers.silent(),
            neighbours=self.links.peers.names(),
            near=self.links.peers.names(near=True),
            contradicts=trust.contradicts,
            distrusts=trust.distrusts,
            dropped=self.links.dropped + Counter(dropped),
            why_flagged=trust.why_flagged,
            warnings=(*warnings, *disputes, *overflows),
            frame=frames.frame if frames else Status.frame,
            frame_of=frames.leader if frames else "",
        )

    def news(self) -> list[Event]:
        """The changes of verdict, and of who is placed, since the last call."""
        news, self._news = self._news, []
        news += self.slips.news
        self.slips.news.clear()
        return news + (self.frames.news() if self.frames else [])

    def _take_in(self, tick: Tick) -> None:
        if self.storey.consult(self.trust.believed) and self._pose_check:
            self._backlog.take()
            self._pose_check.clear()
        if self._pose_check:
            self._pose_check.add(self._backlog.take(), self.trust, tick)
        else:
            self.local.add(self._backlog.take(), tick)

    def _doubts(self) -> tuple[set[str], set[str]]:
        """As of the last round: the robots that are distrusted, and those that are contradicted."""
        trust = self.trust
        contradicted = {*trust.suspects, *trust.contradicts} - {self.name}
        return {*trust.distrusts, *[self.name] * trust.lying}, contradicted

    def _review(self, sources: Sequence[Source], tick: Tick) -> TrustReport:
        if self.monitor is None:
            return believe_live_neighbours(sources)
        being_placed = self.frames.being_placed if self.frames else ()
        opinions, listed = self.links.opinions(), len(self.links.peers)
        trust = self.monitor.review(sources, opinions, being_placed, tick, listed)
        self._news += trust.news
        return trust

    def _packets(self, provisional: Sequence[Source], elapsed: float, tick: Tick) -> list[bytes]:
        older, share = self._version_1.packets(self.trust, tick)
        leader, trust = self.frames.leader if self.frames else "", self.trust
        own = self.local.layers, provisional, trust.lying
        return self.links.packets(*own, trust.opinions, leader, elapsed, share) + older


def _weights(config: Config, neighbours: int) -> Weights:
    weights, lambda_max = local_weights(config.estimator, neighbours), neighbours + 1  # at least
    if neighbours and weights.b and weights.b * lambda_max >= 2:
        raise InputError(f"estimator.b = {weights.b:g} is unstable with {neighbours} neighbours")
    if config.align != "none" and config.estimator.name != "safe_plus":
        raise InputError("pose.align needs estimator.name: safe_plus")
    return weights
