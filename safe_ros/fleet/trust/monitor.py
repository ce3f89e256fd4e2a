"""From the layers that a robot holds, through its verdicts, to how far each one is believed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from safe_ros.fleet.layers.clock import NEVER, ROUND_TRIP, UPKEEP_PERIOD, Tick
from safe_ros.fleet.layers.layer import Layer
from safe_ros.fleet.layers.source import Route, Source, SourceKey, identity
from safe_ros.fleet.sync.packets import Opinion, Outcome
from safe_ros.fleet.trust.comparisons import Comparisons, Sensors
from safe_ros.fleet.trust.report import Believed, Role, TrustReport
from safe_ros.fleet.trust.verdicts import Verdicts, running
from safe_ros.fleet.trust.walls import WallTest
from safe_ros.settings.config import Config

Opinions = Mapping[str, Mapping[int, Opinion]]  # of each live neighbour, by the other's identity


class TrustMonitor:
    """A layer is second-hand if no running sensor, own or a neighbour's, answers for it."""

    def __init__(self, name: str, config: Config, tick: Tick) -> None:
        test = WallTest(config.resolution, config.estimator.tolerance, tick.lag)
        self._name, self._comparisons = name, Comparisons(test)
        self.verdicts = Verdicts(name, self._comparisons)
        self._second_hand: dict[SourceKey, tuple[Role | None, int]] = {}  # and the version judged
        self._valid_until: dict[SourceKey, int] = {}

    def review(
        self,
        sources: Sequence[Source],
        opinions: Opinions,
        being_placed: Collection[str],
        tick: Tick,
        listed: int = 0,
    ) -> TrustReport:
        """`listed` counts this robot's neighbours, heard or not."""
        for source in filter(_first_hand, sources):
            self.verdicts.meet(source.via, tick.round)
        unjudged = (not _first_hand(s) and s.key not in self._second_hand for s in sources)
        if tick.round % ROUND_TRIP == 0 or any(unjudged):
            self._judge(sources, opinions, being_placed, listed, tick)
        limits = ((source.key, self._limit(source)) for source in sources)
        self._valid_until = {key: until for key, until in limits if until is not None}
        verdicts, neighbours = self.verdicts, self.verdicts.neighbours.items()
        news, discards, verdicts.news, verdicts.discards = verdicts.news, verdicts.discards, [], []
        return TrustReport(
            believed=tuple(
                Believed(source, role, self._valid_until.get(source.key))
                for source in sorted(sources, key=_precedence)
                if (role := self._role(source)) is not None
            ),
            valid_until=self._valid_until,
            confirmed_until={name: s.valid_until for name, s in verdicts.statuses.items()},
            lying=verdicts.own.lying,
            why_flagged=verdicts.why_flagged,
            distrusts=self._distrusts(),
            contradicts=tuple(n for n, s in neighbours if s.finding.outcome == Outcome.CONTRADICT),
            suspects=tuple(name for name, s in verdicts.statuses.items() if s.suspect),
            opinions={name: Opinion(s.finding.outcome, s.lying) for name, s in neighbours},
            discards=tuple(discards),
            news=tuple(news),
        )

    def _distrusts(self) -> tuple[str, ...]:
        return tuple(name for name, s in self.verdicts.neighbours.items() if s.distrusted)

    def _judge(
        self,
        sources: Sequence[Source],
        opinions: Opinions,
        being_placed: Collection[str],
        listed: int,
        tick: Tick,
    ) -> None:
        before = self._distrusts()
        current: dict[str, list[Layer]] = defaultdict(list)
        on_record: dict[str, list[Layer]] = defaultdict(list)
        for source in sources:
            if _first_hand(source):
                current[source.via].append(source.layer)
            if source.id.provisional:  # it is judged, but is no witness
                continue
            if _first_hand(source) and not source.own:
                self.verdicts.take_word(source.via, source.flagged, source.id.epoch)
            if source.own or not (source.route == Route.RELAYED or source.key in self._valid_until):
                on_record[source.via].append(source.layer)
        hints = {
            name: {by: said[who] for by, said in opinions.items() if who in said and by != name}
            for who, name in self.verdicts.names.items()
        }
        # A sensor that was switched off, as a faulty one may be, no longer speaks for its robot.
        judged = {name: running(sensors, tick) or sensors for name, sensors in current.items()}
        holding = {
            name: [
                s.layer for s in sources if s.via == name and s.route in (Route.OWN, Route.CURRENT)
            ]
            for name in {source.via for source in sources if source.id.provisional}
        }
        self.verdicts.review(tick, judged, on_record, holding, hints, being_placed, listed)

        all_due = tick.round % (UPKEEP_PERIOD * tick.interval) == 0 or before != self._distrusts()
        witnesses, old, self._second_hand = (
            self.verdicts.witnesses(on_record),
            self._second_hand,
            {},
        )
        for source in (source for source in sources if not _first_hand(source)):
            role, version = old.get(source.key, (None, None))
            if all_due or version is None or (role is not None and version != source.layer.version):
                role = self._second_hand_role(source, witnesses)
            self._second_hand[source.key] = role, source.layer.version

    def _second_hand_role(self, source: Source, witnesses: Mapping[str, Sensors]) -> Role | None:
        """It is rejected at once if witnesses find it false, as that blames nobody."""
        outcome = self._comparisons.finding([source.layer], witnesses.get(self._name, ())).outcome
        suspect = source.via in self._distrusts() and source.id.origin != identity(source.via)
        if outcome == Outcome.AGREE and not suspect:
            return Role.MAPS
        others = {name: sensors for name, sensors in witnesses.items() if name != source.via}
        assessment = self._comparisons.assess([source.layer], others)
        # A lying sensor's robot may relay truly, but a forger makes up what it relays.
        if assessment.lying or (suspect and (assessment.accusers or not assessment.supporters)):
            return None
        return Role.BLOCKS if outcome == Outcome.CONTRADICT else Role.MAPS

    def _role(self, source: Source) -> Role | None:
        if not _first_hand(source):
            return self._second_hand[source.key][0]
        status = self.verdicts.statuses[source.via]
        if source.id.provisional:
            return None if status.distrusted or source.flagged else Role.BLOCKS
        if status.distrusted:
            return Role.MAPS  # with the tiles that are valid
        if status.finding.outcome == Outcome.CONTRADICT:
            return Role.BLOCKS
        believed = not status.suspect if source.own else status.confirmed
        return Role.CLEARS if believed and not source.layer.profile.erratic else Role.MAPS

    def _limit(self, source: Source) -> int | None:
        """The time after which that layer's tiles are invalid, if there is one."""
        if _first_hand(source):
            sender = self.verdicts.statuses[source.via]
            return sender.valid_until if sender.distrusted or source.flagged else None
        if source.route == Route.RELAYED and (source.flagged or self._role(source) is None):
            return NEVER
        # A liar's fault may have begun before it last started afresh.
        origin = self.verdicts.statuses.get(self.verdicts.names.get(source.id.origin, ""))
        if not origin or not origin.distrusted:
            return None
        late = any(source.layer.written(key) > origin.valid_until for key in source.layer.keys)
        return origin.valid_until if late else None


def _first_hand(source: Source) -> bool:
    return source.route in (Route.OWN, Route.CURRENT, Route.PROVISIONAL)


def _precedence(source: Source) -> tuple[object, ...]:
    return not source.own, not _first_hand(source), source.key
