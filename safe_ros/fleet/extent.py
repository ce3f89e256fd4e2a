"""The window of the map that a robot publishes."""

from __future__ import annotations

import math

from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.mapper import Mapper
from safe_ros.fleet.poses.leaps import is_within_a_leap
from safe_ros.grid.field_map import MAX_RECTANGLE, Grid
from safe_ros.grid.window import NOWHERE, Window

MARGIN = 0.5  # metres of map round the robot, so that its footprint lies inside
STEP, MAX_STEP_CELLS = 5.0, 128  # metres by which a published grid grows, unless cells are small


class Extent:
    """A fixed region, or else all that is known and the place where the robot stands."""

    def __init__(self, interest: Interest, grid: Grid) -> None:
        self.revision = 0
        self._interest, self._grid = interest, grid
        self._robot = self._window = self._published = NOWHERE
        self._as_of = -1

    def include(self, row: int, col: int) -> None:
        spot = Window(row, col, 1, 1)
        if not (spot & self._robot).size:
            self._robot = spot.padded(math.ceil(MARGIN / self._grid.resolution))
            self.revision += self._robot & self._window != self._robot

    def window(self, mapper: Mapper) -> Window:
        if self._interest.fixed:
            self._window = self._interest.window
        elif self._as_of != mapper.revision + self.revision:
            self._as_of, known = mapper.revision + self.revision, mapper.known()
            # A map that was all withdrawn is published blank, in place of the one that is latched.
            known = known if known.size else self._window
            near = is_within_a_leap(self._robot, known, self._grid)
            fits = near and (known | self._robot).size <= MAX_RECTANGLE
            self._window = known | self._robot if fits else known
        return self._window

    def published(self, needed: Window) -> Window:
        """A window round that one which seldom changes, as Nav2 then reallocates its costmap."""
        if self._interest.fixed or not needed.size:
            return needed
        step = min(math.ceil(STEP / self._grid.resolution), MAX_STEP_CELLS)
        roomy = needed.padded(step // 4).aligned(step)
        if not self._published.covers(needed) or 2 * roomy.size < self._published.size:
            self._published = roomy
        return self._published
