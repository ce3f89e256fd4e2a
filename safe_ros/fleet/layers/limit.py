"""How much ground a robot's own sensors may map.

Only tiles that were seen take memory, so `max_cells` counts those. The window round them matters
only because a map is published and saved as one image.
"""

from __future__ import annotations

from collections.abc import Callable

from safe_ros.fleet.intake.observation import UNSEEN, Observation
from safe_ros.fleet.layers.batches import Observations
from safe_ros.fleet.layers.interest import Interest
from safe_ros.grid.field_map import MAX_RECTANGLE
from safe_ros.grid.tiles import TILE, Key, window_of

BEYOND_ANY_SETTING = MAX_RECTANGLE + 1  # cells


class Limit:
    def __init__(self, interest: Interest) -> None:
        self.cropped = 0  # measurements, since this start
        self.cropped_at = 0  # the number of cells past which ground is missing from the map
        self._interest = interest

    @property
    def error(self) -> str:
        if self.cropped_at == BEYOND_ANY_SETTING:
            return (
                f"the map is not whole: the rectangle round it would have over {MAX_RECTANGLE:,} "
                "cells; set a coarser resolution"
            )
        return bool(self.cropped_at) * (
            f"the map is not whole: it would have over {self.cropped_at:,} cells; raise "
            "interest.max_cells, or set a coarser resolution"
        )

    def restore(self, cropped_at: int) -> None:
        """What a checkpoint lacks can be mapped now only if the limit has been raised."""
        self.cropped_at = cropped_at * (cropped_at >= self._interest.max_cells)

    def forget(self) -> None:
        self.cropped_at = 0

    def make_room(self, seen: Observation) -> None:
        if not self._interest.grow_around(seen.window):
            self.cropped, self.cropped_at = self.cropped + 1, BEYOND_ANY_SETTING

    def applied(self, observations: Observations, held: Callable[[], set[Key]]) -> Observations:
        """One whose new tiles do not all fit loses them, but still corrects the `held` ones."""
        if not observations or self._interest.window.size <= self._interest.max_cells:
            return observations
        ground = held()
        return {
            n: [self._fitted(each, ground) for each in seen] for n, seen in observations.items()
        }

    def _fitted(self, seen: Observation, ground: set[Key]) -> Observation:
        new = seen.tiles() - ground
        if not new or (len(ground) + len(new)) * TILE**2 <= self._interest.max_cells:
            ground |= new
            return seen
        self.cropped, self.cropped_at = (
            self.cropped + 1,
            self.cropped_at or self._interest.max_cells,
        )
        readings = seen.readings.copy()
        for key in new:
            readings[(window_of(key) & seen.window).within(seen.window)] = UNSEEN
        return seen._replace(readings=readings)
