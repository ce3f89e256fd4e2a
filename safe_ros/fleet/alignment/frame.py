"""Rigid motions of the plane. Points are complex numbers, x + iy, in metres."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple, TypeVar

import numpy as np

from safe_ros.grid.field_map import FieldMap, Grid

Points = TypeVar("Points", complex, np.ndarray)


class Frame(NamedTuple):
    """Where one frame lies in another, its parent. The default is the parent itself."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @classmethod
    def taking(cls, point: complex, to: complex, yaw: float) -> Frame:
        """The frame of heading `yaw` whose `point` lies at `to` in the parent."""
        shift = to - point * cmath.rect(1, yaw)
        return cls(float(shift.real), float(shift.imag), math.remainder(yaw, math.tau))

    @property
    def turn(self) -> complex:
        return cmath.rect(1, self.yaw)

    def __call__(self, points: Points) -> Points:
        """From this frame into its parent."""
        return points * self.turn + complex(self.x, self.y)

    def __matmul__(self, child: Frame) -> Frame:
        """`child`, which is given in this frame, in this frame's parent."""
        return Frame.taking(0j, self(complex(child.x, child.y)), self.yaw + child.yaw)

    def inverse(self) -> Frame:
        return Frame.taking(complex(self.x, self.y), 0j, -self.yaw)

    def gap(self, other: Frame, points: np.ndarray) -> float:
        """How far apart the two frames put `points`, in metres RMS."""
        apart = points * (self.turn - other.turn) + complex(self.x - other.x, self.y - other.y)
        return math.sqrt(np.vdot(apart, apart).real / len(apart))

    def in_words(self) -> str:
        return f"x {self.x:.2f} m, y {self.y:.2f} m, {math.degrees(self.yaw):.1f} degrees"

    def placed(self, field: FieldMap) -> FieldMap:
        """The same cells, as the parent sees them."""
        grid = field.grid
        return field._replace(grid=Grid(grid.resolution, self @ Frame(*grid.origin), grid.rows))
