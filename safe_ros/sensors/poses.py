"""Rigid poses as 4 x 4 matrices, and finding one at the time of a measurement.

This runs for every transform of every scan, so it uses plain floats: numpy and scipy spend far
longer on setting up an operation on four numbers than on doing it.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from safe_ros.errors import InputError

MAX_COORDINATE = 1e7  # metres; UTM coordinates fit
KEPT_SECONDS = 30.0
KEPT_POSES = 10_000
JUMP_BACK = 1.0  # seconds; a smaller step back is only reordering

Point = tuple[float, float, float]


def pose_matrix(
    x: float = 0, y: float = 0, z: float = 0, roll: float = 0, pitch: float = 0, yaw: float = 0
) -> np.ndarray:
    """Roll about x, then pitch about y, then yaw about z, as in URDF."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (roll, pitch, yaw))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, x],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, y],
            [-sp, cp * sr, cp * cr, z],
            [0, 0, 0, 1],
        ]
    )


def planar_pose(x: float, y: float, yaw: float) -> np.ndarray:
    return pose_matrix(x, y, yaw=yaw)


def pose_vector(position: Any, orientation: Any) -> np.ndarray:
    """Seven numbers from a ROS position or translation and its quaternion."""
    p, q = position, orientation
    length = math.hypot(q.x, q.y, q.z, q.w)
    if not (math.hypot(p.x, p.y, p.z) < MAX_COORDINATE and 0.5 < length < 2):
        raise InputError("a pose is not finite, is absurdly far away, or has no valid quaternion")
    return np.array([p.x, p.y, p.z, q.x / length, q.y / length, q.z / length, q.w / length])


def as_matrix(vector: np.ndarray) -> np.ndarray:
    return _matrix(*vector.tolist())


def _matrix(x: float, y: float, z: float, i: float, j: float, k: float, w: float) -> np.ndarray:
    s = 2 / (i * i + j * j + k * k + w * w)
    return np.array(
        [
            [1 - s * (j * j + k * k), s * (i * j - k * w), s * (i * k + j * w), x],
            [s * (i * j + k * w), 1 - s * (i * i + k * k), s * (j * k - i * w), y],
            [s * (i * k - j * w), s * (j * k + i * w), 1 - s * (i * i + j * j), z],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def _between(a: Sequence[float], b: Sequence[float], share: float) -> np.ndarray:
    """Along a straight line, and turning evenly the short way round."""
    cosine = a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    angle = max(math.acos(min(abs(cosine), 1)), 1e-9)
    early, late = math.sin((1 - share) * angle), math.copysign(math.sin(share * angle), cosine)
    position = [a[n] + share * (b[n] - a[n]) for n in range(3)]
    return _matrix(*position, *[early * a[n] + late * b[n] for n in range(3, 7)])


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


class PoseHistory:
    """The recent poses of one frame, by header stamp."""

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._poses: list[list[float]] = []

    @property
    def newest(self) -> float:
        return self._stamps[-1]

    def add(self, stamp: float, vector: np.ndarray) -> None:
        if self._stamps and stamp < self._stamps[-1] - JUMP_BACK:  # a bag has looped
            self._stamps, self._poses = [], []
        index = bisect.bisect_right(self._stamps, stamp)
        self._stamps.insert(index, stamp)
        self._poses.insert(index, vector.tolist())
        while len(self._stamps) > KEPT_POSES or (
            len(self._stamps) > 2 and self._stamps[1] < stamp - KEPT_SECONDS
        ):
            del self._stamps[0], self._poses[0]

    def at(self, stamp: float | None) -> np.ndarray | None:
        """The pose interpolated at `stamp`, or None if that is outside what has arrived.

        With no stamp, the latest pose.
        """
        if stamp is None:
            return _matrix(*self._poses[-1]) if self._poses else None
        index = bisect.bisect_right(self._stamps, stamp) - 1
        if index >= 0 and self._stamps[index] == stamp:
            return _matrix(*self._poses[index])
        if not 0 <= index < len(self._stamps) - 1:
            return None
        (early, late), (a, b) = self._stamps[index : index + 2], self._poses[index : index + 2]
        return _between(a, b, (stamp - early) / (late - early))
