"""Where this robot's own body is and has been, which its team-mates see as an obstacle."""

from __future__ import annotations

import math

import numpy as np

from safe_ros.fleet.layers.layer import where
from safe_ros.grid.tiles import TILE, Key, Tiles, keys_in
from safe_ros.grid.window import NOWHERE, Window

# The bits of a cell.
UNDER = 1  # within the robot's radius
BESIDE = 2  # within that and the error of a pose, where a team-mate may have put its outline
VISITED = 4  # has been BESIDE

_CENTRES = np.add.outer(1j * np.arange(TILE), np.arange(TILE)) + (0.5 + 0.5j)


class Footprint:
    """`radius` and `slack` are in cells. A radius of zero is no body."""

    def __init__(self, radius: float, slack: float) -> None:
        self.marks = Tiles(np.uint8)
        self.changed: set[Key] = set()  # for the reader to empty
        self._window = NOWHERE  # round the cells that are BESIDE
        self._radius, self._reach = radius, radius + max(slack, 1)
        self._centre = complex(math.inf)

    def move_to(self, row: float, col: float) -> None:
        if not self._radius or abs(complex(col, row) - self._centre) < 0.5:
            return
        old, self._centre = self._window, complex(col, row)
        self._window = Window(math.floor(row), math.floor(col), 1, 1).padded(math.ceil(self._reach))
        keys = list({*keys_in(old), *keys_in(self._window)})
        corners = TILE * np.array(keys) @ [1j, 1]
        distances = np.abs(np.add.outer(corners - self._centre, _CENTRES))
        marks = where(distances <= self._radius, UNDER)
        marks |= where(distances <= self._reach, BESIDE | VISITED)
        self.marks.put(keys, marks | self.marks.get(keys) & VISITED)
        self.changed.update(keys)

    def lift(self) -> None:
        """Hide nothing where the robot last seemed to stand."""
        keys, self._window, self._centre = keys_in(self._window), NOWHERE, complex(math.inf)
        self.marks.put(keys, self.marks.get(keys) & VISITED)
        self.changed.update(keys)
