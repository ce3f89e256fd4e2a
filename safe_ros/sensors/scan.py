"""Planar lidars."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import Grid
from safe_ros.sensors.observation import Heights, Observation
from safe_ros.sensors.poses import transformed
from safe_ros.sensors.rays import segments, trace

MOST_BEAMS = 100_000
GRAZING = 2.0  # along a beam for each unit across it: a wall at 27 degrees or less
LONGEST_JOIN = 0.6  # metres between two hits that may still be taken for one wall
STRAIGHT = 0.03  # metres by which a hit may lie off the line through the hits on either side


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
        if not (sane and scan.range_max > max(scan.range_min, 0) and len(ranges) <= MOST_BEAMS):
            raise InputError(
                "a scan needs finite angles, a range_max over its range_min, "
                f"and at most {MOST_BEAMS:,} beams"
            )
        return scan

    def returned(self) -> np.ndarray:
        """Drivers write "no return" as inf, NaN, 0, or a range at or past their maximum."""
        ranges = self.ranges
        return (ranges > 0) & (ranges >= self.range_min) & (ranges < self.range_max)


def observe_scan(
    scan: Scan, pose: np.ndarray, grid: Grid, max_range: float, clear_infinite: bool = False
) -> Observation:
    """`pose` is the lidar's full 3-D pose, so one mounted upside down maps the right way round."""
    used = scan.returned()
    hit = used & (scan.ranges <= max_range)
    if clear_infinite:
        used |= scan.ranges == math.inf
    ranges = np.minimum(np.where(used, scan.ranges, 0), min(max_range, scan.range_max))
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    local = directions * ranges[:, None]
    clear = np.maximum(ranges - _grazing_length(scan, grid.resolution), 0)
    points, ends = transformed(pose, local), transformed(pose, directions * clear[:, None])
    joined = np.flatnonzero(_on_one_wall(local, hit))
    walls = segments(points[joined], points[joined + 1])
    seen = trace(grid, segments(pose[:3, 3], ends[used]), points[hit], walls)
    levels = np.append(points[hit, 2], pose[2, 3])
    return seen._replace(heights=Heights(float(levels.min()), float(levels.max())))


def _grazing_length(scan: Scan, cell: float) -> np.ndarray:
    """How far each beam runs within two cells of a wall that it grazes, clearing nothing.

    The slope of the wall comes from the neighbouring beam with the more similar range, because
    the other may have passed an edge.
    """
    ranges = np.where(scan.returned(), scan.ranges, np.nan).astype(np.float64)
    before, after = np.append(np.nan, ranges)[:-1], np.append(ranges, np.nan)[1:]
    beside = np.where(
        np.isnan(before) | (abs(after - ranges) < abs(before - ranges)), after, before
    )
    along = abs(beside - ranges)
    across = np.maximum(np.minimum(beside, ranges) * abs(scan.angle_increment), 1e-9)
    grazing = (along > GRAZING * across) & (along > STRAIGHT)
    return np.where(grazing, 2 * cell * along / across, 0)


def _on_one_wall(points: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """Which gaps between neighbouring hits lie in a straight run of three.

    At a grazing angle the hits on a wall are far apart, and the rays between them would
    otherwise cut holes in it.
    """
    if len(points) < 3:
        return np.zeros(0, bool)
    gaps = np.diff(points[:, :2], axis=0)
    before, after = gaps[:-1], gaps[1:]
    area = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
    straight = area <= STRAIGHT * np.linalg.norm(before + after, axis=1)
    lengths = np.linalg.norm(gaps, axis=1)
    # A jump in depth is nearly straight too, but is far longer than the gap next to it.
    even = np.maximum(lengths[:-1], lengths[1:]) < 3 * np.minimum(lengths[:-1], lengths[1:])
    run = straight & even & hit[:-2] & hit[1:-1] & hit[2:]
    return (np.append(run, False) | np.append(False, run)) & (lengths < LONGEST_JOIN)
