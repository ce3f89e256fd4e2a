"""Where cells lie in metres, and what their values mean to ROS."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safe_ros.errors import TooLarge
from safe_ros.grid.window import NOWHERE, Window, reframed

FREE, OCCUPIED = 0.0, 255.0
ON_EDGE = 1e-9  # cells, so that as in Nav2 a point on an edge belongs to the cell above or right
MAX_COORDINATE = 1e7  # metres; UTM coordinates fit
MAX_RECTANGLE = 100_000_000  # cells of a map or a measurement as one image: 500 m square at 5 cm

Convert = Callable[[np.ndarray], np.ndarray]  # cell by cell
Parts = Sequence[tuple[Window, np.ndarray]]  # of a map, each with its values


@dataclass(frozen=True)
class Grid:
    """Square cells, counted as in an image.

    `origin` is the x, y and yaw of the bottom left corner of column 0 in row `rows - 1`, as in a
    Nav2 map of that many rows. Real robots share the default, in which y >= 0 has negative rows.
    """

    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rows: int = 0

    def to_metres(self, cells: np.ndarray) -> np.ndarray:
        """(row, col) to (x, y), on the last axis. A cell's centre is at its number plus 0.5."""
        local = np.stack([cells[..., 1], self.rows - cells[..., 0]], axis=-1) * self.resolution
        return local @ self._rotation().T + self.origin[:2]

    def to_cells(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_metres`."""
        local = points[..., :2] - self.origin[:2]
        local = (local @ self._rotation() if self.origin[2] else local) / self.resolution
        local += ON_EDGE
        return local[..., ::-1] * (-1, 1) + (self.rows, 0)

    def corner(self, window: Window) -> tuple[float, float, float]:
        """The pose of a window's bottom left corner: its origin as an OccupancyGrid."""
        x, y, yaw = self.origin
        offset = complex(window.left, self.rows - window.bottom) * cmath.rect(self.resolution, yaw)
        return x + offset.real, y + offset.imag, yaw

    def _rotation(self) -> np.ndarray:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])


class FieldMap(NamedTuple):
    """Values from 0 (free) to 255 (occupied), or NaN (unknown), on a window of a grid."""

    values: np.ndarray
    window: Window
    grid: Grid

    @classmethod
    def whole(cls, values: np.ndarray, grid: Grid) -> FieldMap:
        return cls(values, Window(0, 0, *values.shape), grid)

    def on(self, window: Window) -> FieldMap:
        return FieldMap(reframed(self.values, self.window, window, np.nan), window, self.grid)

    def corners(self) -> np.ndarray:
        """Their x and y, with the shape (4, 2)."""
        top, left, rows, cols = self.window
        return self.grid.to_metres(
            np.array([[0, 0], [0, cols], [rows, 0], [rows, cols]]) + (top, left)
        )

    def cropped(self) -> FieldMap:
        """Without its border of unknown cells."""
        return self.on(self.window.around(~np.isnan(self.values)))

    def drawn(self, convert: Convert) -> np.ndarray:
        return convert(self.values)


class SparseMap(NamedTuple):
    """A map as its parts that are not `blank`. Round a long corridor, most of the window is."""

    parts: Parts
    window: Window
    grid: Grid
    blank: float = math.nan

    def drawn(self, convert: Convert) -> np.ndarray:
        """An image of the window, with its values converted part by part."""
        blank = convert(np.full(1, self.blank, np.float32))
        image = np.full(self.window.shape, blank[0], blank.dtype)
        for part, values in self.parts:
            image[part.within(self.window)] = convert(values)
        return image

    def dense(self) -> FieldMap:
        return FieldMap(self.drawn(np.asarray), self.window, self.grid)


def extent(maps: Sequence[FieldMap]) -> Window:
    return functools.reduce(Window.__or__, (part.window for part in maps), NOWHERE)


def merged(maps: Sequence[FieldMap], window: Window, grid: Grid) -> FieldMap:
    """The mean of the maps that know each cell of `window`."""
    total, count = np.zeros((2, *window.shape), np.float32)
    for part in maps:
        shared = part.window & window
        if shared.size:
            values = part.values[shared.within(part.window)]
            known = ~np.isnan(values)
            total[shared.within(window)] += np.where(known, values, 0)
            count[shared.within(window)] += known
    count[count == 0] = np.nan
    return FieldMap(total / count, window, grid)


def coarsened(field: FieldMap, cells: int) -> FieldMap:
    """With square blocks of that many cells for its cells, each as dark as its darkest."""
    window = field.window.aligned(cells)
    rows, cols = window.rows // cells, window.cols // cells
    values = field.on(window).values
    strips = np.fmax.reduce(values.reshape(rows, cells, -1), axis=1)
    blocks = np.fmax.reduce(strips.reshape(rows, cols, cells), axis=2)
    grid = Grid(field.grid.resolution * cells, field.grid.corner(window), rows)
    return FieldMap.whole(blocks, grid)


def occupancy(field: np.ndarray) -> np.ndarray:
    """0, 100 or -1. Nav2 takes anything under 99 as free, so a map to drive on has no shades."""
    return (field >= OCCUPIED / 2) * np.int8(100) - np.isnan(field).astype(np.int8)


def shades(field: np.ndarray) -> np.ndarray:
    """0 to 100, or -1."""
    scaled = field * (100 / OCCUPIED)  # the only copy, as a site's is 100 MB
    np.rint(scaled.clip(0, 100, out=scaled), out=scaled)
    return np.fmax(scaled, -1, out=scaled).astype(np.int8)


def shades_to_field(cells: np.ndarray) -> np.ndarray:
    """From bytes, or from numbers that fit in one. Any but 0 to 100 is unknown."""
    values = np.full(256, np.nan, np.float32)
    values[:101] = np.arange(101) * (OCCUPIED / 100)
    return values[cells]


def check_patch_size(window: Window) -> None:
    if window.size > MAX_RECTANGLE:
        raise TooLarge(
            f"one measurement covers {window.rows:,} x {window.cols:,} cells, over the limit of "
            f"{MAX_RECTANGLE:,}; shorten sensor.max_range or use a coarser resolution"
        )
