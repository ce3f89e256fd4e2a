"""Measurements whose pose has leapt away from all that the robot has mapped.

They lie far off, or on another storey, so no scan can be compared with them. They wait until it is
clear which pose was the wrong one, and meanwhile neither grow the map nor change it.
"""

from __future__ import annotations

import enum
import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.clock import NEVER, Tick
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.level import Level, are_apart, joined
from safe_ros.fleet.poses.pose_check import MIN_PATIENCE, PARKED, PATIENCE
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import NOWHERE, Window

LEAP = 50.0  # metres of unseen ground; a robot that drives there sees some of it on the way
MAX_WAITING_CELLS = 16_000_000  # of one sensor's observations; older ones are given up
FAR, UPSTAIRS = "wrong pose", "another storey"  # as they are counted in the diagnostics


class Step(enum.Enum):
    TAKE = enum.auto()
    WAIT = enum.auto()
    MOVE = enum.auto()  # the robot maps the new place, and keeps the old one out of sight
    CORRECT = enum.auto()  # the same, but the old place came of a wrong first pose, and is dropped


MOVES = {
    Step.CORRECT: "its first pose lay far from those that followed, so what that drew is dropped",
    Step.MOVE: "it has stayed on another storey or far away, so it now maps there",
}


@dataclass
class _Place:
    """Where the robot has mapped. Each dictionary is by sensor."""

    ground: Window = NOWHERE
    levels: dict[int, Level | None] = field(default_factory=dict)
    count: float = 0  # measurements; endless if they came from a checkpoint
    parked: bool = True
    starts: dict[int, complex] = field(default_factory=dict)


@dataclass
class _Absence:
    """A run of one sensor's measurements from elsewhere."""

    cause: str
    since: int
    last: int = 0
    count: int = 0
    alone: bool = False  # another sensor has meanwhile gone on at the old place
    waiting: deque[Observation] = field(default_factory=deque)


def is_within_a_leap(window: Window, ground: Window, grid: Grid) -> bool:
    return bool(ground.size and (ground.padded(math.ceil(LEAP / grid.resolution)) & window).size)


