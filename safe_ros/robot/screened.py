"""`safe_plus` for occupancy sensors: gather evidence, judge it, and fuse what is believed."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from safe_ros.estimation.weights import Weights, gains_at
from safe_ros.fusion.fused_map import FusedMap
from safe_ros.fusion.rules import HEARSAY, KNOWN, OBSTACLE
from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.grid.tiles import TILE, Key
from safe_ros.grid.window import Window
from safe_ros.layers.clock import Company, Tick
from safe_ros.layers.layer import SEEN, WALL, Kind, reach_in_cells
from safe_ros.layers.local import RECENT_ROUNDS, RECENT_SECONDS, LocalLayer
from safe_ros.legacy.packets_v1 import PURGE, Vote
from safe_ros.robot.placement import Placed, Stance
from safe_ros.robot.speech import OwnLayer, Speech
from safe_ros.robot.status import Status
from safe_ros.sensors.observation import Observation
from safe_ros.settings.config import Config
from safe_ros.sync.packets import identity
from safe_ros.trust.policy import SIT_EVERY, TrustPolicy
from safe_ros.trust.verdicts import NEVER
from safe_ros.trust.walls import Outcome, WallTest

DISPUTE_LENGTH = 0.5  # metres of cells; less is marked on the map, but draws no warning
MAX_REACH = 96  # cells

_VALUES = np.array([np.nan, FREE, np.nan, OCCUPIED], np.float32)  # by the two lowest bits


class ScreenedMapper:
    def __init__(self, name: str, neighbours: list[str], config: Config, weights: Weights) -> None:
        estimator = config.estimator
        self.reach = min(reach_in_cells(estimator.slack, config.resolution), MAX_REACH)
        self.layers: dict[int, LocalLayer] = {}
        self._map = FusedMap(self.reach, gains_at(weights, 0)._replace(alpha=min(weights.a, 1)))
        self._name, self._config = name, config
        test = WallTest(config.resolution, estimator.tolerance)
        recent = max(RECENT_ROUNDS, math.ceil(RECENT_SECONDS * config.rate))
        self._credence = TrustPolicy(name, neighbours, test, recent)
        self.verdicts = self._credence.verdicts
        self._last_conviction = -PURGE
        self._times: deque[Tick] = deque(maxlen=recent + 2 * SIT_EVERY + 4)
        self._sound_time = NEVER  # the time of the round up to which own readings were borne out
        self._cleansed = False

    @property
    def revision(self) -> int:
        return self._map.revision

    @property
    def distrusted(self) -> tuple[str, ...]:
        return self._credence.distrusted

    def layer(self, sensor: int) -> LocalLayer:
        if sensor not in self.layers:
            self.layers[sensor] = LocalLayer(Kind.READINGS, self.reach, self._config.memory)
        return self.layers[sensor]

    def observe(self, sensor: int, seen: Sequence[Observation], at: Tick) -> None:
        self.layer(sensor).add(seen, at.interest, at.time, at.round)

    def step(self, placed: Sequence[Placed], company: Company, at: Tick) -> Speech:
        self._times.append(at)
        for evidence in self.layers.values():
            evidence.refresh(at.time)
            self._map.changed(evidence.changed)
            self._map.touched(evidence.touched)
            evidence.changed, evidence.touched = set(), set()
        before = self.distrusted
        sources = self._credence.sources(self.layers, placed, company, at)
        if self.verdicts.own.convicted or set(self.distrusted) - set(before):
            self._last_conviction = at.round
        self._cleanse(at)
        believed = {source.testimony for source in sources}
        for _, testimony, changed in placed:
            self._map.changed(changed if testimony in believed else ())
        changed_keys = self._map.step(sources, at.interest, at.time)
        own = self.verdicts.own
        return Speech(
            self.own_layers(), changed_keys, own.convicted, self.verdicts.opinions(), self._vote(at)
        )

    def stance(self, seconds: float, company: Company, at: Tick) -> Stance:
        standings = self.verdicts.standings.items()
        distrusted = [name for name, standing in standings if standing.distrusted]
        accused = [name for name, standing in standings if standing.accused]
        doubted = {*accused, *self.verdicts.contradicted()} - {self._name}
        own = list(self.layers.values())
        return Stance(seconds, at.round, own, distrusted, doubted, company.leaders)

    def own_layers(self) -> dict[int, OwnLayer]:
        return {n: OwnLayer(e.drafts, e.profile, e.last_reading) for n, e in self.layers.items()}

    def known(self) -> Window:
        return self._map.known()

    def values(self, window: Window) -> np.ndarray:
        return self._map.values(window)

    def disputed(self, window: Window) -> np.ndarray:
        return self._map.disputed(window)

    def own_values(self, window: Window) -> np.ndarray:
        labels = np.zeros(window.shape, np.uint8)
        for evidence in self.layers.values():
            labels |= evidence.image(window)
        return _VALUES[labels & (SEEN | WALL)]

    def tiles(self, keys: Sequence[Key]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The map less its hearsay, where an own sensor is in use, and those sensors' labels."""
        labels = np.zeros((len(keys), TILE, TILE), np.uint8)
        for evidence in self.layers.values():
            labels |= evidence.labels(keys)
        in_use = (labels & SEEN != 0) & (not self.verdicts.own.convicted)
        cells = self._map.cells.get(keys)
        echo = (cells & HEARSAY != 0) & ~in_use
        return _VALUES[(cells & (KNOWN | OBSTACLE)) * ~echo], in_use, labels

    def planes(self) -> tuple[list[Key], dict[str, np.ndarray]]:
        """For a checkpoint: the map in the form in which `safe` keeps it."""
        keys = list(self._map.cells.keys)
        x = _VALUES[self._map.cells.get(keys) & (KNOWN | OBSTACLE)]
        _, in_use, labels = self.tiles(keys)
        mean = (labels & WALL != 0) * np.float32(OCCUPIED)
        return keys, {"x": x, "mean": mean, "count": in_use.astype(np.float32), "age": labels * 0}

    def judged(self, status: Status) -> Status:
        """That status, with this robot's verdicts and disputes."""
        verdicts = self.verdicts
        rivals = verdicts.contradicted()
        disputing = set(rivals)
        for pair, cells in self._map.disputes().items():
            if cells * self._config.resolution >= DISPUTE_LENGTH:
                disputing.update(pair)
        warnings = [
            f"{self._name} and {name} disagree, and it cannot be told who is right; see disputed"
            for name, standing in verdicts.standings.items()
            if name in disputing and name != self._name and not standing.distrusted
        ]
        return replace(
            status,
            flagged=verdicts.flagged,
            why_flagged=verdicts.why_flagged,
            contradicts=tuple(rivals),
            distrusts=self.distrusted,
            warnings=status.warnings + tuple(warnings * (not verdicts.flagged)),
        )

    def news(self) -> list[str]:
        news, self.verdicts.news = self.verdicts.news, []
        return news

    def _vote(self, at: Tick) -> Vote:
        standings = self.verdicts.standings.values()
        found = Counter(standing.finding.outcome for standing in standings)
        credit = found[Outcome.AGREE] / max(1, found[Outcome.AGREE] + found[Outcome.CONTRADICT])
        purge = max(0, self._last_conviction + PURGE - at.round)
        return Vote(identity(self._name), credit, self.verdicts.own.convicted, purge)

    def _cleanse(self, at: Tick) -> None:
        """A sensor that is about to be trusted again first drops what it saw while it was wrong."""
        own = self.verdicts.own
        times = (moment.time for moment in self._times if moment.round <= own.valid_until)
        self._sound_time = max(times, default=self._sound_time)
        recovering = self.verdicts.recovering(at.round)
        if recovering and not self._cleansed:
            for evidence in self.layers.values():
                evidence.forget_since(own.valid_until, self._sound_time)
        self._cleansed = own.convicted and (self._cleansed or recovering)
