"""CARMEN laser logs, gzipped or not."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import logging
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from safe_ros.disk import require_file
from safe_ros.errors import InputError
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.fleet.intake.scan import Scan
from safe_ros.grid.field_map import MAX_COORDINATE
from safe_ros.offline.recording import Sweep

NO_RETURN = 49.9  # metres; most logs write "no return" as a range of 50 or more
MAX_LINE_LENGTH = 1_000_000
PERIOD = 0.2  # seconds that a scan stands for, since the stamps are unreliable
_OLD, _NEW = "FLASER", "ROBOTLASER1"
_AFTER_RANGES = 9  # the laser's pose, the odometry, a stamp, a host and another stamp
_AFTER_REMISSIONS = (13, 14)  # as that, with speeds and margins; older logs have one fewer
# Degrees that CARMEN's SICK lasers span, by their number of beams.
_USUAL_VIEWS = {180: 180, 181: 180, 360: 180, 361: 180, 400: 100, 401: 100}

log = logging.getLogger(__name__)


class _Line(NamedTuple):
    kind: str
    ranges: np.ndarray
    pose: tuple[float, float, float]
    angles: tuple[float, float] | None = None  # the first, and the step
    max_range: float = math.inf


class CarmenLog:
    """The front laser's scans in file order. Opening it reads it once, to learn that laser."""

    span = None

    def __init__(self, path: Path) -> None:
        require_file(path)
        self.robots = [str(path)]
        self._path = path
        self._parameters: dict[str, float] = {}
        firsts: dict[str, _Line] = {}
        counts = dict.fromkeys((_OLD, _NEW), 0)
        centimetres = np.zeros(round(100 * NO_RETURN) + 1, np.int64)
        for line in self._lines():
            firsts.setdefault(line.kind, line)
            counts[line.kind] += 1
            ranges = line.ranges[(line.ranges > 0) & (line.ranges < NO_RETURN)]
            centimetres += np.bincount(np.rint(100 * ranges).astype(int), None, len(centimetres))
        if not firsts:
            raise InputError(f"{path}: not a bag, nor a CARMEN log with {_OLD} or {_NEW} lines")

        # A log may give each scan in both forms. SLAM tools correct the poses of the older.
        self._described = firsts.get(_NEW)
        twice = len({len(first.ranges) for first in firsts.values()}) == 1
        self._kind = _OLD if twice and _OLD in firsts else _NEW
        self._scans = counts[self._kind]
        stated = self._parameters.get("robot_front_laser_max", math.inf)
        if self._described:
            stated = self._described.max_range
        self._no_return = _no_return(centimetres, stated)
        self._describe(firsts[self._kind])

    def sweeps(self) -> Iterator[Sweep]:
        lines = (line for line in self._lines() if line.kind == self._kind)
        for number, line in enumerate(lines):
            scan = Scan(line.ranges, *self._angles(line), 0, self._no_return)
            placement = Placement(planar_pose(*line.pose))
            yield Sweep(scan, placement, (number + 1) / self._scans, number * PERIOD)

    def _angles(self, line: _Line) -> tuple[float, float]:
        """Of the first beam, and between beams."""
        if angles := line.angles or (self._described and self._described.angles):
            return angles
        beams = len(line.ranges)
        gaps = beams - beams % 2  # 181 beams take in both ends of the view; 180 leave out the last
        view, step = self._laser_parameter("fov"), math.radians(self._laser_parameter("resolution"))
        view = view if view < 7 else math.radians(view)
        if view and step and abs(view - step * beams) < 1.5 * step:
            return -view / 2, step
        # The resolution alone may be a default from the robot's settings, and not this laser's.
        if step and beams not in _USUAL_VIEWS:
            view = step * gaps
        view = view or math.radians(_USUAL_VIEWS.get(beams, 180))
        return -view / 2, view / gaps

    def _laser_parameter(self, name: str) -> float:
        values = self._parameters
        return values.get(f"laser_front_laser_{name}") or values.get(f"laser_laser1_{name}", 0)

    def _describe(self, first: _Line) -> None:
        start, step = map(math.degrees, self._angles(first))
        log.info(
            "%s: %s lines of %d beams, from %.4g degrees in steps of %.4g; no return from %.4g m",
            *(self._path, self._kind, len(first.ranges), start, step, self._no_return),
        )

    def _lines(self) -> Iterator[_Line]:
        number = 0
        with self._path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            try:
                wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
                text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
                while line := text.readline(MAX_LINE_LENGTH):
                    number += 1
                    if len(line) == MAX_LINE_LENGTH:
                        raise InputError(f"longer than {MAX_LINE_LENGTH:,} characters")
                    kind, *words = line.split() or [""]
                    if kind in (_OLD, _NEW):
                        yield _flaser(words) if kind == _OLD else _robotlaser(words)
                    elif kind == "PARAM":
                        self._note(words)
            except (EOFError, OSError, UnicodeError, zlib.error) as error:
                raise InputError(
                    f"{self._path}: truncated or damaged after line {number}: {error}"
                ) from error
            except InputError as error:
                raise InputError(f"{self._path}, line {number}: {error}") from error

    def _note(self, words: list[str]) -> None:
        with contextlib.suppress(ValueError, IndexError):  # most parameters are not numbers
            if 0 < float(words[1]) < 1e4:
                self._parameters[words[0]] = float(words[1])


