"""Drawing a range sensor's rays and hits on the grid."""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.grid.field_map import Grid, check_patch_size
from safe_ros.grid.window import Window
from safe_ros.sensors.observation import CROSSED, FLOWN_OVER, HIT, JOINED, NOTHING, Observation

_NO_SEGMENTS = np.empty((0, 2, 3))


def segments(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(starts, ends), axis=1)


def trace(
    grid: Grid,
    rays: np.ndarray,
    hits: np.ndarray,
    walls: np.ndarray = _NO_SEGMENTS,
    high_rays: np.ndarray = _NO_SEGMENTS,
) -> Observation:
    """Free space along the rays, and obstacles at the `hits` and along `walls` between hits.

    `hits` has shape (n, 3), and the others are `segments`, of shape (n, 2, 3).
    """
    points = np.vstack([hits, rays.reshape(-1, 3), high_rays.reshape(-1, 3)])
    if not len(points):
        return NOTHING
    cells = np.floor(grid.to_cells(points)).astype(np.int64)
    window = Window.between(*cells.min(axis=0), *(cells.max(axis=0) + 1))
    check_patch_size(window)

    def draw(image: np.ndarray, lines: np.ndarray, label: int) -> None:
        pixels = (np.floor(grid.to_cells(lines)) - window[:2])[..., ::-1]
        cv2.polylines(image, list(np.ascontiguousarray(pixels, np.int32)), False, label)

    labels, solid = np.zeros((2, *window.shape), np.uint8)
    draw(labels, high_rays, FLOWN_OVER)
    draw(labels, rays, CROSSED)
    draw(solid, walls, JOINED)
    solid[tuple((cells[: len(hits)] - window[:2]).T)] = HIT
    beside = cv2.dilate(solid, np.ones((3, 3), np.uint8))
    labels -= (beside > 0) & (labels == CROSSED)
    np.maximum(labels, solid, out=labels)
    return Observation(window, labels)
