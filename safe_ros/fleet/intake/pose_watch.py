"""Noticing a clock that is off, and a localiser that jumps."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

MAX_SKEW = 1.0  # seconds; a smaller one cannot be told from an ordinary delay
SAMPLES = 10  # in a row, that must show the same skew while both clocks run
MAX_JUMP, MAX_TURN = 0.35, 10.0  # metres and degrees; stock AMCL corrects by less


class Correction(NamedTuple):
    """What a localiser adds to odometry."""

    name: str
    pose: np.ndarray  # of odom, in the fixed frame
    robot: np.ndarray  # its x, y, z and 1, in odom


class PoseWatch:
    """For one sensor."""

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}  # the latest on each subject, for the reader to clear
        self._stamps: deque[tuple[float, float]] = deque(maxlen=SAMPLES)
        self._correction: Correction | None = None

    def compare_stamps(self, stamp: float, newest_pose: float, source: str) -> None:
        """Of a measurement, and of the poses that have arrived with it."""
        self._stamps.append((stamp, newest_pose))
        skews = [sensor - pose for sensor, pose in self._stamps]
        least = min(skews, key=abs)
        steady = max(skews) - min(skews) < MAX_SKEW and newest_pose > self._stamps[0][1]
        if len(skews) == SAMPLES and steady and abs(least) > MAX_SKEW:
            self.warnings["clock"] = (
                f"its stamps are {abs(least):,.1f} s {'ahead of' if least > 0 else 'behind'} those "
                f"of {source}; unless the older are delayed by that much, the clock of the sensor "
                "or of the base is off and the map will be wrong, so synchronise the two"
            )

    def has_jumped(self, correction: Correction | None) -> bool:
        """Since the last measurement. That is measured at the robot, as odom may be far away."""
        last, self._correction = self._correction, correction
        if last is None or correction is None:
            return False
        metres = math.hypot(*((correction.pose - last.pose) @ correction.robot)[:2])
        turn = complex(*correction.pose[:2, 0]) * complex(*last.pose[:2, 0]).conjugate()
        degrees = abs(math.degrees(cmath.phase(turn)))
        if jumped := metres > MAX_JUMP or degrees > MAX_TURN:
            self.warnings["jump"] = (
                f"{correction.name} made a jump of {metres:.1f} m and {degrees:.0f} degrees; "
                "if SLAM has closed a loop, earlier scans are not redrawn, so use its map with "
                "sensors:=map, or with sensors:=scan,map to have the lidar judged too"
            )
        return jumped
