"""The cells that a robot maps: a fixed region, or what it has seen and a margin round that."""

from __future__ import annotations

import math

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import Grid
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
        """False if that would take more than `max_cells`, even without the margin."""
        return (
            self.fixed or not seen.size or self.take(seen.padded(self._margin)) or self.take(seen)
        )

    def take(self, window: Window) -> bool:
        wanted = self.window | window.aligned(TILE)
        if fits := wanted.size <= self.max_cells and not self.fixed:
            self.window = wanted
        return fits
