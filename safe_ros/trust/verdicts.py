"""One robot's verdicts on itself and on each neighbour: when they change, and when they do not."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from safe_ros.trust.comparisons import Case, Comparisons, Sensors
from safe_ros.trust.walls import SAME_TIME, Finding, Outcome

PROBATION = 20  # rounds of agreement before a sensor is trusted again; doubled after each relapse
MAX_PROBATION = 640
NEVER = -1


class Opinion(NamedTuple):
    """What a robot tells others of one neighbour. It prompts them to look, and proves nothing."""

    outcome: Outcome = Outcome.UNDECIDED
    convicted: bool = False


@dataclass
class TrustStatus:
    convicted: bool = False  # on evidence that this robot has compared for itself
    confessed: bool = False
    why: str = ""
    finding: Finding = field(default_factory=Finding)  # against this robot's own sensors
    accused: bool = False  # at the last sitting, by any trusted robot
    vouched: bool = False  # the last finding on it, however long ago, was agreement
    valid_until: int = NEVER  # what it said up to this round was borne out
    doubted: bool = False  # it was contradicted, so nothing that it said since counts as sound
    turning_since: int | None = (
        None  # from this round on, the evidence has been against the verdict
    )
    probation: int = PROBATION

    @property
    def distrusted(self) -> bool:
        return self.convicted or self.confessed


class Verdicts:
    """A verdict rests on the evidence held, which outlasts its robot. So silence changes none.

    `recent` is the number of rounds that a sensor's RECENT cells reach back. An accusation must
    last longer than that, by when the witnesses have caught up with a world that changed.
    """

    def __init__(
        self, own_name: str, neighbours: list[str], jury: Comparisons, recent: int
    ) -> None:
        self.standings = {name: TrustStatus() for name in (own_name, *neighbours)}
        self.own = self.standings[own_name]
        self.news: list[str] = []
        self._shunned_by: list[str] = []
        self._name, self._jury, self._hearing = own_name, jury, recent + 4

    @property
    def flagged(self) -> bool:
        return self.own.convicted or bool(self._shunned_by)

    @property
    def why_flagged(self) -> str:
        names = ", ".join(self._shunned_by)
        return self.own.why or (names and f"what it sends is distrusted by {names}")

    def contradicted(self) -> list[str]:
        return [n for n, s in self.standings.items() if s.finding.outcome == Outcome.CONTRADICT]

    def opinions(self) -> dict[str, Opinion]:
        return {
            name: Opinion(standing.finding.outcome, standing.convicted)
            for name, standing in self.standings.items()
            if standing is not self.own
        }

    def confess(self, name: str, confessed: bool, restarted: bool) -> None:
        """A neighbour's word against its own sensors. Forgetting it in a restart clears nothing."""
        standing = self.standings[name]
        if standing.confessed and restarted:
            standing.convicted = True
        if confessed != standing.confessed and not standing.convicted:
            state = "distrusted" if confessed else "trusted again"
            self.news.append(f"{name} is {state}, on its own word")
        standing.confessed = confessed

    def resume(self, distrusted: Sequence[str]) -> None:
        """After a restart. Whatever the checkpoint held of a neighbour was sound."""
        for name in self.standings.keys() & distrusted:
            standing = self.standings[name]
            standing.convicted, standing.why = True, "it was distrusted before this robot restarted"
            standing.valid_until = NEVER if standing is self.own else 0

    def witnesses(self, sensors: Mapping[str, Sensors]) -> dict[str, Sensors]:
        trusted = (name for name, standing in self.standings.items() if not standing.distrusted)
        return {name: sensors[name] for name in trusted if name in sensors}

    def sit(
        self,
        round_: int,
        now: int,
        current: Mapping[str, Sensors],
        on_record: Mapping[str, Sensors],
        hints: Mapping[str, Mapping[str, Opinion]],
        in_question: Collection[str] = (),
    ) -> None:
        """Judge each robot's `current` sensors against all that the trusted ones have `on_record`.

        `hints` holds what the neighbours think of each robot. Comparing every pair would cost
        the square of the team, so that is done only for a robot that somebody doubts. Those
        `in_question` are not convicted yet, as the fault may lie in how they were placed.
        """
        self._jury.convene()
        witnesses = self.witnesses(on_record)
        for name, standing in self.standings.items():
            if standing is not self.own:
                mine = witnesses.get(self._name, ())
                standing.finding = self._jury.finding(current.get(name, ()), mine)
        outcomes = {standing.finding.outcome for standing in self.standings.values()}
        for name, standing in self.standings.items():
            seen = outcomes if standing is self.own else {standing.finding.outcome}
            said = hints[name].values()
            doubts = any(o.outcome == Outcome.CONTRADICT or o.convicted for o in said)
            if standing.distrusted or doubts or Outcome.CONTRADICT in seen:
                subject = current.get(name, ())
                # Only a sensor that is running, and steady, can earn its way back.
                fit = any(now - sensor.last_reading <= SAME_TIME for sensor in subject)
                fit &= not any(sensor.profile.erratic for sensor in subject)
                others = {n: sensors for n, sensors in witnesses.items() if n != name}
                if standing.convicted and not fit:
                    others = {}
                prosecute = not standing.convicted and name not in in_question
                self._weigh(name, self._jury.examine(subject, others, prosecute), fit, round_)
                continue
            standing.turning_since, standing.accused = None, False
            agreeing = sum(opinion.outcome == Outcome.AGREE for opinion in said)
            if Outcome.AGREE in seen or agreeing >= 2:
                self._vouch(standing, round_)
        self._note_shunning(hints[self._name])

    def recovering(self, round_: int) -> bool:
        """Whether this robot is half way through its probation, and soon to be believed again."""
        since = self.own.turning_since
        return self.own.convicted and since is not None and round_ - since >= PROBATION // 2

    def _note_shunning(self, opinions: Mapping[str, Opinion]) -> None:
        """A robot whose packets are rewritten cannot tell, so its status goes by its neighbours."""
        others = [n for n, s in self.standings.items() if s is not self.own and not s.distrusted]
        names = [name for name in others if opinions.get(name, Opinion()).convicted]
        was = self.flagged
        self._shunned_by = names if len(names) >= 2 and 2 * len(names) > len(others) else []
        if self.flagged != was:
            state = f"flagged: {self.why_flagged}" if self.flagged else "accepted by its neighbours"
            self.news.append(f"{self._name} is {state}")

    def _vouch(self, standing: TrustStatus, round_: int) -> None:
        standing.vouched = True
        if not standing.doubted:
            standing.valid_until = max(standing.valid_until, round_ - self._hearing)

    def _weigh(self, name: str, case: Case, fit: bool, round_: int) -> None:
        standing = self.standings[name]
        standing.accused = bool(case.accusers)
        borne_out = fit and len(case.supporters) > case.doubters
        if borne_out and not standing.distrusted:
            self._vouch(standing, round_)
        elif case.accusers:
            standing.vouched = False
            standing.doubted |= case.lying
        if not (borne_out if standing.convicted else case.lying):
            standing.turning_since = None
            return
        since = standing.turning_since = standing.turning_since or round_
        if round_ - since < (standing.probation if standing.convicted else self._hearing):
            return
        standing.convicted, standing.turning_since = not standing.convicted, None
        if standing.convicted:
            shares = (f"{n} ({share:.0%})" for n, share in case.accusers.items())
            standing.why = f"walls in its view are denied by {', '.join(shares)}"
            self.news.append(f"{name} is distrusted: {standing.why}")
        else:
            standing.why, standing.doubted = "", False
            standing.probation = min(2 * standing.probation, MAX_PROBATION)
            self.news.append(
                f"{name} is trusted again: it agrees with {', '.join(case.supporters)}"
            )