class Leaps:
    def __init__(self, interest: Interest, grid: Grid) -> None:
        self.left_out: Counter[str] = Counter()  # measurements, by the cause
        self.why = ""  # the last of those was left out, in words for the user
        self._interest, self._grid = interest, grid
        self.forget()

    def forget(self) -> None:
        """The robot has mapped nothing, so any place will do."""
        self._place, self._last_left_out = _Place(), NEVER
        self._absences: dict[int, _Absence] = {}

    def resume(self, levels: Mapping[int, Level | None]) -> None:
        """It has mapped its interest set, and its sensors were at those levels."""
        if self._interest.window.size:
            self._place = _Place(self._interest.window, dict(levels), math.inf, parked=False)

    def judge(self, seen: Observation, sensor: int, maps: Sequence[Window], tick: Tick) -> Step:
        """Unless it is to WAIT, call `take` next. `maps` are the robot's served or SLAM maps."""
        if not (cause := self._cause(seen, self._place.ground, self._place.levels.get(sensor))):
            self._absences.pop(sensor, None)
            for other in self._absences.values():
                other.alone |= other.cause == FAR and bool(seen.window.size)
            return Step.TAKE
        away = self._absences.get(sensor)
        if not away or self._cause(seen, away.waiting[-1].window, Level.of(away.waiting[-1])):
            away = self._absences[sensor] = _Absence(cause, tick.time)
            self.why = self._in_words(seen, cause)
        away.last, away.count = tick.time, away.count + 1
        maps = [self._interest.window] if self._interest.fixed else maps
        off_the_maps = bool(maps) and not any((seen.window & each).size for each in maps)
        step = self._decide(seen, sensor, away, off_the_maps or away.alone, tick)
        if step == Step.WAIT:
            self.left_out[away.cause] += 1
            self._last_left_out = tick.time
            away.waiting.append(seen)
            if (len(away.waiting) - 1) * seen.window.size > MAX_WAITING_CELLS:
                away.waiting.popleft()
        return step

    def take(self, seen: Observation, sensor: int, step: Step) -> list[Observation]:
        """That measurement, after those that have waited for the same place."""
        away = self._absences.pop(sensor, None)
        if step == Step.CORRECT:
            self.left_out[FAR] += int(self._place.count)
            self.why = MOVES[step]
        if step != Step.TAKE:
            self.forget()
        if away:
            self.left_out[away.cause] -= len(away.waiting)
        taken = [*(away.waiting if away else ()), seen]
        for each in (each for each in taken if each.window.size):
            self._note(each, sensor)
        return taken

    def is_away(self, tick: Tick) -> bool:
        """Whether any measurement has lately been left out."""
        return tick.time - self._last_left_out <= tick.recent

    def is_stuck(self, tick: Tick) -> bool:
        """It has been too far away for one grid, for longer than a pose may stray."""
        far = (away for away in self._absences.values() if away.cause == FAR)
        return self.is_away(tick) and any(away.last - away.since > _patience(tick) for away in far)

    @property
    def is_parked(self) -> bool:
        """All that it has mapped is one view, from a pose that may yet turn out wrong."""
        return self._place.parked

    def account(self) -> list[str]:
        """Of the whole run."""
        count = self.left_out.total()
        return [f"{count} measurement{'s' * (count != 1)} not used: {self.why}"] * bool(count)

    def _cause(self, seen: Observation, ground: Window, level: Level | None) -> str:
        if not seen.window.size:
            return ""
        if are_apart(Level.of(seen), level):
            return UPSTAIRS
        if not ground.size:
            return "" if self._interest.could_take(seen.window) else FAR
        return "" if is_within_a_leap(seen.window, ground, self._grid) else FAR

    def _decide(
        self, seen: Observation, sensor: int, away: _Absence, old_is_sure: bool, tick: Tick
    ) -> Step:
        place = self._place
        if not place.count:  # it is too far from a served map
            return Step.WAIT
        may_be_first_pose = place.parked and not old_is_sure
        patience = MIN_PATIENCE if may_be_first_pose else _patience(tick)
        outnumbers = away.count > place.count and not old_is_sure
        if not outnumbers and tick.time - away.since < patience:
            return Step.WAIT
        if away.cause == UPSTAIRS:
            # The band says which storey the user wants, so a robot that has driven there stays.
            level = place.levels[sensor]
            wanted = level and not level.outside_band and not place.parked
            return Step.WAIT if wanted else Step.MOVE
        if may_be_first_pose:
            return Step.CORRECT
        if self._interest.could_take(seen.window):  # it may have been carried there
            return Step.TAKE
        return Step.MOVE if outnumbers else Step.WAIT

    def _note(self, seen: Observation, sensor: int) -> None:
        place = self._place
        place.ground, place.count = place.ground | seen.window, place.count + 1
        place.levels[sensor] = joined(place.levels.get(sensor), Level.of(seen))
        if place.parked:
            at = seen.returns.origin if seen.returns else self._middle(seen.window)
            place.parked = abs(at - place.starts.setdefault(sensor, at)) < PARKED

    def _middle(self, window: Window) -> complex:
        return complex(*self._grid.to_metres(np.add(window[:2], np.divide(window.shape, 2))))

    def _in_words(self, seen: Observation, cause: str) -> str:
        if cause == UPSTAIRS:
            assert seen.heights
            return (
                f"its scans at z = {seen.heights.low:.1f} m are left out, as it has mapped another "
                "storey; give each floor a team and a sensor.height_band of its own, or call reset"
            )
        at = self._middle(seen.window)
        return (
            f"its measurements near ({at.real:.0f}, {at.imag:.0f}) are left out, as they lie far "
            "from all that it has mapped; check the localisation, or call reset to map there"
        )


def _patience(tick: Tick) -> float:
    """Seconds for which a pose may stray, as in the check of each scan."""
    return tick.recent + PATIENCE
