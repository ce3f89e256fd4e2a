"""The cells that a robot maps: a fixed region, or what it has seen and a margin round that."""

from __future__ import annotations

import math

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import MAX_RECTANGLE, Grid
from safe_ros.grid.tiles import TILE
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.robot import InterestParameters


class Interest:
    def __init__(self, settings: InterestParameters, grid: Grid) -> None:
        self.max_cells = settings.max_cells
        self.fixed = settings.region is not None
        self.window = NOWHERE
        self._margin = math.ceil(settings.margin / grid.resolution)
        if settings.region:
            left, bottom, right, top = settings.region
            corners = grid.to_cells(np.array([[left, top], [right, bottom]]))
            self.window = Window.between(*np.floor(corners[0] + 1e-6), *np.ceil(corners[1] - 1e-6))
            if not 0 < self.window.size <= self.max_cells:
                raise InputError(
                    f"interest.region covers {self.window.size:,} cells, but must cover from 1 to "
                    f"interest.max_cells ({self.max_cells:,}); a coarser resolution needs fewer"
                )

    def grow_around(self, seen: Window) -> bool:
        """False if no one grid could hold that too, even without the margin."""
        return (
            self.fixed or not seen.size or self.take(seen.padded(self._margin)) or self.take(seen)
        )

    def could_take(self, window: Window) -> bool:
        return self.fixed or (self.window | window.aligned(TILE)).size <= MAX_RECTANGLE

    def take(self, window: Window) -> bool:
        if fits := self.could_take(window) and not self.fixed:
            self.window |= window.aligned(TILE)
        return fits

    def shrink_around(self, ground: Window) -> None:
        """Only if that halves it, as a window that grows again has its tiles fetched again."""
        needed = self.window & ground.padded(self._margin).aligned(TILE) if ground.size else NOWHERE
        if not self.fixed and 2 * needed.size < self.window.size:
            self.window = needed
