"""One robot's verdicts on itself and on each neighbour: when they change, and when they do not."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from safe_ros.fleet.events import Event
from safe_ros.fleet.layers.clock import NEVER, ROUND_TRIP, SAME_TIME, Tick
from safe_ros.fleet.layers.source import identity
from safe_ros.fleet.saved import MAX_RELAPSES, SavedVerdict
from safe_ros.fleet.sync.packets import Opinion, Outcome
from safe_ros.fleet.trust.comparisons import Assessment, Comparisons, Sensors
from safe_ros.fleet.trust.walls import Finding


@dataclass
class TrustStatus:
    lying: bool = False  # on evidence that this robot has compared for itself
    self_flagged: bool = False  # on its own word
    admitted: bool = False  # it has flagged itself for this fault, and so discards its own lies
    why: str = ""
    confirmed: bool = False  # the last finding on it, however long ago, was agreement
    valid_until: int = NEVER  # what it said up to this time was confirmed
    relapses: int = 0
    epoch: int = -1
    # The rest is found again after a restart.
    finding: Finding = field(default_factory=Finding)  # against this robot's own sensors
    suspect: bool = False  # some trusted robot accused it at the last review
    changing_since: Tick | None = None  # since when the evidence has been against the verdict
    discarded: bool = False  # its lies, in this probation

    @property
    def distrusted(self) -> bool:
        return self.lying or self.self_flagged


class Verdicts:
    """A verdict rests on the layers held, which outlast their robot. So silence changes none.

    To change, it must be contradicted for longer than a sensor's RECENT cells reach back, by when
    the witnesses have caught up with a world that changed.
    """

    def __init__(self, own_name: str, comparisons: Comparisons) -> None:
        self.own = TrustStatus()
        self.statuses = {own_name: self.own}
        self.neighbours: dict[str, TrustStatus] = {}  # those that it has had a layer from
        self.names = {identity(own_name): own_name}
        self.news: list[Event] = []
        self.discards: list[tuple[str, int, int]] = []
        self._distrusted_by: list[str] = []
        self._outvoted = NEVER, NEVER  # the last round in which this robot was, and its valid_until
        self._last_met = NEVER  # the round in which a neighbour was last new to it
        self._name, self._comparisons = own_name, comparisons

    @property
    def why_flagged(self) -> str:
        names = ", ".join(self._distrusted_by)
        return self.own.why or (names and f"what it sends is distrusted by {names}")

    def meet(self, name: str, round_: int = NEVER) -> None:
        if name not in self.statuses:
            self._last_met = round_
            self.statuses[name] = self.neighbours[name] = TrustStatus()
            self.names[identity(name)] = name

    def take_word(self, name: str, flagged: bool, epoch: int) -> None:
        """A neighbour's word against its own sensors. Forgetting it in a restart clears nothing."""
        status = self.statuses[name]
        if status.self_flagged and epoch != status.epoch:
            status.lying = True
        if flagged != status.self_flagged and not status.lying:
            state = "distrusted: it flags" if flagged else "trusted again: it no longer flags"
            self.news.append(Event(f"{name} is {state} itself", fault=flagged))
        status.admitted = flagged or (status.admitted and status.lying and epoch == status.epoch)
        status.self_flagged, status.epoch = flagged, epoch

    def saved(self) -> dict[str, SavedVerdict]:
        return {
            name: SavedVerdict(*(getattr(status, fact) for fact in SavedVerdict._fields))
            for name, status in self.statuses.items()
        }

    def restore(self, verdicts: Mapping[str, SavedVerdict]) -> None:
        for name, verdict in verdicts.items():
            self.meet(name)
            vars(self.statuses[name]).update(verdict._asdict())
        if not self.own.confirmed and self.own.valid_until > NEVER:  # saved as a fault began
            self._outvoted = 0, self.own.valid_until

    def witnesses(self, sensors: Mapping[str, Sensors]) -> dict[str, Sensors]:
        trusted = (name for name, status in self.statuses.items() if not status.distrusted)
        return {name: sensors[name] for name in trusted if name in sensors}

    def review(
        self,
        tick: Tick,
        current: Mapping[str, Sensors],
        on_record: Mapping[str, Sensors],
        holding: Mapping[str, Sensors],
        hints: Mapping[str, Mapping[str, Opinion]],
        being_placed: Collection[str],
        listed: int,
    ) -> None:
        """Judge each robot's `current` sensors against all that the trusted ones have `on_record`.

        `hints` holds what the neighbours think of each robot. Comparing every pair would cost
        the square of the team, so that is done only for a robot that somebody doubts. Those
        `being_placed` are not found to be lying yet, as the fault may be in their frames.
        A robot that is `holding` scans back doubts itself; its other layers are listed there.
        """
        self._comparisons.begin_review()
        witnesses = self.witnesses(on_record)
        for name, status in self.neighbours.items():
            mine = witnesses.get(self._name, ())
            status.finding = self._comparisons.finding(current.get(name, ()), mine)
        outcomes = {status.finding.outcome for status in self.neighbours.values()}
        for name, status in self.statuses.items():
            seen = outcomes if status is self.own else {status.finding.outcome}
            said = hints[name].values()
            doubts = name in holding or any(
                o.outcome == Outcome.CONTRADICT or o.lying for o in said
            )
            if status.distrusted or doubts or Outcome.CONTRADICT in seen:
                subject = current.get(name, ())
                # Only a robot whose sensors are running, and steady, can be trusted again.
                fit = bool(running(subject, tick)) and not any(s.profile.erratic for s in subject)
                others = {n: sensors for n, sensors in witnesses.items() if n != name}
                if status.lying and not fit:
                    others = {}
                if name in holding and not status.distrusted:  # no lie has got into those
                    rest = self._comparisons.assess(holding[name], others, decide=False)
                    if rest.is_supported:
                        self._extend_validity(status, tick)
                decide = not status.lying and name not in being_placed
                self._weigh(name, self._comparisons.assess(subject, others, decide), fit, tick)
                continue
            status.changing_since, status.suspect = None, False
            agreeing = sum(opinion.outcome == Outcome.AGREE for opinion in said)
            if Outcome.AGREE in seen or agreeing >= 2:
                self._confirm(status, tick)
        self._note_distrust_of_self(hints[self._name], listed, tick)

    def _note_distrust_of_self(
        self, opinions: Mapping[str, Opinion], listed: int, tick: Tick
    ) -> None:
        """A robot whose packets are rewritten cannot tell, so its status goes by its neighbours."""
        others = [name for name, status in self.neighbours.items() if not status.distrusted]
        names = [name for name in others if opinions.get(name, Opinion()).lying]
        # The first to be heard after a start may be forgers, and would look like a majority.
        meeting = tick.round - self._last_met < persistence(tick)
        voters = len(others) + max(listed - len(self.neighbours), 0) * meeting
        was, own = bool(self.why_flagged), self.own
        self._distrusted_by = names if len(names) >= 2 and 2 * len(names) > voters else []
        if bool(why := self.why_flagged) != was:
            state = f"flagged: {why}" if why else "accepted by its neighbours"
            self.news.append(Event(f"{self._name} is {state}", fault=bool(why)))
        # Mended a moment before its own verdict, it must still drop what they have taken back.
        outvoted, valid_until = self._outvoted
        if why and not was and tick.round - outvoted <= persistence(tick):
            own.lying, own.why, own.changing_since, own.valid_until = True, why, None, valid_until

    def _confirm(self, status: TrustStatus, tick: Tick) -> None:
        status.confirmed = True
        self._extend_validity(status, tick)

    def _extend_validity(self, status: TrustStatus, tick: Tick) -> None:
        unjudged = math.ceil(persistence(tick) * tick.period) + 1  # seconds
        status.valid_until = max(status.valid_until, tick.time - unjudged)

    def _weigh(self, name: str, assessment: Assessment, fit: bool, tick: Tick) -> None:
        status = self.statuses[name]
        status.suspect = bool(assessment.accusers)
        supported = fit and assessment.is_supported
        if supported and not status.distrusted:
            self._confirm(status, tick)
        elif assessment.accusers:
            status.confirmed = False
        if assessment.lying and status is self.own:
            self._outvoted = tick.round, status.valid_until
        if not (supported if status.lying else assessment.lying):
            status.changing_since, status.discarded = None, False
            return
        since = status.changing_since = status.changing_since or tick
        rounds = tick.round - since.round
        if status.lying and not status.discarded and 2 * rounds >= persistence(tick):
            # Early, so that its own layer is clean in every copy by the time it is believed.
            status.discarded = True
            if not status.admitted:
                self.discards.append((name, status.valid_until, since.time))
        if rounds >= persistence(tick) * 2 ** (status.relapses * status.lying):
            self._reverse(name, assessment)

    def _reverse(self, name: str, assessment: Assessment) -> None:
        status = self.statuses[name]
        status.lying, status.changing_since, status.discarded = not status.lying, None, False
        if status.lying:
            status.why = assessment.accusation
            self.news.append(Event(f"{name} is distrusted: {status.why}"))
        else:
            status.why = ""
            status.relapses = min(status.relapses + 1, MAX_RELAPSES)
            supporters = ", ".join(assessment.supporters)
            text = f"{name} is trusted again: it agrees with {supporters}"
            self.news.append(Event(text, fault=False))


def persistence(tick: Tick) -> int:
    """Rounds by which a witness has seen a change, and has reported it."""
    return round(tick.recent / tick.period) + ROUND_TRIP * tick.interval + 1


def running(sensors: Sensors, tick: Tick) -> Sensors:
    return [s for s in sensors if tick.time - s.last_reading <= SAME_TIME + tick.lag]
