"""An image on one grid, drawn on another, without losing a thin wall or opening a gap in it."""

from __future__ import annotations

import math
from collections.abc import Callable

import cv2
import numpy as np

from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window

LATTICE = 8  # cells between the places at which a bend is worked out

Shifts = Callable[[np.ndarray], np.ndarray]  # by which a bend moves points, which are x + iy
Move = Callable[[np.ndarray], np.ndarray]  # from one image's rows and columns to another's


def resampled(
    source: FieldMap,
    walls: np.ndarray,
    window: Window,
    grid: Grid,
    blank: float = math.nan,
    bend: Shifts | None = None,
) -> np.ndarray:
    """Each cell of `window` takes the value under its centre, unless one of the `walls` is in it.

    The source may hold labels or times as well as shades.
    """

    def forth(cells: np.ndarray) -> np.ndarray:
        points = source.grid.to_metres(cells + source.window[:2])
        return grid.to_cells(points + _shifts(bend, points)) - window[:2]

    def back(cells: np.ndarray) -> np.ndarray:
        points = grid.to_metres(cells + window[:2])
        points = points - _shifts(bend, points - _shifts(bend, points))
        return source.grid.to_cells(points) - source.window[:2]

    image = (_bent if bend else _turned)(source.values, window, back, blank)
    cells, landings = _landings(walls, forth)
    inside = ((landings >= 0) & (landings < window.shape)).all(axis=1)
    image[tuple(landings[inside].T)] = source.values[tuple(cells[inside].T)]
    return image


def _shifts(bend: Shifts | None, points: np.ndarray) -> np.ndarray | float:
    if not bend:
        return 0.0
    shifts = bend(points @ [1, 1j])
    return np.stack([shifts.real, shifts.imag], axis=-1)


def _turned(values: np.ndarray, window: Window, back: Move, blank: float) -> np.ndarray:
    first, across, down = back(np.array([[0.5, 0.5], [0.5, 1.5], [1.5, 0.5]])) - 0.5
    affine = np.column_stack([across - first, down - first, first])[::-1].copy()
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(values, affine, window.shape[::-1], flags=flags, borderValue=blank)


def _bent(values: np.ndarray, window: Window, back: Move, blank: float) -> np.ndarray:
    rows, cols = window.shape
    nodes = np.moveaxis(np.mgrid[-1 : rows // LATTICE + 2, -1 : cols // LATTICE + 2], 0, -1)
    places = (back((nodes + 0.5) * LATTICE) - 0.5)[..., ::-1].astype(np.float32)
    places = cv2.resize(places, None, fx=LATTICE, fy=LATTICE)[LATTICE:, LATTICE:][:rows, :cols]
    return cv2.remap(values, places, None, cv2.INTER_NEAREST, borderValue=blank)


def _landings(walls: np.ndarray, forth: Move) -> tuple[np.ndarray, np.ndarray]:
    """The walls' cells, and where they fall.

    Two that touch only at a corner may fall apart. The first is then drawn at that corner too.
    """

    def landing(places: np.ndarray) -> np.ndarray:
        return np.floor(forth(places + 0.5)).astype(int)

    cells, padded = np.argwhere(walls), np.pad(walls, 1)
    rows, cols = cells.T + 1
    found = [(cells, landing(cells))]
    for side in (-1, 1):
        beside = padded[rows + 1, cols] | padded[rows, cols + side]
        first = cells[padded[rows + 1, cols + side] & ~beside]
        first = first[(np.abs(landing(first + (1, side)) - landing(first)) > 1).any(axis=1)]
        found.insert(0, (first, landing(first + (0.49, 0.49 * side))))
    cells, landings = map(np.concatenate, zip(*found, strict=True))
    return cells, landings
