"""Planar lidars."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.band import BAND, LOW, Band, floor_limit, shares_below
from safe_ros.fleet.intake.discards import Discards
from safe_ros.fleet.intake.observation import Heights, Observation, Returns
from safe_ros.fleet.intake.rays import segments, trace
from safe_ros.grid.field_map import Grid

MAX_BEAMS = 100_000
MAX_SWEEP = 1.0  # seconds; a longer one comes of a driver's wrong units
NEAR_MAX = 0.1  # metres under `range_max`, within which a scan's longest range is no return
GRAZING = 2.0  # along a beam for each unit across it: a wall at 27 degrees or less
MAX_JOIN_GAP = 0.6  # metres between two hits that may still be taken for one wall
STRAIGHT = 0.03  # metres by which a hit may lie off the line through the hits on either side
LEVEL = math.sin(math.radians(1))  # a smaller tilt is as likely an error of the pose as real
STEEP = math.sin(math.radians(3))  # a larger tilt is meant: the lidar looks for low obstacles
SAG = 0.1  # metres by which a nearly level beam may climb, and still clear for its lidar's height


class Scan(NamedTuple):
    """The fields of a LaserScan that matter. The number of beams is that of `ranges`."""

    ranges: np.ndarray
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float

    @classmethod
    def from_message(cls, message: Any) -> Scan:
        ranges = np.asarray(message.ranges, np.float32)
        scan = cls(ranges, *(getattr(message, name) for name in cls._fields[1:]))
        sane = abs(scan.angle_min) < 100 and abs(scan.angle_increment) < 7
        if not (sane and scan.range_max > max(scan.range_min, 0) and len(ranges) <= MAX_BEAMS):
            raise InputError(
                "a scan needs finite angles, a range_max over its range_min, "
                f"and at most {MAX_BEAMS:,} beams"
            )
        return scan

    def returned(self) -> np.ndarray:
        """Drivers write "no return" as inf, NaN, 0, or a range at or just under their maximum."""
        ranges, longest = self.ranges, float(np.fmax.reduce(self.ranges, initial=0))
        limit = min(longest, self.range_max) if longest > self.range_max - NEAR_MAX else math.inf
        return (ranges > 0) & (ranges >= self.range_min) & (ranges < limit)


def sweep_seconds(message: Any) -> float:
    """From a LaserScan's first beam to its last. Zero for any other message, or a senseless one."""
    seconds = getattr(message, "time_increment", 0) * (len(getattr(message, "ranges", ())) - 1)
    return seconds if abs(seconds) <= MAX_SWEEP else 0.0


class Fan(NamedTuple):
    """Beams in the lidar's own plane, in order of bearing."""

    directions: np.ndarray  # complex, of length 1
    ranges: np.ndarray  # NaN for no return
    spacing: float  # radians between beams
    clear_to: np.ndarray | float = 0.0  # how far a beam with no return shows free space
    starts: np.ndarray | complex = 0j  # where the lidar had moved to, when it sent each


def observe_scan(
    scan: Scan,
    pose: np.ndarray,
    grid: Grid,
    max_range: float,
    clear_infinite: bool = False,
    band: Band = BAND,
    discards: Discards | None = None,
    motion: np.ndarray | None = None,
) -> Observation:
    """`pose` is the lidar's full 3-D pose, so one mounted upside down maps the right way round.

    `motion` is its pose at the last beam, in the frame of the first.
    """
    returned = scan.returned()
    if discards:
        refused = np.count_nonzero((scan.ranges > 0) & (scan.ranges < math.inf) & ~returned)
        discards.count(int(refused), out_of_limits=int(refused))
    fan = Fan(
        _directions(scan.angle_min, scan.angle_increment, len(scan.ranges)),
        np.where(returned, scan.ranges, np.nan).astype(np.float64),
        abs(scan.angle_increment),
        np.where(scan.ranges == math.inf, scan.range_max, 0) if clear_infinite else 0.0,
    )
    if motion is not None:
        shares, turn = np.linspace(0, 1, len(scan.ranges)), math.atan2(motion[1, 0], motion[0, 0])
        directions = fan.directions * np.exp(1j * turn * shares)
        fan = fan._replace(directions=directions, starts=complex(*motion[:2, 3]) * shares)
    return observe_fan(fan, pose, grid, max_range, band, discards)


@functools.lru_cache(maxsize=16)
def _directions(first: float, increment: float, beams: int) -> np.ndarray:
    return np.exp(1j * (first + increment * np.arange(beams)))


