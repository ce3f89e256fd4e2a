"""The layout of RViz's view: the map, status lines above it, and the legend to its right.

Stock RViz draws only in the world, so all are laid out in pixels and then scaled to the map.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.grid.field_map import FieldMap

# Pixels from the middle of the view, as right + i up, in the window that safe_ros.rviz asks for.
MAP_MIDDLE, MAP_SIZE = -140 - 28j, 680 + 680j
STATUS_LEFT = -480 + 362j
LEGEND_TOP, LEGEND_WIDTH = 360 + 377j, 272

MIN_SPAN = 3.0  # metres
ROOM_TO_GROW = 1.12


class Viewport(NamedTuple):
    middle: complex  # of the view, in metres
    pixel: float  # metres

    @classmethod
    def around(cls, places: Sequence[complex], margin: float = 1.0) -> Viewport:
        xs, ys = np.real(places), np.imag(places)
        middle = complex(xs.min() + xs.max(), ys.min() + ys.max()) / 2
        width, height = max(np.ptp(xs), 1e-3), np.ptp(ys)
        pixel = float(margin * max(width / MAP_SIZE.real, height / MAP_SIZE.imag))
        return cls(middle - MAP_MIDDLE * pixel, pixel)

    def metres(self, pixels: complex) -> complex:
        return self.middle + pixels * self.pixel

    def pixels(self, metres: complex) -> complex:
        return (metres - self.middle) / self.pixel

    def following(self, places: Sequence[complex]) -> Viewport:
        """This viewport for as long as it suits a changing map, so that the legend keeps still."""
        wanted = Viewport.around(places, ROOM_TO_GROW)
        offsets = np.array([self.pixels(place) - MAP_MIDDLE for place in places])
        fits = max(abs(offsets.real)) <= MAP_SIZE.real / 2 >= max(abs(offsets.imag))
        return self if self != EMPTY and fits and wanted.pixel > 0.8 * self.pixel else wanted


def corners(field: FieldMap) -> list[complex]:
    """Of the map's window, going round it."""
    top, left, bottom, right = (*field.window[:2], field.window.bottom, field.window.right)
    cells = np.array([[top, left], [top, right], [bottom, right], [bottom, left]], float)
    return [complex(x, y) for x, y in field.grid.to_metres(cells)]


def surroundings(place: complex) -> list[complex]:
    """The least that a view of one robot shows."""
    return [place + side * MIN_SPAN / 2 * (1 + 1j) for side in (-1, 1)]


EMPTY = Viewport.around([-10 - 10j, 10 + 10j])
