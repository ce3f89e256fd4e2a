"""Odometry's z drifts while its robot stays on the floor. A drone's or a lift's changes truly."""

from __future__ import annotations

import math

import numpy as np

from safe_ros.fleet.intake.band import FLOOR_GAP, Band

NOTICEABLE = 0.02  # metres of z
STRETCH = 4.0  # metres of travel over which a slope is measured
STEP, SLOPE = 0.1, 0.05  # a rise of more than so many metres and so much of the travel is a climb
MIN_MARGIN = 0.03  # the share of the points on the floor, by which one height must beat another


class Drift:
    """How far a robot's z is off, given that it was right at first."""

    def __init__(self) -> None:
        self._first = self._level = math.nan  # its z at first, and the true one now
        self._anchor = np.zeros(3)

    def follow(self, centre: np.ndarray) -> float:
        """With no view of the floor, only a slow change is taken for drift."""
        if math.isnan(self._first):
            self._first, self._level, self._anchor = centre[2], centre[2], centre
        rise, travel = centre[2] - self._anchor[2], math.hypot(*(centre - self._anchor)[:2])
        climbs = abs(rise) > STEP + SLOPE * travel
        self._level += rise * climbs
        self._anchor = centre if climbs or travel > STRETCH else self._anchor
        return float(centre[2] - self._level)

    def may_be_off(self, z: float) -> bool:
        return max(abs(z - self._first), abs(z - self._level)) > NOTICEABLE

    def settle(self, z: float, heights: np.ndarray, band: Band) -> float:
        """Some of a cloud's `heights` tell whether the robot at `z` has risen, by its floor."""

        def on_floor(level: float) -> float:
            off = (heights - (z - level))[:, None] - (band[0] - FLOOR_GAP, 0)
            return float(np.maximum(1 - abs(off) / FLOOR_GAP, 0).sum(axis=0).max())

        best = max((self._first, z), key=on_floor)
        if on_floor(best) > on_floor(self._level) + MIN_MARGIN * len(heights):
            self._level, self._anchor = best, np.append(self._anchor[:2], z)  # the rise is settled
        return float(z - self._level)
