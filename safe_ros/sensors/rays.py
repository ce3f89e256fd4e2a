"""Drawing a range sensor's rays and hits on the grid."""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.estimation.roaming import NOTHING, Observation
from safe_ros.estimation.window import Window
from safe_ros.sensors.grid import FREE, OCCUPIED, Grid, check_patch_size

_UNSEEN, _GRAZED, _CROSSED, _JOINED, _HIT = range(5)
# A ray can cross the empty part of a wall's cell, but cannot end in an empty cell. So a hit
# outweighs a crossing, and a crossing right beside a hit says little.
_WEIGHTS = np.pad(np.array([0, 0.5, 1, 1, 1.5], np.float32), (0, 251))
_VALUES = np.pad(np.array([FREE, FREE, FREE, OCCUPIED, OCCUPIED], np.float32), (0, 251))
NO_SEGMENTS = np.empty((0, 2, 3))


def trace(
    grid: Grid, origin: np.ndarray, ends: np.ndarray, hits: np.ndarray, surfaces: np.ndarray
) -> Observation:
    """Free space from `origin` to each of `ends`, and an obstacle at each of `hits`.

    `surfaces` holds pairs of hits, shape (n, 2, 3), that are taken to lie on one wall.
    """
    if not len(ends):
        return NOTHING
    cells = np.floor(grid.to_cells(np.vstack([origin, ends, hits]))).astype(np.int64)
    window = Window.between(*cells.min(axis=0), *(cells.max(axis=0) + 1))
    check_patch_size(window)

    def pixels(points: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(
            (np.floor(grid.to_cells(points)) - window[:2])[..., ::-1], np.int32
        )

    labels = np.zeros(window.shape, np.uint8)
    rays = np.stack(np.broadcast_arrays(origin, ends), axis=1)
    cv2.polylines(labels, list(pixels(rays)), False, _CROSSED)
    solid = np.zeros_like(labels)
    cv2.polylines(solid, list(pixels(surfaces)), False, _JOINED)
    rows, cols = (cells[1 + len(ends) :] - window[:2]).T
    solid[rows, cols] = _HIT
    beside = cv2.dilate(solid, np.ones((3, 3), np.uint8))
    labels -= (beside > 0) & (labels == _CROSSED)
    np.maximum(labels, solid, out=labels)
    return Observation(window, cv2.LUT(labels, _VALUES), cv2.LUT(labels, _WEIGHTS))
