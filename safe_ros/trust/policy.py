"""From the layers that a robot holds, through its verdicts, to how far each one is believed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from safe_ros.fusion.relations import Role, Source
from safe_ros.layers.clock import Company, Tick
from safe_ros.layers.layer import Kind, Layer
from safe_ros.robot.placement import Placed
from safe_ros.sync.packets import identity
from safe_ros.sync.remote import RemoteLayer
from safe_ros.trust.comparisons import Comparisons, Sensors
from safe_ros.trust.verdicts import NEVER, TrustStatus, Verdicts
from safe_ros.trust.walls import Outcome, WallTest

SIT_EVERY = 3  # rounds
REVIEW_EVERY = 4  # sittings, for hearsay that is unchanged or was thrown out


class TrustPolicy:
    """`recent` is the number of rounds on which a sensor is judged."""

    def __init__(self, name: str, neighbours: list[str], test: WallTest, recent: int) -> None:
        self._name, self._jury = name, Comparisons(test)
        self.verdicts = Verdicts(name, neighbours, self._jury, recent)
        self.distrusted: tuple[str, ...] = ()  # of the neighbours
        self._identities = {robot: identity(robot) for robot in (name, *neighbours)}
        self._by_identity = {identity(n): s for n, s in self.verdicts.standings.items()}
        self._lives: dict[str, int] = {}
        self._hearsay: dict[
            RemoteLayer, tuple[Role | None, int]
        ] = {}  # and its version at the time

    def sources(
        self, own: Mapping[int, Layer], placed: Sequence[Placed], company: Company, at: Tick
    ) -> list[Source]:
        """All that is believed at all, in order of precedence."""
        unweighed = (not _is_current(m) and m not in self._hearsay for m, _, _ in placed)
        if at.round % SIT_EVERY == 0 or any(unweighed):
            self._sit(list(own.values()), placed, company, at)
        others = (self._source(m, testimony) for m, testimony, _ in sorted(placed, key=_precedence))
        return [*(self._own_source(n, own[n]) for n in sorted(own)), *filter(None, others)]

    def _sit(self, own: list[Layer], placed: Sequence[Placed], company: Company, at: Tick) -> None:
        current: dict[str, list[Layer]] = defaultdict(list, {self._name: own})
        on_record: dict[str, list[Layer]] = defaultdict(list, {self._name: own})
        for mirror, testimony, _ in placed:
            if _is_current(mirror):
                current[mirror.via].append(testimony)
                life = self._lives.get(mirror.via, mirror.layer.life)
                self.verdicts.confess(mirror.via, mirror.offer.flagged, life != mirror.layer.life)
                self._lives[mirror.via] = mirror.layer.life
            sensed = mirror.direct and mirror.profile.kind != Kind.ESTIMATE
            if sensed and mirror.valid_until is None:
                on_record[mirror.via].append(testimony)
        opinions = company.opinions.items()
        hints = {
            name: {by: said[who] for by, said in opinions if who in said and by != name}
            for name, who in self._identities.items()
        }
        self.verdicts.sit(at.round, at.time, current, on_record, hints, company.in_question)
        standings, before = self.verdicts.standings, self.distrusted
        self.distrusted = tuple(n for n, s in standings.items() if s.distrusted and n != self._name)
        review = at.round % (REVIEW_EVERY * SIT_EVERY) == 0 or before != self.distrusted
        self._weigh_all_hearsay(placed, self.verdicts.witnesses(on_record), review)

    def _weigh_all_hearsay(
        self, placed: Sequence[Placed], witnesses: Mapping[str, Sensors], review: bool
    ) -> None:
        old, self._hearsay = self._hearsay, {}
        for mirror, testimony, _ in placed:
            if not _is_current(mirror):
                role, version = old.get(mirror, (None, None))
                changed = role is not None and version != testimony.version
                if version is None or changed or review:
                    role = self._weigh_hearsay(mirror, testimony, witnesses)
                self._hearsay[mirror] = role, testimony.version

    def _weigh_hearsay(
        self, mirror: RemoteLayer, testimony: Layer, witnesses: Mapping[str, Sensors]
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

    def _own_source(self, sensor: int, evidence: Layer) -> Source:
        own = self.verdicts.own
        in_doubt = own.convicted or own.accused or evidence.profile.erratic
        role = Role.MAPS if in_doubt else Role.CLEARS
        until = own.valid_until if own.convicted else None
        return Source(evidence, self._name, (identity(self._name), sensor), True, role, until)

    def _source(self, mirror: RemoteLayer, testimony: Layer) -> Source | None:
        standing = self.verdicts.standings.get(mirror.via, TrustStatus())
        if _is_current(mirror):
            distrusted = standing.distrusted or mirror.offer.flagged
            mirror.valid_until = standing.valid_until if distrusted else None
            role: Role | None = _role(standing, mirror)
        else:
            role, _ = self._hearsay[mirror]
            if not mirror.direct or mirror.profile.kind == Kind.ESTIMATE:
                void = standing.convicted and mirror.profile.kind == Kind.ESTIMATE
                mirror.valid_until = NEVER if void or mirror.offer.flagged or role is None else None
            origin = self._by_identity.get(mirror.layer.origin)
            if origin and origin.distrusted and mirror.valid_until is None:
                mirror.valid_until = origin.valid_until  # its fault may have begun in that life
        if role is None:
            return None
        sensor = mirror.layer.origin, mirror.layer.sensor
        return Source(testimony, mirror.via, sensor, False, role, mirror.valid_until)


def _is_current(mirror: RemoteLayer) -> bool:
    """Whether it is what a neighbour's own sensor is saying in this life."""
    return mirror.direct and not mirror.retired and mirror.profile.kind != Kind.ESTIMATE


def _precedence(placed: Placed) -> tuple[object, ...]:
    return not _is_current(placed.mirror), placed.mirror.via, placed.mirror.layer


def _role(standing: TrustStatus, mirror: RemoteLayer) -> Role:
    if standing.distrusted:
        return Role.MAPS  # of what it said while it was sound
    if standing.finding.outcome == Outcome.CONTRADICT:
        return Role.BLOCKS
    return Role.CLEARS if standing.vouched and not mirror.profile.erratic else Role.MAPS
