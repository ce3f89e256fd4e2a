"""From "these two sensors contradict each other" to "that one is lying"."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from safe_ros.fleet.layers.layer import Layer
from safe_ros.fleet.sync.packets import Outcome
from safe_ros.fleet.trust.walls import Finding, WallTest

MAX_ACCUSERS = 8  # that are compared with one another, as that costs the square of their number

Sensors = Sequence[Layer]  # of one robot


class Assessment(NamedTuple):
    """What the witnesses make of one subject."""

    accusers: dict[str, float]  # and the share of walls that each denies
    supporters: list[str]
    lying: bool

    @property
    def is_supported(self) -> bool:
        return len(self.supporters) > len(self.accusers)

    @property
    def accusation(self) -> str:
        shares = (f"{name} ({share:.0%})" for name, share in self.accusers.items())
        return f"walls in its view are denied by {', '.join(shares)}"


class Comparisons:
    """Compares layers, and remembers each finding for as long as neither side changes."""

    def __init__(self, test: WallTest) -> None:
        self._test = test
        self._findings: dict[tuple[object, ...], Finding] = {}
        self._earlier: dict[tuple[object, ...], Finding] = {}

    def begin_review(self) -> None:
        """Findings that the last review had no use for are dropped."""
        self._earlier, self._findings = self._findings, {}

    def finding(self, subject: Sensors, witness: Sensors, about: Sensors = ()) -> Finding:
        """On what `subject` says now; or, given `about`, on the ground which that is looking at.

        One faulty sensor tells against its robot, unless some sensor of the witness agrees with it.
        """
        each = []
        for sensor in subject:
            found = [self._compare(sensor, other, about) for other in witness]
            agreeing = [finding for finding in found if finding.outcome == Outcome.AGREE]
            each.append(max(agreeing or found, default=Finding()))
        return max(each, default=Finding())

    def assess(
        self, subject: Sensors, witnesses: Mapping[str, Sensors], decide: bool = True
    ) -> Assessment:
        """It is lying if accusers who agree with one another outnumber it and its supporters.

        Comparing the accusers is the costly part, and is left out unless asked to `decide`.
        """
        steady = {
            name: [sensor for sensor in sensors if not sensor.profile.erratic]
            for name, sensors in witnesses.items()
        }
        findings = {name: self.finding(subject, sensors) for name, sensors in steady.items()}
        accusers = {n: f.denied for n, f in findings.items() if f.outcome == Outcome.CONTRADICT}
        supporters = [name for name, f in findings.items() if f.outcome == Outcome.AGREE]
        erratic = any(sensor.profile.erratic for sensor in subject)

        def count(names: Iterable[str], leader: str, outcome: Outcome) -> int:
            others = (steady[name] for name in names if name != leader)
            return sum(self.finding(o, steady[leader], subject).outcome == outcome for o in others)

        if len(accusers) >= 2 and any(sensor.profile.has_shadows for sensor in subject):
            # A camera from which the false box is hidden agrees with both sides, and backs neither.
            first = next(iter(accusers))
            supporters = [name for name in supporters if count([name], first, Outcome.CONTRADICT)]

        def prevails(leader: str) -> bool:
            # Part of a moving lie lands on real walls, and some witness has seen only that part.
            # So for an erratic sensor, only one that takes its side against the accusers counts.
            against = count(supporters, leader, Outcome.CONTRADICT) if erratic else len(supporters)
            return len(accusers) > 1 + against and count(accusers, leader, Outcome.AGREE) > against

        leaders = list(accusers)[:MAX_ACCUSERS] if decide and len(accusers) >= 2 else []
        return Assessment(accusers, supporters, any(map(prevails, leaders)))

    def judge(self, robots: Mapping[str, Sensors]) -> tuple[dict[str, Assessment], int]:
        """The liars among layers that will not change, and the rounds of voting that it took.

        A liar is no witness, so the votes are taken again until they stand.
        """
        liars: dict[str, Assessment] = {}
        for rounds in range(1, len(robots) + 1):
            earlier, liars = liars, {}
            for name, sensors in robots.items():
                witnesses = {n: each for n, each in robots.items() if n not in (name, *earlier)}
                assessment = self.assess(sensors, witnesses)
                if not assessment.is_supported if name in earlier else assessment.lying:
                    liars[name] = earlier.get(name, assessment)
            if liars.keys() == earlier.keys():
                return liars, rounds
        return liars, len(robots)

    def _compare(self, subject: Layer, witness: Layer, about: Sensors) -> Finding:
        key = tuple((side, side.version, side.profile) for side in (subject, witness, *about))
        finding = self._findings.get(key) or self._earlier.get(key)
        if finding is None and about:
            ground = set().union(*(sensor.recent for sensor in about))
            finding = self._test.on(ground, subject, witness)
        self._findings[key] = finding = finding or self._test(subject, witness)
        return finding
