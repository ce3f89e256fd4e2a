"""Measurements whose pose has leapt away from all that their sensor has mapped.

They lie far off, or on another storey, so no scan can be compared with them. They wait until it is
clear which pose was the wrong one, and meanwhile neither grow the map nor change it.
"""

from __future__ import annotations

import enum
import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.layers.clock import NEVER, Tick
from safe_ros.layers.interest import Interest
from safe_ros.robot.pose_check import MIN_PATIENCE, PARKED, PATIENCE
from safe_ros.robot.storey import Level, are_apart
from safe_ros.sensors.observation import Observation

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
    Step.MOVE: "it has stayed on another storey or far away, so it maps there; its earlier map is "
    "kept, but not shown",
}


@dataclass
class _Track:
    """Where one sensor has mapped."""

    ground: Window = NOWHERE
    level: Level | None = None
    count: float = 0  # measurements; endless if they came from a checkpoint
    start: complex = 0j
    parked: bool = True


@dataclass
class _Absence:
    """A run of one sensor's measurements from elsewhere."""

    cause: str
    since: int
    last: int = 0
    count: int = 0
    waiting: deque[Observation] = field(default_factory=deque)


def is_within_a_leap(window: Window, ground: Window, grid: Grid) -> bool:
    return bool(ground.size and (ground.padded(math.ceil(LEAP / grid.resolution)) & window).size)


class Leaps:
    def __init__(self, interest: Interest, grid: Grid) -> None:
        self.left_out: Counter[str] = Counter()  # measurements, by the cause
        self.why = ""  # the last of those was left out, in words for the user
        self._interest, self._grid = interest, grid
        self._tracks: dict[int, _Track] = {}
        self._absences: dict[int, _Absence] = {}
        self._resumed: _Track | None = None
        self._last_left_out = NEVER

    def resume(self, level: Level | None) -> None:
        """Every sensor has mapped the interest set, at that level."""
        if self._interest.window.size:
            self._resumed = _Track(self._interest.window, level, math.inf, parked=False)

    def judge(self, seen: Observation, sensor: int, maps: Sequence[Window], tick: Tick) -> Step:
        """Unless it is to WAIT, call `take` next. `maps` are the robot's served or SLAM maps."""
        track = self._track(sensor, seen)
        if not (cause := self._cause(seen, track)):
            self._absences.pop(sensor, None)
            return Step.TAKE
        away = self._absences.get(sensor)
        if not away or away.cause != cause or self._cause(seen, _track_of(away.waiting[-1])):
            away = self._absences[sensor] = _Absence(cause, tick.time)
            self.why = self._in_words(seen, cause)
        away.last, away.count = tick.time, away.count + 1
        maps = [self._interest.window] if self._interest.fixed else maps
        off_the_maps = bool(maps) and not any((seen.window & each).size for each in maps)
        step = self._decide(seen, track, away, off_the_maps, tick)
        if step == Step.WAIT:
            self.left_out[cause] += 1
            self._last_left_out = tick.time
            away.waiting.append(seen)
            if (len(away.waiting) - 1) * seen.window.size > MAX_WAITING_CELLS:
                away.waiting.popleft()
        return step

    def take(self, seen: Observation, sensor: int, step: Step) -> list[Observation]:
        """That measurement, after those that have waited for the same place."""
        away = self._absences.pop(sensor, None)
        if step == Step.CORRECT:
            self.left_out[FAR] += int(sum(track.count for track in self._tracks.values()))
            self.why = MOVES[step]
        if step != Step.TAKE:
            self.forget()
        if away:
            self.left_out[away.cause] -= len(away.waiting)
        taken = [*(away.waiting if away else ()), seen]
        for each in taken:
            self._note(each, self._track(sensor, each))
        return taken

    def forget(self) -> None:
        """The robot has mapped nothing, so any place will do."""
        self._tracks, self._absences, self._resumed, self._last_left_out = {}, {}, None, NEVER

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
        return not self._resumed and all(track.parked for track in self._tracks.values())

    def account(self) -> list[str]:
        """Of the whole run."""
        count = self.left_out.total()
        return [f"{count} measurement{'s' * (count != 1)} not used: {self.why}"] * bool(count)

    def _track(self, sensor: int, seen: Observation) -> _Track:
        if sensor not in self._tracks:
            saved = self._resumed or _Track()
            # A cloud's heights are its band's, and do not say where its robot is.
            level = saved.level if seen.heights and not seen.heights.throughout else None
            self._tracks[sensor] = _Track(saved.ground, level, saved.count, parked=saved.parked)
        return self._tracks[sensor]

    def _cause(self, seen: Observation, track: _Track) -> str:
        if not seen.window.size:
            return ""
        if are_apart(Level.of(seen), track.level):
            return UPSTAIRS
        if not track.ground.size:
            return "" if self._interest.could_take(seen.window) else FAR
        return "" if is_within_a_leap(seen.window, track.ground, self._grid) else FAR

    def _decide(
        self, seen: Observation, track: _Track, away: _Absence, off_the_maps: bool, tick: Tick
    ) -> Step:
        if not track.count:  # it is too far from a served map, or from what other sensors see
            return Step.WAIT
        may_be_first_pose = self.is_parked and not off_the_maps
        patience = MIN_PATIENCE if may_be_first_pose else _patience(tick)
        outnumbers = away.count > track.count and not off_the_maps
        if not outnumbers and tick.time - away.since < patience:
            return Step.WAIT
        if away.cause == UPSTAIRS:
            # The band says which storey the user wants, so a robot that has driven there stays.
            wanted = track.level and not track.level.outside_band and not self.is_parked
            return Step.WAIT if wanted else Step.MOVE
        if may_be_first_pose:
            return Step.CORRECT
        if self._interest.could_take(seen.window):  # it may have been carried there
            return Step.TAKE
        return Step.MOVE if outnumbers else Step.WAIT

    def _note(self, seen: Observation, track: _Track) -> None:
        if not seen.window.size:
            return
        place = seen.returns.origin if seen.returns else self._middle(seen.window)
        if not track.count:
            track.start = place
        track.ground, track.count = track.ground | seen.window, track.count + 1
        track.parked &= abs(place - track.start) < PARKED
        # Within the band the first level stands, or a ramp would lead to another storey by steps.
        if not track.level or track.level.outside_band:
            track.level = Level.of(seen) or track.level

    def _middle(self, window: Window) -> complex:
        return complex(*self._grid.to_metres(np.add(window[:2], np.divide(window.shape, 2))))

    def _in_words(self, seen: Observation, cause: str) -> str:
        if cause == UPSTAIRS:
            assert seen.heights
            return (
                f"its scans at z = {seen.heights.low:.1f} m are left out, as it has mapped another "
                "storey; give each floor a team and a sensor.height_band of its own, or call reset"
            )
        place = self._middle(seen.window)
        return (
            f"its measurements near ({place.real:.0f}, {place.imag:.0f}) are left out, as they lie "
            "far from all that it has mapped; check the localisation, or call reset to map there"
        )


def _track_of(seen: Observation) -> _Track:
    return _Track(seen.window, Level.of(seen))


def _patience(tick: Tick) -> float:
    """Seconds for which a pose may stray, as in the check of each scan."""
    return tick.recent + PATIENCE
