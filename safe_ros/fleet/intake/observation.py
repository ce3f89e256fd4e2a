"""What one measurement says of the grid: the form that every kind of sensor is turned into."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from safe_ros.grid.field_map import FREE, OCCUPIED, shades
from safe_ros.grid.tiles import Key, filled
from safe_ros.grid.window import NOWHERE, Window

# A cell's reading. From SHADE up, it is SHADE plus an occupancy from 0 to 100.
UNSEEN, FLOWN_OVER, GRAZED, CROSSED, JOINED, HIT = range(6)
SHADE = 100
FOOT = 201  # where a camera sees an obstacle meet the floor
SHADOW = 202  # a camera cannot see the floor there, for an obstacle in the cell or in front of it
DISTANT = 99  # floor that a camera sees at too flat an angle to place it well

# For each reading: its value in the field, and its weight. A ray can cross the empty part of a
# wall's cell, but cannot end in an empty cell. So a hit outweighs a crossing, and a crossing right
# beside a hit, or high above the floor, says little.
VALUES, WEIGHTS = np.full(256, FREE, np.float32), np.zeros(256, np.float32)
VALUES[[JOINED, HIT]], VALUES[SHADE : SHADE + 101] = OCCUPIED, np.linspace(FREE, OCCUPIED, 101)
WEIGHTS[: HIT + 1], WEIGHTS[SHADE : SHADE + 101] = (0, 0.002, 0.5, 1, 1, 1.5), 1
VALUES[[FOOT, SHADOW]], WEIGHTS[[FOOT, SHADOW, DISTANT]] = OCCUPIED, 1


class Heights(NamedTuple):
    """The z, in metres, between which a sensor finds its obstacles."""

    low: float
    high: float
    throughout: bool = False  # whether its free cells are free at all of them, as a 3-D sensor's

    def is_possible(self) -> bool:
        return self.low <= self.high


FLOOR_VIEW = Heights(0, 0, throughout=True)  # marks a camera that sees the floor, or its shadows


class Returns(NamedTuple):
    """The first obstacle in each direction from a sensor that looks level. Places are x + iy."""

    origin: complex
    hits: np.ndarray  # from the origin


class Observation(NamedTuple):
    window: Window
    readings: np.ndarray  # (rows, cols) of uint8
    heights: Heights | None = None  # None where they are not known, as for a SLAM map
    replaces: bool = False  # a whole map, which takes the place of all that the sensor said before
    returns: Returns | None = None  # by which its pose can be checked
    relocalised: bool = False  # the localiser has made a jump since the sensor's last
    outside_band: bool = False  # a planar lidar's robot stands above the height band, or far below

    @classmethod
    def of_field(
        cls,
        window: Window,
        values: np.ndarray,
        heights: Heights | None = None,
        replaces: bool = False,
    ) -> Observation:
        """From values between 0 and 255, and NaN for cells that were not seen."""
        shade = shades(values)
        readings = (shade.view(np.uint8) + np.uint8(SHADE)) * (shade >= 0)
        return cls(window, readings, heights, replaces)

    @property
    def values(self) -> np.ndarray:
        return self._looked_up(VALUES)

    @property
    def weights(self) -> np.ndarray:
        """Zero where a cell was not seen."""
        return self._looked_up(WEIGHTS)

    def tiles(self) -> set[Key]:
        """Those in which it has seen anything."""
        return set(filled(self.readings, self.window) if self.window.size else ())

    def _looked_up(self, table: np.ndarray) -> np.ndarray:
        return cv2.LUT(self.readings, table) if self.window.size else table[self.readings]


NOTHING = Observation(NOWHERE, np.empty((0, 0), np.uint8))
