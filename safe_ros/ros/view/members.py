"""What the monitor knows of each robot, from its diagnostics alone."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.trust.reputation import Word, flagged_by_team
from safe_ros.grid.field_map import MAX_COORDINATE

MIN_SILENCE = 4.0  # seconds without a report before any robot counts as silent
LATE = 1.6  # times its usual interval, for a robot that reports seldom
FIRST_INTERVAL = 5.0  # seconds, until a robot has reported twice
TRACK_REPORTS = 15


@dataclass(frozen=True)
class Report:
    """One robot's diagnostics. `position` and `heading` are in its own frame."""

    round: int
    flagged: bool
    position: complex | None
    heading: float | None
    frame: Frame | None
    frame_of: str  # equal on robots whose `frame` is given in the same team's frame
    neighbours: tuple[str, ...]
    near: tuple[str, ...]  # the neighbours that it shares ground with, and so can judge
    silent: tuple[str, ...]
    contradicts: tuple[str, ...]
    distrusts: tuple[str, ...]
    why_flagged: str
    message: str

    @classmethod
    def parse(cls, values: Mapping[str, str], message: str = "") -> Report:
        """A value that is missing or damaged is unknown, and costs none of the others."""

        def names(key: str) -> tuple[str, ...]:
            return tuple(values.get(key, "").split())

        round_, heading = (_numbers(values.get(key, ""), 1) for key in ("round", "heading"))
        position = _numbers(values.get("position", ""), 2)
        frame = _numbers(values.get("frame", "0 0 0"), 3)  # fixed cameras all share one
        return cls(
            round=int(round_[0]) if round_ else 0,
            flagged=values.get("flagged") == "true",
            position=complex(*position) if position else None,
            heading=heading[0] if heading else None,
            frame=Frame(*frame) if frame else None,
            frame_of=values.get("frame of", ""),
            neighbours=names("neighbours"),
            near=names("near" if "near" in values else "neighbours"),
            silent=names("silent"),
            contradicts=names("contradicts"),
            distrusts=names("distrusts"),
            why_flagged=values.get("why flagged", ""),
            message=message,
        )


def _numbers(text: str, count: int) -> list[float] | None:
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        return None
    valid = len(numbers) == count and all(abs(number) < 10 * MAX_COORDINATE for number in numbers)
    return numbers if valid else None


@dataclass(frozen=True)
class Member:
    """A robot as the team stands now. Places are in the team's frame, as x + iy."""

    name: str
    report: Report
    flagged: bool
    silent_for: float  # seconds; 0 while it is heard
    frame: Frame | None  # None while it is not placed
    own_track: tuple[complex, ...]

    @property
    def silent(self) -> bool:
        return self.silent_for > 0

    @property
    def position(self) -> complex | None:
        own = self.report.position
        return None if self.frame is None or own is None else self.frame(own)

    @property
    def heading(self) -> float | None:
        own = self.report.heading
        return None if self.frame is None or own is None else own + self.frame.yaw

    @property
    def track(self) -> list[complex]:
        return [] if self.frame is None else [self.frame(place) for place in self.own_track]


class _Log:
    def __init__(self, report: Report, now: float) -> None:
        self.report, self.heard_at, self.interval = report, now, FIRST_INTERVAL
        self.track: deque[complex] = deque(maxlen=TRACK_REPORTS)
        self._intervals: deque[float] = deque(maxlen=8)

    def note(self, report: Report, now: float) -> None:
        self._intervals.append(now - self.heard_at)
        self.report, self.heard_at = report, now
        # The second longest: the longest may be an outage, and a busy machine reports in bursts.
        self.interval = sorted(self._intervals)[-2:][0]


class MemberTable:
    """`interval` is the seconds between a robot's reports, if that is known."""

    def __init__(self, expected: Iterable[str] = (), interval: float = 0.0) -> None:
        self._expected, self._interval = set(expected), interval
        self._logs: dict[str, _Log] = {}

    def note(self, name: str, report: Report, now: float) -> None:
        if name in self._logs:
            self._logs[name].note(report, now)
        else:
            self._logs[name] = _Log(report, now)
        if report.position is not None:
            self._logs[name].track.append(report.position)

    def silent(self, now: float) -> set[str]:
        return {
            name
            for name, log in self._logs.items()
            if now - log.heard_at > max(MIN_SILENCE, LATE * max(log.interval, self._interval))
        }

    def never_heard(self) -> list[str]:
        """Those that are expected, or that some robot names as its neighbour."""
        named = self._expected.union(*(log.report.neighbours for log in self._logs.values()))
        return sorted(named - set(self._logs), key=in_order)

    def members(self, now: float) -> dict[str, Member]:
        """A silent robot's last word stands, so that a departure changes no verdict."""
        reports = {name: self._logs[name].report for name in sorted(self._logs, key=in_order)}
        flagged = flagged_by_team(
            {name: Word(r.flagged, r.near, r.distrusts) for name, r in reports.items()}
        )
        silent = self.silent(now)
        # Groups that have not met have frames of their own, and only one can be shown.
        groups: Counter[str] = Counter()
        for name, report in reports.items():
            if report.frame is not None:
                groups[report.frame_of] += len(reports) if name not in silent else 1
        shown = max(groups, key=groups.__getitem__, default="")
        return {
            name: Member(
                name,
                report,
                name in flagged,
                now - self._logs[name].heard_at if name in silent else 0.0,
                report.frame if report.frame_of == shown else None,
                tuple(self._logs[name].track),
            )
            for name, report in reports.items()
        }


def in_order(name: str) -> tuple[int, str]:
    """Sorts robot_9 before robot_10."""
    return len(name), name
