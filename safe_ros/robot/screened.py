"""`safe_plus` for occupancy sensors: gather evidence, judge it, and fuse what is believed."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from safe_ros.estimation.weights import Weights, gains_at
from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.grid.tiles import TILE, Key
from safe_ros.grid.window import Window
from safe_ros.protocol.packets import identity
from safe_ros.protocol.packets_v1 import PURGE, Vote
from safe_ros.robot.config import Config
from safe_ros.robot.evidence import RECENT_ROUNDS, RECENT_SECONDS, Evidence
from safe_ros.robot.fusion import Fusion
from safe_ros.robot.mirror import Mirror
from safe_ros.robot.moment import Company, Moment
from safe_ros.robot.placement import Placed, Stance
from safe_ros.robot.rules import HEARSAY, KNOWN, OBSTACLE
from safe_ros.robot.sources import Role, Source
from safe_ros.robot.speech import OwnLayer, Speech
from safe_ros.robot.status import Status
from safe_ros.sensors.observation import Observation
from safe_ros.trust.jury import Jury, Sensors
from safe_ros.trust.testimony import SEEN, WALL, Kind, Testimony, reach_in_cells
from safe_ros.trust.verdicts import NEVER, Standing, Verdicts
from safe_ros.trust.walls import Outcome, WallTest

SIT_EVERY = 3  # rounds
REVIEW_EVERY = 4  # sittings, for hearsay that is unchanged or was thrown out
DISPUTE_LENGTH = 0.5  # metres of cells; less is marked on the map, but draws no warning
MOST_REACH = 96  # cells

_VALUES = np.array([np.nan, FREE, np.nan, OCCUPIED], np.float32)  # by the two lowest bits


class ScreenedMapper:
    def __init__(self, name: str, neighbours: list[str], config: Config, weights: Weights) -> None:
        estimator = config.estimator
        self.reach = min(reach_in_cells(estimator.slack, config.resolution), MOST_REACH)
        self.layers: dict[int, Evidence] = {}
        self._map = Fusion(self.reach, gains_at(weights, 0)._replace(alpha=min(weights.a, 1)))
        self._name, self._config = name, config
        self._jury = Jury(WallTest(config.resolution, estimator.tolerance))
        recent = max(RECENT_ROUNDS, math.ceil(RECENT_SECONDS * config.rate))
        self.verdicts = Verdicts(name, neighbours, self._jury, recent)
        self.distrusted: tuple[str, ...] = ()
        self._identities = {robot: identity(robot) for robot in (name, *neighbours)}
        self._last_conviction = -PURGE
        self._lives: dict[str, int] = {}
        self._hearsay: dict[Mirror, tuple[Role | None, int]] = {}  # and its version at the time
        self._times: deque[Moment] = deque(maxlen=recent + 2 * SIT_EVERY + 4)
        self._sound_time = NEVER  # the time of the round up to which own readings were borne out
        self._cleansed = False

    @property
    def revision(self) -> int:
        return self._map.revision

    def layer(self, sensor: int) -> Evidence:
        if sensor not in self.layers:
            self.layers[sensor] = Evidence(Kind.READINGS, self.reach, self._config.memory)
        return self.layers[sensor]

    def observe(self, sensor: int, seen: Sequence[Observation], at: Moment) -> None:
        self.layer(sensor).add(seen, at.interest, at.time, at.round)

    def step(self, placed: Sequence[Placed], company: Company, at: Moment) -> Speech:
        self._times.append(at)
        for evidence in self.layers.values():
            evidence.refresh(at.time)
            self._map.changed(evidence.changed)
            self._map.touched(evidence.touched)
            evidence.changed, evidence.touched = set(), set()
        unweighed = (not _is_current(m) and m not in self._hearsay for m, _, _ in placed)
        if at.round % SIT_EVERY == 0 or any(unweighed):
            self._sit(placed, company, at)
        sources = [self._own_source(sensor) for sensor in sorted(self.layers)]
        for mirror, testimony, changed in sorted(placed, key=_precedence):
            if source := self._source(mirror, testimony):
                sources.append(source)
                self._map.changed(changed)
        changed_keys = self._map.step(sources, at.interest, at.time)
        own = self.verdicts.own
        return Speech(
            self.own_layers(), changed_keys, own.convicted, self.verdicts.opinions(), self._vote(at)
        )

    def stance(self, seconds: float, company: Company, at: Moment) -> Stance:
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

    def _vote(self, at: Moment) -> Vote:
        standings = self.verdicts.standings.values()
        found = Counter(standing.finding.outcome for standing in standings)
        credit = found[Outcome.AGREE] / max(1, found[Outcome.AGREE] + found[Outcome.CONTRADICT])
        purge = max(0, self._last_conviction + PURGE - at.round)
        return Vote(identity(self._name), credit, self.verdicts.own.convicted, purge)

    def _sit(self, placed: Sequence[Placed], company: Company, at: Moment) -> None:
        own: list[Testimony] = list(self.layers.values())
        current: dict[str, list[Testimony]] = defaultdict(list, {self._name: own})
        on_record: dict[str, list[Testimony]] = defaultdict(list, {self._name: own})
        for mirror, testimony, _ in placed:
            if _is_current(mirror):
                current[mirror.via].append(testimony)
                life = self._lives.get(mirror.via, mirror.layer.life)
                self.verdicts.confess(mirror.via, mirror.offer.flagged, life != mirror.layer.life)
                self._lives[mirror.via] = mirror.layer.life
            if (
                mirror.direct
                and mirror.sound_until is None
                and mirror.profile.kind != Kind.ESTIMATE
            ):
                on_record[mirror.via].append(testimony)
        hints = {
            name: {
                by: said[who] for by, said in company.opinions.items() if who in said and by != name
            }
            for name, who in self._identities.items()
        }
        self.verdicts.sit(at.round, at.time, current, on_record, hints, company.in_question)
        standings, before = self.verdicts.standings, self.distrusted
        self.distrusted = tuple(n for n, s in standings.items() if s.distrusted and n != self._name)
        if self.verdicts.own.convicted or set(self.distrusted) - set(before):
            self._last_conviction = at.round
        witnesses = self.verdicts.witnesses(on_record)
        before_review = at.round % (REVIEW_EVERY * SIT_EVERY) != 0 and before == self.distrusted
        old, self._hearsay = self._hearsay, {}
        for mirror, testimony, _ in placed:
            if not _is_current(mirror):
                role, version = old.get(mirror, (None, None))
                if (
                    version is None
                    or not before_review
                    or (role is not None and version != testimony.version)
                ):
                    role = self._weigh_hearsay(mirror, testimony, witnesses)
                self._hearsay[mirror] = role, testimony.version
        self._cleanse(at)

    def _weigh_hearsay(
        self, mirror: Mirror, testimony: Testimony, witnesses: Mapping[str, Sensors]
    ) -> Role | None:
        """A layer that no neighbour's sensor answers for now is thrown out with no hearing."""
        outcome = self._jury.finding([testimony], witnesses.get(self._name, ())).outcome
        if mirror.profile.kind == Kind.ESTIMATE:
            return None if outcome == Outcome.CONTRADICT else Role.FILLS
        suspect = mirror.via in self.distrusted and not mirror.direct
        if outcome == Outcome.AGREE and not suspect:
            return Role.MAPS
        others = {name: sensors for name, sensors in witnesses.items() if name != mirror.via}
        case = self._jury.examine([testimony], others)
        # A lying sensor's robot may relay truly, but a forger makes up what it relays.
        if case.lying or (suspect and (case.accusers or not case.supporters)):
            return None
        return Role.BLOCKS if outcome == Outcome.CONTRADICT else Role.MAPS

    def _cleanse(self, at: Moment) -> None:
        """A sensor that is about to be trusted again first drops what it saw while it was wrong."""
        own = self.verdicts.own
        times = (moment.time for moment in self._times if moment.round <= own.sound_until)
        self._sound_time = max(times, default=self._sound_time)
        recovering = self.verdicts.recovering(at.round)
        if recovering and not self._cleansed:
            for evidence in self.layers.values():
                evidence.forget_since(own.sound_until, self._sound_time)
        self._cleansed = own.convicted and (self._cleansed or recovering)

    def _own_source(self, sensor: int) -> Source:
        evidence, own = self.layers[sensor], self.verdicts.own
        role = (
            Role.MAPS if own.convicted or own.accused or evidence.profile.erratic else Role.CLEARS
        )
        until = own.sound_until if own.convicted else None
        return Source(evidence, self._name, (identity(self._name), sensor), True, role, until)

    def _source(self, mirror: Mirror, testimony: Testimony) -> Source | None:
        standing = self.verdicts.standings.get(mirror.via, Standing())
        if _is_current(mirror):
            distrusted = standing.distrusted or mirror.offer.flagged
            mirror.sound_until = standing.sound_until if distrusted else None
            role: Role | None = _role(standing, mirror)
        else:
            role, _ = self._hearsay[mirror]
            if mirror.direct and standing.distrusted and mirror.sound_until is None:
                mirror.sound_until = standing.sound_until  # the fault began in an earlier life
            if not mirror.direct or mirror.profile.kind == Kind.ESTIMATE:
                void = standing.convicted and mirror.profile.kind == Kind.ESTIMATE
                mirror.sound_until = NEVER if void or mirror.offer.flagged or role is None else None
        if role is None:
            return None
        sensor = mirror.layer.origin, mirror.layer.sensor
        return Source(testimony, mirror.via, sensor, False, role, mirror.sound_until)


def _is_current(mirror: Mirror) -> bool:
    """Whether it is what a neighbour's own sensor is saying in this life."""
    return mirror.direct and not mirror.retired and mirror.profile.kind != Kind.ESTIMATE


def _precedence(placed: Placed) -> tuple[object, ...]:
    return not _is_current(placed.mirror), placed.mirror.via, placed.mirror.layer


def _role(standing: Standing, mirror: Mirror) -> Role:
    if standing.distrusted:
        return Role.MAPS  # of what it said while it was sound
    if standing.finding.outcome == Outcome.CONTRADICT:
        return Role.BLOCKS
    return Role.CLEARS if standing.vouched and not mirror.profile.erratic else Role.MAPS
