"""One moving robot. The node, `replay` and `simulate` are all drivers of this."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.weights import Weights
from safe_ros.fleet.alignment.live import LiveFrames
from safe_ros.fleet.events import Event
from safe_ros.fleet.extent import Extent
from safe_ros.fleet.fusion.consensus import Consensus
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.fusion.seams import copy_tolerance
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.batches import Backlog
from safe_ros.fleet.layers.clock import SETTLING, Clock, Tick
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import Kind, clearing_radius
from safe_ros.fleet.layers.limit import Limit
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.fleet.layers.local_layers import LocalLayers
from safe_ros.fleet.layers.source import Source
from safe_ros.fleet.poses.leaps import MOVES, Leaps, Step
from safe_ros.fleet.poses.pose_check import PoseCheck
from safe_ros.fleet.poses.slip_record import SlipRecord
from safe_ros.fleet.poses.storey import Storey, choose_storey
from safe_ros.fleet.status import Status, dispute_warnings
from safe_ros.fleet.sync.links import Links
from safe_ros.fleet.trust.monitor import TrustMonitor, believe_live_neighbours
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.fleet.upkeep import Upkeep
from safe_ros.grid.field_map import FieldMap, Grid, SparseMap
from safe_ros.grid.tiles import bounds
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import local_weights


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
        self._starts = 0
        self.links: Links
        self.start_afresh()

    def start_afresh(self, boot: int | None = None) -> None:
        """Given a new `boot`, it is a restart to its neighbours, which keep their numbers."""
        name, neighbours, config = self.name, self._neighbours, self.config
        met = [peer.name for peer in self.links.peers] if self._starts else []
        self._boot, self._starts = self._boot if boot is None else boot, self._starts + 1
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
        self.leaps, self.limit = Leaps(interest, self.grid), Limit(interest)
        weights, method = _weights(config, len(neighbours)), config.estimator.name
        body = config.robot_radius if method == "safe_plus" else 0
        self.footprint = Footprint(*np.divide((body, config.estimator.slack), config.resolution))
        if method == "safe_plus":
            self.local = LocalLayers(name, config, interest, radius)
            self._pose_check = PoseCheck(self.local, self.grid, radius, self.slips)
            self.monitor = TrustMonitor(name, config, self.clock.tick)
            tolerance = copy_tolerance(radius, config.resolution, aligns)
            self.fusion = FusedMap(interest, radius, tolerance, weights, self.footprint)
            self._upkeep = Upkeep(name, self.links, self.fusion)
        else:  # the paper's estimators keep readings and estimate together, and judge nobody
            self.local = self.fusion = Consensus(interest, weights, method == "safe", config.memory)
        self.trust = TrustReport()
        self._backlog, self._extent = Backlog(), Extent(interest, self.grid)
        self._maps: dict[int, Observation] = {}  # the last of each sensor that gives maps
        self._news: list[Event] = []
        for neighbour in met:
            self.meet(neighbour)

    def observe(self, observation: Observation, sensor: int = 0) -> None:
        if observation.replaces:
            self._maps[sensor] = observation
            if self.leaps.is_parked and not self.interest.could_take(observation.window):
                self.leaps.forget()  # a map lies where it says, so the first pose was wrong
                self._move(Step.CORRECT)
            self._queue(observation, sensor)
            return
        tick, maps = self.clock.tick, [each.window for each in self._maps.values()]
        was_away, step = self.leaps.is_away(tick), self.leaps.judge(observation, sensor, maps, tick)
        if step == Step.WAIT:
            self._news += [Event(self.leaps.why)] * (not was_away)
            return
        if step != Step.TAKE:
            self._move(step)
        for each in self.leaps.take(observation, sensor, step):
            self._queue(each, sensor)

    def meet(self, name: str) -> None:
        """Take a running robot as the next neighbour, if its name matches a pattern."""
        if not self.links.peers.would_add(name):
            return
        self.links.peers.add(name)
        if isinstance(self.fusion, Consensus):
            self.fusion.keep_stable(len(self.links.peers))

    def hear(self, neighbour: int, data: bytes | memoryview) -> None:
        self.links.hear(neighbour, memoryview(data))

    def step(self, elapsed: float) -> list[bytes]:
        """Take one round, `elapsed` seconds after the last, and return the packets to publish."""
        tick = self.links.begin_round(elapsed)
        self._take_in(tick)
        provisional = self._pose_check.review(self.trust, tick) if self._pose_check else []
        sources = [*self.local.sources(tick), *provisional, *self.links.sources()]
        self.storey = choose_storey(sources)
        sources = list(self.storey.sources)
        if self.frames:
            sources = self.frames.place(sources, self.links.leaders(), *self._doubts(), tick)
        self.trust = self._review(sources, tick)
        if self.slips.pose_is_refuted or self.leaps.is_away(tick):  # it is not where it seems
            self.footprint.lift()
        self.fusion.update(self.trust, tick)
        if self._upkeep:
            self._upkeep.run(self.trust, tick)
        if tick.round % SETTLING == 0 and not self.interest.fixed:
            self._shrink(bounds(self.local.ground()) | self.fusion.known())
        return self._packets(provisional, elapsed)

    def reset(self, gone: Collection[int] = ()) -> None:
        """Withdraw all that this robot's own sensors have seen, here and from the team.

        Served and SLAM maps stay, but for those of the sensors that are `gone`.
        """
        if not self._pose_check:
            raise InputError(f"{self.config.estimator.name} cannot tell whose readings are whose")
        self._maps = {sensor: seen for sensor, seen in self._maps.items() if sensor not in gone}
        if self.leaps.is_away(self.clock.tick):  # the user has said that it is to map there
            self._shrink(NOWHERE)
        self._clear(self.own_maps().keys() - gone)
        self.leaps.forget()
        self.links.history.withdraw(peer.name for peer in self.links.peers)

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
        return self._starts, self.fusion.revision, self._extent.revision

    @property
    def progress(self) -> object:
        """Changes whenever it has learnt something that a checkpoint should keep."""
        layers = [(each.source.key, each.source.layer.version) for each in self.trust.believed]
        return self.revision, layers, self.trust.distrusts, self.trust.why_flagged, self.limit.error

    def map(self) -> FieldMap:
        return self._field().dense()

    def disputed(self) -> FieldMap:
        return self._disputes().dense()

    def grids(self) -> tuple[SparseMap, SparseMap]:
        """The map and its disputes, as they are published: with room to grow."""
        window = self._extent.published(self._extent.window(self.fusion))
        return self._field()._replace(window=window), self._disputes()._replace(window=window)

    def own_maps(self) -> dict[int, LocalLayer]:
        """Its served or SLAM maps, by their sensors."""
        layers = self.local.listed() if isinstance(self.local, LocalLayers) else {}
        return {n: layer for n, layer in layers.items() if layer.profile.kind == Kind.MAP}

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
            "beyond interest.max_cells": self.limit.cropped,
        }
        stuck = self.leaps.is_stuck(tick := self.clock.tick)
        warnings = self.slips.warnings(tick) + self.storey.warnings
        warnings += [self.leaps.why] * (self.leaps.is_away(tick) and not stuck)
        warnings += [
            f"{name} runs another release of safe_ros, so it is not heard; give all robots the same"
            for name in self.links.peers.of_other_releases()
        ]
        warnings += frames.warnings if frames else ()
        return Status(
            round=self.clock.tick.team_round,
            flagged=bool(trust.why_flagged),
            silent=self.links.peers.silent(),
            neighbours=self.links.peers.names(),
            near=self.links.peers.names(near=True),
            contradicts=trust.contradicts,
            distrusts=trust.distrusts,
            dropped=self.links.dropped + self.leaps.left_out + Counter(dropped),
            why_flagged=trust.why_flagged,
            warnings=(*warnings, *disputes, *overflows),
            errors=tuple(filter(None, [self.limit.error, self.leaps.why * stuck])),
            frame=None if self.storey.apart else frames.frame if frames else Status.frame,
            frame_of=frames.leader if frames else "",
        )

    def news(self) -> list[Event]:
        """The changes of verdict, and of who is placed, since the last call."""
        news, self._news = self._news, []
        news += self.slips.news
        self.slips.news.clear()
        return news + (self.frames.news() if self.frames else [])

    def _field(self) -> SparseMap:
        window = self._extent.window(self.fusion)
        parts = [(part, self.fusion.values(part, window)) for part in self.fusion.parts(window)]
        return SparseMap(parts, window, self.grid)

    def _disputes(self) -> SparseMap:
        window = self._extent.window(self.fusion)
        parts = [(p, self.fusion.disputed(p)) for p in self.fusion.parts(window, disputed=True)]
        return SparseMap(parts, window, self.grid, blank=0)

    def _queue(self, observation: Observation, sensor: int) -> None:
        self.limit.make_room(observation)
        self._backlog.add(observation, sensor)
        if self._backlog.full:
            self._take_in(self.clock.tick)

    def _take_in(self, tick: Tick) -> None:
        observations = self.limit.applied(self._backlog.take(), self.local.ground)
        if self._pose_check:
            self._pose_check.add(observations, self.trust, tick)
        else:
            self.local.add(observations, tick)

    def _move(self, step: Step) -> None:
        """Begin the map again elsewhere. Unless it came of a wrong pose, the old one is kept."""
        if step == Step.MOVE and isinstance(self.local, LocalLayers):
            self._take_in(self.clock.tick)
            self.local.flush(self.clock.tick)
            for source in self.local.sources(self.clock.tick):
                if source.layer.profile.kind == Kind.READINGS:
                    self.links.history.fold([source])
        if step == Step.CORRECT and isinstance(self.local, Consensus):
            self.local.clear()
        self._shrink(NOWHERE)
        self._clear(self.own_maps())
        self.trust = replace(self.trust, believed=())  # those were of the old place
        self._news.append(Event(MOVES[step]))

    def _clear(self, spared: Collection[int]) -> None:
        """Drop the own readings. Maps are taken again, as one may now fit that did not."""
        self._backlog.take()
        if self._pose_check and isinstance(self.local, LocalLayers):
            self._pose_check.clear(spared)
            self.local.flush(self.clock.tick)  # or the next scan would misfit the old walls
        self.limit.cropped_at = 0
        for sensor, observation in self._maps.items():
            self._queue(observation, sensor)

    def _shrink(self, ground: Window) -> None:
        before = self.interest.window
        self.interest.shrink_around(ground)
        if self.interest.window != before:
            self.links.store.narrow()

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

    def _packets(self, provisional: Sequence[Source], elapsed: float) -> list[bytes]:
        leader, trust = self.frames.leader if self.frames else "", self.trust
        own = self.local.layers, provisional, trust.lying
        return self.links.packets(*own, trust.opinions, leader, elapsed)


def _weights(config: Config, neighbours: int) -> Weights:
    weights, lambda_max = local_weights(config.estimator, neighbours), neighbours + 1  # at least
    if neighbours and weights.b and weights.b * lambda_max >= 2:
        raise InputError(f"estimator.b = {weights.b:g} is unstable with {neighbours} neighbours")
    if config.align != "none" and config.estimator.name != "safe_plus":
        raise InputError("pose.align needs estimator.name: safe_plus")
    return weights