def _no_return(centimetres: np.ndarray, stated: float) -> float:
    """The range from which a reading is no return, given how many readings had each length."""
    limit = NO_RETURN
    if stated < NO_RETURN:
        # Some logs state how far the robot cared to look, and their ranges run on past it.
        edge = round(100 * stated)
        if np.count_nonzero(centimetres[edge + 2 : edge + 50]) < 5:
            limit = stated - 0.01
    # Others state nothing, but their readings pile up at the greatest that the laser can write.
    lengths = np.flatnonzero(centimetres)
    if len(lengths) > 100 and (top := int(lengths[-1])) > 390:
        pile, below = centimetres[top - 1 :].sum(), centimetres[top - 10 : top - 1].sum()
        if pile > 10 * (below + 1):
            limit = min(limit, (top - 2) / 100)
    return limit


def _flaser(words: list[str]) -> _Line:
    beams = _count(words, 0, f"{_OLD} must be followed by the number of beams", least=2)
    _check_length(words, beams, (1 + beams + _AFTER_RANGES,))
    return _Line(_OLD, _numbers(words[1 : beams + 1]), _pose(words[beams + 1 : beams + 4]))


def _robotlaser(words: list[str]) -> _Line:
    beams = _count(words, 7, f"{_NEW}'s eighth value must be the number of beams", least=2)
    pose = 9 + beams + _count(words, 8 + beams, "the number of remissions must follow the ranges")
    _check_length(words, beams, tuple(pose + after for after in _AFTER_REMISSIONS))
    first, view, step, max_range = _numbers(words[1:5]).tolist()
    if not (abs(first) < 7 and 0 < abs(step) < 7 and max_range > 0.1):
        raise InputError("the laser's start angle, resolution or maximum range is not valid")
    if abs(view / (beams - 1) - step) < 1e-6:  # the step is written with too few digits
        step = view / (beams - 1)
    ranges = _numbers(words[8 : 8 + beams])
    return _Line(_NEW, ranges, _pose(words[pose : pose + 3]), (first, step), max_range)


def _count(words: list[str], index: int, rule: str, least: int = 0) -> int:
    word = words[index] if index < len(words) else ""
    if not word.isdecimal() or len(word) > 6 or int(word) < least:
        raise InputError(f"{rule}; is the log truncated?")
    return int(word)


def _check_length(words: list[str], beams: int, allowed: tuple[int, ...]) -> None:
    if len(words) not in allowed:
        cause = "truncated" if len(words) < allowed[0] else "run into the next"
        raise InputError(
            f"a scan of {beams} beams needs {allowed[-1]} values, but there are {len(words)}; "
            f"the line is {cause}"
        )


def _pose(words: list[str]) -> tuple[float, float, float]:
    x, y, yaw = _numbers(words).tolist()
    if not (math.hypot(x, y) < MAX_COORDINATE and math.isfinite(yaw)):
        raise InputError("the pose is not finite, or is absurdly far away")
    return x, y, yaw


def _numbers(words: list[str]) -> np.ndarray:
    numbers = []
    for word in words:
        try:
            numbers.append(float(word))
        except ValueError:
            hint = "; write a decimal point, not a decimal comma" if "," in word else ""
            raise InputError(f"{word[:20]!r} is not a number{hint}") from None
    return np.array(numbers)
