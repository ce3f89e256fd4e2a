"""One robot's verdicts on itself and on each neighbour: when they change, and when they do not."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from safe_ros.sync.packets import Opinion, Outcome
from safe_ros.trust.comparisons import Assessment, Comparisons, Sensors
from safe_ros.trust.walls import SAME_TIME, Finding

PROBATION = 20  # rounds of agreement before a sensor is trusted again; doubled after each relapse
MAX_PROBATION = 640  # rounds
TRANSIT = 4  # rounds that a changed tile may take to reach a neighbour
NEVER = -1


@dataclass
class TrustStatus:
    lying: bool = False  # on evidence that this robot has compared for itself
    self_flagged: bool = False  # on its own word
    why: str = ""
    finding: Finding = field(default_factory=Finding)  # against this robot's own sensors
    suspect: bool = False  # some trusted robot accused it at the last review
    confirmed: bool = False  # the last finding on it, however long ago, was agreement
    valid_until: int = NEVER  # what it said up to this round was confirmed
    outvoted: bool = False  # so nothing that it has said since then becomes valid
    changing_since: int | None = None  # the round since which evidence has been against the verdict
    probation: int = PROBATION

    @property
    def distrusted(self) -> bool:
        return self.lying or self.self_flagged


class Verdicts:
    """A verdict rests on the layers held, which outlast their robot. So silence changes none.

    `recent` is the number of rounds that a sensor's RECENT cells reach back. An accusation must
    last longer than that, by when the witnesses have caught up with a world that changed.
    """

    def __init__(
        self, own_name: str, neighbours: Sequence[str], comparisons: Comparisons, recent: int
    ) -> None:
        self.statuses = {name: TrustStatus() for name in (own_name, *neighbours)}
        self.own = self.statuses[own_name]
        self.neighbours = {name: self.statuses[name] for name in neighbours}
        self.news: list[str] = []
        self._distrusted_by: list[str] = []
        self._name, self._comparisons, self._persistence = own_name, comparisons, recent + TRANSIT

    @property
    def why_flagged(self) -> str:
        names = ", ".join(self._distrusted_by)
        return self.own.why or (names and f"what it sends is distrusted by {names}")

    def take_word(self, name: str, flagged: bool, restarted: bool) -> None:
        """A neighbour's word against its own sensors. Forgetting it in a restart clears nothing."""
        status = self.statuses[name]
        if status.self_flagged and restarted:
            status.lying = True
        if flagged != status.self_flagged and not status.lying:
            state = "distrusted" if flagged else "trusted again"
            self.news.append(f"{name} is {state}, on its own word")
        status.self_flagged = flagged

    def resume(self, distrusted: Sequence[str]) -> None:
        """After a restart. Whatever the checkpoint held of a neighbour was valid."""
        for name in self.statuses.keys() & distrusted:
            status = self.statuses[name]
            status.lying, status.why = True, "it was distrusted before this robot restarted"
            status.valid_until = NEVER if status is self.own else 0

    def witnesses(self, sensors: Mapping[str, Sensors]) -> dict[str, Sensors]:
        trusted = (name for name, status in self.statuses.items() if not status.distrusted)
        return {name: sensors[name] for name in trusted if name in sensors}

    def review(
        self,
        round_: int,
        now: int,
        current: Mapping[str, Sensors],
        on_record: Mapping[str, Sensors],
        hints: Mapping[str, Mapping[str, Opinion]],
        being_placed: Collection[str],
    ) -> None:
        """Judge each robot's `current` sensors against all that the trusted ones have `on_record`.

        `hints` holds what the neighbours think of each robot. Comparing every pair would cost
        the square of the team, so that is done only for a robot that somebody doubts. Those
        `being_placed` are not found to be lying yet, as the fault may be in their frames.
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
            doubts = any(o.outcome == Outcome.CONTRADICT or o.lying for o in said)
            if status.distrusted or doubts or Outcome.CONTRADICT in seen:
                subject = current.get(name, ())
                fit = _running_steadily(subject, now)
                others = {n: sensors for n, sensors in witnesses.items() if n != name}
                if status.lying and not fit:
                    others = {}
                decide = not status.lying and name not in being_placed
                self._weigh(name, self._comparisons.assess(subject, others, decide), fit, round_)
                continue
            status.changing_since, status.suspect = None, False
            agreeing = sum(opinion.outcome == Outcome.AGREE for opinion in said)
            if Outcome.AGREE in seen or agreeing >= 2:
                self._confirm(status, round_)
        self._note_distrust_of_self(hints[self._name])

    def recovering(self, round_: int) -> bool:
        """Whether this robot is half way through its probation, and soon to be believed again."""
        since = self.own.changing_since
        return self.own.lying and since is not None and round_ - since >= PROBATION // 2

    def _note_distrust_of_self(self, opinions: Mapping[str, Opinion]) -> None:
        """A robot whose packets are rewritten cannot tell, so its status goes by its neighbours."""
        others = [name for name, status in self.neighbours.items() if not status.distrusted]
        names = [name for name in others if opinions.get(name, Opinion()).lying]
        was = bool(self.why_flagged)
        self._distrusted_by = names if len(names) >= 2 and 2 * len(names) > len(others) else []
        if bool(why := self.why_flagged) != was:
            state = f"flagged: {why}" if why else "accepted by its neighbours"
            self.news.append(f"{self._name} is {state}")

    def _confirm(self, status: TrustStatus, round_: int) -> None:
        status.confirmed = True
        if not status.outvoted:
            status.valid_until = max(status.valid_until, round_ - self._persistence)

    def _weigh(self, name: str, assessment: Assessment, fit: bool, round_: int) -> None:
        status = self.statuses[name]
        status.suspect = bool(assessment.accusers)
        supported = fit and len(assessment.supporters) > assessment.doubters
        if supported and not status.distrusted:
            self._confirm(status, round_)
        elif assessment.accusers:
            status.confirmed = False
            status.outvoted |= assessment.lying
        if not (supported if status.lying else assessment.lying):
            status.changing_since = None
            return
        since = status.changing_since = status.changing_since or round_
        if round_ - since < (status.probation if status.lying else self._persistence):
            return
        status.lying, status.changing_since = not status.lying, None
        if status.lying:
            shares = (f"{n} ({share:.0%})" for n, share in assessment.accusers.items())
            status.why = f"walls in its view are denied by {', '.join(shares)}"
            self.news.append(f"{name} is distrusted: {status.why}")
        else:
            status.why, status.outvoted = "", False
            status.probation = min(2 * status.probation, MAX_PROBATION)
            supporters = ", ".join(assessment.supporters)
            self.news.append(f"{name} is trusted again: it agrees with {supporters}")


def _running_steadily(sensors: Sensors, now: int) -> bool:
    """Only such a robot can be trusted again."""
    running = any(now - sensor.last_reading <= SAME_TIME for sensor in sensors)
    return running and not any(sensor.profile.erratic for sensor in sensors)
