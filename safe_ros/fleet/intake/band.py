"""The band of heights in which a point is an obstacle, and how rays pass through it."""

from __future__ import annotations

import math

import numpy as np

Band = tuple[float, float]

BAND: Band = (0.1, 2.0)
FLOOR_GAP = 0.1  # metres by which the floor is taken to lie under the band
LOW = 0.05  # metres above the bottom of the band, within which a ray clears a cell
SUNKEN = 0.2  # metres under the floor, at which a point puts the band or the pose in doubt
STOREY = 2.0  # metres of height, within which no building has two floors
ON_THE_FLOOR = 0.02  # metres; no real sensor is this low, so its height was not given


def floor_limit(height: float, band: Band) -> float:
    """The z under which a planar lidar at `height` has struck the floor.

    Many are mounted near or under the bottom of the band, and must still see walls.
    """
    for floor in (band[0] - FLOOR_GAP, 0):
        if height > floor + ON_THE_FLOOR:
            return min(band[0], floor + (height - floor) / 3)
    return -math.inf


def shares_below(start: float, ends: np.ndarray, ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """From and to what share of its length each ray from z = `start` is under `ceiling`."""
    crosses = (ends <= ceiling) != (start <= ceiling)
    crossing = np.divide(ceiling - start, ends - start, out=np.ones_like(ends), where=crosses)
    return (np.zeros_like(ends), crossing) if start <= ceiling else (crossing, np.ones_like(ends))