def observe_fan(
    fan: Fan,
    pose: np.ndarray,
    grid: Grid,
    max_range: float,
    band: Band,
    discards: Discards | None = None,
) -> Observation:
    """Only a tilted lidar is held to `band`: a level one sees no floor, whatever its z."""
    returned, near = fan.ranges > 0, fan.ranges <= max_range
    ranges = np.minimum(np.where(returned, _smoothed(fan), fan.clear_to), max_range)
    forward, left = fan.directions.real, fan.directions.imag
    x_axis, y_axis = complex(*pose[:2, 0]), complex(*pose[:2, 1])
    on_ground = x_axis * forward + y_axis * left
    starts = x_axis * fan.starts.real + y_axis * fan.starts.imag
    straight = _on_one_wall(fan.starts + fan.directions * ranges, near)
    # Where the wall is drawn as a line, no ray can cut a hole in it.
    drawn = np.append(straight, False) | np.append(False, straight)
    clear = np.maximum(ranges - _grazing_length(fan, grid.resolution) * ~drawn, 0)
    height, tilt = float(pose[2, 3]), math.hypot(pose[2, 0], pose[2, 1])

    if tilt < LEVEL:
        hit, floor, too_high, heights = near, near[:0], near[:0], Heights(height, height)
        rays = segments(starts, starts + on_ground * clear)[ranges > 0]
        high_rays = rays[:0]
    else:
        climb = pose[2, 0] * forward + pose[2, 1] * left
        levels, lowest = height + climb * ranges, floor_limit(height, band)
        floor = near & (levels < lowest)
        too_high = near & (levels > band[1]) & (height <= band[1])
        hit = near & ~floor & ~too_high
        heights = _spread(np.append(levels[hit], height))
        # What is taken for floor or ceiling may be the foot or the top of a wall.
        clear = np.where(floor | too_high, np.maximum(clear - 2 * grid.resolution, 0), clear)
        ends, end_levels = on_ground * clear, height + climb * clear
        # Further up, a beam would pass over what this lidar's other beams find.
        bottom = levels.min(initial=height)
        ceiling = height + SAG if tilt < STEEP else max(bottom, band[0]) + LOW
        first, last = shares_below(height, end_levels, ceiling)
        rays = segments(starts + first * ends, starts + last * ends)[(first < last) & (ranges > 0)]
        high_rays = segments(starts, starts + ends)[ranges > 0]

    if discards:
        offered, within, low, high = (
            int(np.count_nonzero(mask)) for mask in (returned, near, floor, too_high)
        )
        discards.count(offered, floor=low, too_far=offered - within, too_high=high)
    points = starts + on_ground * ranges
    joined = np.flatnonzero(straight & hit[:-1] & hit[1:])
    walls = segments(points[joined], points[joined + 1])
    seen = trace(grid, pose[:3, 3], rays, points[hit], walls, high_rays)
    returns = Returns(complex(*pose[:2, 3]), points[hit]) if tilt < STEEP else None
    return seen._replace(heights=heights, returns=returns)


def _smoothed(fan: Fan) -> np.ndarray:
    """Each range on a flat surface, averaged with its two neighbours.

    A cell counts as hit if any beam ends in it, so noise alone would thicken a wall by a cell.
    """
    ranges = fan.ranges.copy()
    before, middle, after = ranges[:-2], ranges[1:-1], ranges[2:]
    off = 2 * math.cos(fan.spacing) * before * after / (before + after) - middle
    middle += np.where(abs(off) <= STRAIGHT, off * 2 / 3, 0)
    return ranges


def _spread(levels: np.ndarray) -> Heights:
    """Where most hits lie. A few far ones would stretch a slight tilt over every height."""
    tenth, ordered = len(levels) // 10, np.sort(levels)
    return Heights(float(ordered[tenth]), float(ordered[-1 - tenth]))


def _grazing_length(fan: Fan, cell: float) -> np.ndarray:
    """How far each beam runs within two cells of a wall that it grazes, clearing nothing.

    The slope of the wall comes from the neighbouring beam with the more similar range, because
    the other may have passed an edge.
    """
    padded = np.concatenate([[np.nan], fan.ranges, [np.nan]])
    jumps = abs(padded[1:] - padded[:-1])
    along = np.fmin(jumps[:-1], jumps[1:])
    beside = np.where(along == jumps[:-1], padded[:-2], padded[2:])
    across = np.maximum(np.minimum(beside, fan.ranges) * fan.spacing, 1e-9)
    grazing = along > np.maximum(GRAZING * across, STRAIGHT)
    return np.where(grazing, 2 * cell * along / across, 0)


def _on_one_wall(points: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Which gaps between neighbouring hits lie in a straight run of three.

    At a grazing angle the hits on a wall are far apart, and the rays between them would
    otherwise cut holes in it.
    """
    if len(points) < 3:
        return np.zeros_like(hit[1:])
    gaps = points[1:] - points[:-1]
    before, after, lengths = gaps[:-1], gaps[1:], abs(gaps)
    straight = abs((before.conj() * after).imag) <= STRAIGHT * abs(before + after)
    # A jump in depth is nearly straight too, but is far longer than the gap next to it.
    even = (lengths[:-1] < 3 * lengths[1:]) & (lengths[1:] < 3 * lengths[:-1])
    run = np.concatenate([[False], straight & even & hit[:-2] & hit[1:-1] & hit[2:], [False]])
    return (run[:-1] | run[1:]) & (lengths < MAX_JOIN_GAP)
