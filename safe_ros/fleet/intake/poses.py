"""Rigid poses as 4 x 4 matrices, and finding one at the time of a measurement.

This runs for every transform of every scan, so it uses plain floats: numpy and scipy spend far
longer on setting up an operation on four numbers than on doing it.
"""

from __future__ import annotations

import bisect
import itertools
import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import MAX_COORDINATE

KEPT_SECONDS = 30.0
KEPT_POSES = 10_000
JUMP_BACK = 1.0  # seconds; a smaller step back is only reordering
LEVER = 3.0  # metres to a wall, by which a turn counts as a distance
# No pose is made up in a gap of so many seconds, and usual intervals, in which it moved so far.
MAX_GAP, USUAL_GAPS, GAP_DISTANCE = 0.5, 3, 0.5
RIVALS_APART = 0.2  # metres by which a pose must jump out and back
RIVAL_JUMPS = 8  # in a row, and all alike, which noise is not
RIVAL_PERIOD = 0.4  # seconds at most between two; a patrol turns back less often
_ORIGIN = [0, 0, 0, 0, 0, 0, 1]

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


def _step(a: Sequence[float], b: Sequence[float]) -> list[float]:
    """From one pose to another, as a vector whose length is in metres."""
    sign = math.copysign(1, a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6])
    turn = (2 * LEVER * (sign * b[n] - a[n]) for n in range(3, 7))
    return [b[0] - a[0], b[1] - a[1], b[2] - a[2], *turn]


def _distance(a: Sequence[float], b: Sequence[float]) -> float:
    return math.hypot(*_step(a, b))


class _Rivals:
    """Two publishers of one pose make it jump out and back, by much the same each time."""

    def __init__(self) -> None:
        self._poses: list[list[float]] = []  # the last two, in order of arrival
        self._jump, self._jumped, self._jumps = [0.0] * 7, -math.inf, 0

    def follow(self, stamp: float, pose: list[float]) -> None:
        earlier, self._poses = self._poses, [*self._poses[-1:], pose]
        if len(earlier) < 2 or math.dist(earlier[1], pose) < RIVALS_APART / (2 * LEVER):
            return
        out, back = _step(earlier[1], earlier[0]), _step(earlier[1], pose)
        jump = [(a + b) / 2 for a, b in zip(out, back, strict=True)]
        if (size := math.hypot(*jump)) > max(RIVALS_APART, math.dist(out, back)):
            change = min(math.dist(jump, self._jump), math.dist(jump, [-n for n in self._jump]))
            again = change < size / 3 and abs(stamp - self._jumped) <= RIVAL_PERIOD
            self._jump, self._jumped, self._jumps = jump, stamp, self._jumps * again + 1

    def spoil(self, stamp: float) -> bool:
        return self._jumps >= RIVAL_JUMPS and -KEPT_SECONDS < stamp - self._jumped < RIVAL_PERIOD


class PoseHistory:
    """The recent poses of one frame, by header stamp. A `correction` may well be the identity."""

    def __init__(self, correction: bool = False) -> None:
        self._correction = correction
        self._stamps: list[float] = []
        self._poses: list[list[float]] = []
        self._rivals = _Rivals()

    @property
    def newest(self) -> float:
        return self._stamps[-1] if self._stamps else math.nan

    def add(self, stamp: float, vector: np.ndarray) -> None:
        pose = vector.tolist()
        if self._stamps and self._is_null(stamp, pose):
            return
        if self._stamps and stamp < self._stamps[-1] - JUMP_BACK:  # a bag has looped
            self._stamps, self._poses = [], []
        self._rivals.follow(stamp, pose)
        index = bisect.bisect_right(self._stamps, stamp)
        self._stamps.insert(index, stamp)
        self._poses.insert(index, pose)
        while len(self._stamps) > KEPT_POSES or (
            len(self._stamps) > 2 and self._stamps[1] < stamp - KEPT_SECONDS
        ):
            del self._stamps[0], self._poses[0]

    def at(self, stamp: float | None) -> np.ndarray | None:
        """Interpolated at `stamp`; None if that is outside what has arrived, or in `doubt`.

        With no stamp, the latest pose.
        """
        if stamp is None:
            return _matrix(*self._poses[-1]) if self._poses else None
        if self.doubt(stamp):
            return None
        index = bisect.bisect_right(self._stamps, stamp) - 1
        if index >= 0 and self._stamps[index] == stamp:
            return _matrix(*self._poses[index])
        if not 0 <= index < len(self._stamps) - 1:
            return None
        (early, late), (a, b) = self._stamps[index : index + 2], self._poses[index : index + 2]
        return _between(a, b, (stamp - early) / (late - early))

    def doubt(self, stamp: float) -> str:
        """Why a pose at that stamp would be made up, as the end of a sentence; or nothing."""
        if self._rivals.spoil(stamp):
            return (
                ": it jumps back and forth, as when two publishers send it; stop one of them, "
                "such as the wheel driver's beside a filter's"
            )
        stamps, index = self._stamps, bisect.bisect_left(self._stamps, stamp)
        if not 0 < index < len(stamps) or stamps[index] == stamp:
            return ""
        gap = stamps[index] - stamps[index - 1]
        if gap <= MAX_GAP or _distance(*self._poses[index - 1 : index + 1]) <= GAP_DISTANCE:
            return ""
        near = sorted(set(stamps[max(index - 8, 0) : index + 8]))
        usual = statistics.median_low(b - a for a, b in itertools.pairwise(near))
        return f": none came for {gap:.1f} s while it moved" if gap > USUAL_GAPS * usual else ""

    def _is_null(self, stamp: float, pose: list[float]) -> bool:
        """A message that was never filled in. A pose that stays at the origin is a true reset."""
        sudden = (
            0 <= stamp - self._stamps[-1] < JUMP_BACK and pose == _ORIGIN and not self._correction
        )
        return stamp == 0 < self._stamps[-1] or (
            sudden and _distance(self._poses[-1], pose) > GAP_DISTANCE
        )
