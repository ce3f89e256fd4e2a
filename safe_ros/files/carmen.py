"""CARMEN laser logs, gzipped or not."""

from __future__ import annotations

import codecs
import gzip
import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.disk import require_file
from safe_ros.sensors.poses import FURTHEST, planar_pose
from safe_ros.sensors.scan import Scan

NO_RETURN = 49.9  # metres; logs write "no return" as a range of 50 or more
LONGEST_LINE = 1_000_000
_AFTER_RANGES = 9  # the laser's pose, the odometry, a stamp, a host and another stamp


class Sweep(NamedTuple):
    """One measurement from a recording."""

    data: Scan | np.ndarray  # a scan, or a cloud's points
    pose: np.ndarray
    progress: float  # the share of the recording that has been read


def read_carmen(path: Path) -> Iterator[Sweep]:
    """The FLASER lines in file order, since their stamps are unreliable."""
    require_file(path)
    size, number, scans = max(path.stat().st_size, 1), 0, 0
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            wide = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", errors="replace")
            while line := text.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE:
                    raise InputError(f"longer than {LONGEST_LINE:,} characters")
                if line.lstrip().startswith("FLASER"):
                    scans += 1
                    yield Sweep(*_parse(line.split()[1:]), raw.tell() / size)
        except (EOFError, OSError, UnicodeError, zlib.error) as error:
            raise InputError(
                f"{path}: truncated or damaged after line {number}: {error}"
            ) from error
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from error
    if not scans:
        raise InputError(f"{path}: not a bag, nor a CARMEN log with FLASER lines")


def _parse(words: list[str]) -> tuple[Scan, np.ndarray]:
    if not words or not words[0].isdecimal() or len(words[0]) > 6 or int(words[0]) < 2:
        raise InputError("FLASER must be followed by the number of beams; is the log truncated?")
    beams = int(words[0])
    if len(words) != 1 + beams + _AFTER_RANGES:
        cause = "truncated" if len(words) < 1 + beams + _AFTER_RANGES else "run into the next"
        raise InputError(
            f"a scan of {beams} beams needs {beams + _AFTER_RANGES} values, but there are "
            f"{len(words) - 1}; the line is {cause}"
        )
    *ranges, x, y, yaw = map(_number, words[1 : beams + 4])
    if not (math.hypot(x, y) < FURTHEST and math.isfinite(yaw)):
        raise InputError("the pose is not finite, or is absurdly far away")
    # 181 beams take in both ends of the half circle; 180 leave out the last.
    increment = math.pi / (beams - beams % 2)
    return Scan(np.array(ranges), -math.pi / 2, increment, 0, NO_RETURN), planar_pose(x, y, yaw)


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        hint = "; write a decimal point, not a decimal comma" if "," in word else ""
        raise InputError(f"{word[:20]!r} is not a number{hint}") from None
