"""Drawing a range sensor's rays and hits on the grid.

A window may hold a million cells for a thousand hits, so nothing here passes over the whole of it.
"""

from __future__ import annotations

from typing import Any, cast

import cv2
import numpy as np

from safe_ros.fleet.intake.observation import (
    CROSSED,
    FLOWN_OVER,
    GRAZED,
    HIT,
    JOINED,
    NOTHING,
    Observation,
)
from safe_ros.grid.field_map import Grid, check_patch_size
from safe_ros.grid.window import Window

_MANY_HITS = 4000
_NO_SEGMENTS = np.empty((0, 2), complex)


def segments(starts: np.ndarray | complex, ends: np.ndarray) -> np.ndarray:
    lines = np.empty((len(ends), 2), complex)
    lines[:, 0], lines[:, 1] = starts, ends
    return lines


def trace(
    grid: Grid,
    origin: np.ndarray,
    rays: np.ndarray,
    hits: np.ndarray,
    walls: np.ndarray = _NO_SEGMENTS,
    high_rays: np.ndarray = _NO_SEGMENTS,
) -> Observation:
    """Free space along the rays, and obstacles at the `hits` and along `walls` between hits.

    Points are complex: x + iy in metres from `origin`. All but `hits` are `segments`.
    """
    parts = hits, rays.ravel(), high_rays.ravel(), walls.ravel()
    points = np.concatenate(parts)
    if not len(points):
        return NOTHING
    cols, rows = _cells(grid, origin, points)
    # The border lets every hit have eight neighbours.
    window = Window.between(rows.min(), cols.min(), rows.max() + 1, cols.max() + 1).padded(1)
    check_patch_size(window)
    pixels = np.empty((len(points), 2), np.int32)
    pixels[:, 0], pixels[:, 1] = cols - window.left, rows - window.top
    ends = np.cumsum([len(part) for part in parts])
    ray_lines, high_lines, wall_lines = (
        pixels[ends[n] : ends[n + 1]].reshape(-1, 2, 2) for n in range(3)
    )

    labels = np.zeros(window.shape, np.uint8)
    for lines, label in ((high_lines, FLOWN_OVER), (ray_lines, CROSSED)):
        if len(lines):
            cv2.polylines(labels, cast(Any, lines), False, label)  # a list would be slower
    flat, width = labels.ravel(), window.cols
    struck, joined = _flat(pixels[: len(hits)], width), _flat(_cells_along(wall_lines), width)
    if len(struck) > _MANY_HITS:  # a cloud strikes each cell of a wall dozens of times
        turns, last = np.arange(len(struck), dtype=np.int32), np.empty(window.size, np.int32)
        last[struck] = turns
        struck = struck[last[struck] == turns]
    around = np.array([-width, 0, width]).repeat(3) + (-1, 0, 1) * 3
    beside = (around[:, None] + np.concatenate([struck, joined])).ravel()
    flat[beside[flat[beside] == CROSSED]] = GRAZED
    flat[joined], flat[struck] = JOINED, HIT
    return Observation(window, labels)


def _cells(grid: Grid, origin: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column and the row of each point: `grid.to_cells`, in fewer passes."""
    row, col = grid.to_cells(origin)
    along = points * (np.exp(-1j * grid.origin[2]) / grid.resolution)
    return np.floor(col + along.real), np.floor(row - along.imag)


def _flat(pixels: np.ndarray, width: int) -> np.ndarray:
    return pixels[:, 1].astype(np.intp) * width + pixels[:, 0]


def _cells_along(lines: np.ndarray) -> np.ndarray:
    """The pixels between the ends of each short line, shape (n, 2)."""
    spans = lines[:, 1] - lines[:, 0]
    steps = np.maximum(abs(spans[:, 0]), abs(spans[:, 1]))
    inner = np.maximum(steps - 1, 0)
    line = np.arange(len(lines)).repeat(inner)
    step = 1 + np.arange(len(line)) - (inner.cumsum() - inner)[line]
    return lines[line, 0] + np.rint(spans[line] * (step / steps[line])[:, None]).astype(np.int32)
