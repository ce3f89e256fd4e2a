"""Noticing a clock that is off, and a localiser that jumps. Neither stops a measurement."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

MAX_SKEW = 1.0  # seconds; a smaller one cannot be told from an ordinary delay
SAMPLES = 10  # in a row, that must show the same skew while both clocks run
MAX_JUMP, MAX_TURN = 0.5, 10.0  # metres and degrees; stock AMCL corrects by less


class PoseWatch:
    """For one sensor."""

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}  # the latest on each subject, for the reader to clear
        self._stamps: deque[tuple[float, float]] = deque(maxlen=SAMPLES)
        self._correction: np.ndarray | None = None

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

    def follow_correction(
        self, correction: np.ndarray, robot: np.ndarray, fixed: str, odom: str
    ) -> None:
        """A jump is measured at the `robot`, as a slight turn moves a far origin a long way."""
        last, self._correction = self._correction, correction
        if last is None or np.array_equal(last, correction):
            return
        back = last @ np.linalg.inv(correction)
        metres = math.hypot(*((back @ robot)[:2, 3] - robot[:2, 3]))
        degrees = abs(math.degrees(math.atan2(back[1, 0], back[0, 0])))
        if metres > MAX_JUMP or degrees > MAX_TURN:
            self.warnings["jump"] = (
                f"'{fixed}' -> '{odom}' made a jump of {metres:.1f} m and {degrees:.0f} degrees; "
                "if SLAM has closed a loop, earlier scans are not redrawn, so use its map with "
                "sensors:=map, or with sensors:=scan,map to have the lidar judged too"
            )
