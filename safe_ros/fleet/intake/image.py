"""Camera images, projected onto the ground plane z = 0.

A floor pixel shows that its cell is free. An obstacle pixel shows only that something stands along
that line of sight. So only the foot of an obstacle is a hit, and the rest is its shadow.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.lens import Lens
from safe_ros.fleet.intake.observation import (
    DISTANT,
    FLOOR_VIEW,
    FOOT,
    NOTHING,
    SHADOW,
    Observation,
)
from safe_ros.grid.field_map import OCCUPIED, Grid, check_patch_size
from safe_ros.grid.window import Window

AIM_ERROR = math.radians(1)  # of a mount that was measured by hand, and of a coarse pixel
MAX_ERROR = 0.3  # metres on the floor; where that gives more, a camera contradicts nobody
MAX_JAG = 3  # cells; a pixel is wider only far away, where few feet are told from shadows


def obstacle_pixels(image: np.ndarray, occupied: str, threshold: float) -> np.ndarray:
    """0 or 255 for each pixel, and NaN where the image is not finite."""
    is_obstacle = {"dark": image < threshold, "bright": image >= threshold, "mask": image != 0}
    return np.where(np.isfinite(image), is_obstacle[occupied] * OCCUPIED, np.nan).astype(np.float32)


def observe_image(
    field: np.ndarray, lens: Lens, pose: np.ndarray, grid: Grid, max_range: float
) -> Observation:
    """`pose` is that of the optical frame: z forwards, x to the right and y down."""
    lens = lens.resized((field.shape[0], field.shape[1]))
    lines = lens.sight_lines()
    if pose[2, 3] < 1e-3:
        raise InputError("the camera must be above the ground; check its pose or mount")
    window = _footprint(lines, pose, grid, max_range)
    if not window.size:
        return NOTHING
    check_patch_size(window)

    # A homography takes (col, row, 1) in the window to the camera's frame.
    first, right, down = grid.to_metres(np.array(window[:2]) + [[0.5, 0.5], [0.5, 1.5], [1.5, 0.5]])
    on_ground = np.vstack([np.column_stack([right - first, down - first, first]), np.zeros(3)])
    on_ground[:, 2] -= pose[:3, 3]
    to_camera = pose[:3, :3].T @ on_ground
    make_maps = cv2.fisheye.initUndistortRectifyMap if lens.fisheye else cv2.initUndistortRectifyMap
    from_camera, size = np.linalg.inv(to_camera), (window.cols, window.rows)
    u, v = make_maps(lens.matrix, lens.distortion, from_camera, np.eye(3), size, cv2.CV_32FC1)

    cols, rows = np.arange(window.cols), np.arange(window.rows)[:, None]
    x, y, z = (a * cols + b * rows + c for a, b, c in to_camera)
    # Past the image's edge a distortion polynomial can fold back, and seem to be inside again.
    widest = np.hypot(lines[:, 0], lines[:, 1]).max()
    seen = (np.hypot(x, y) <= 1.05 * widest * z) & (x * x + y * y + z * z <= max_range**2)
    seen &= (u > -0.5) & (u < field.shape[1] - 0.5) & (v > -0.5) & (v < field.shape[0] - 0.5)
    values = np.full(window.shape, np.nan, np.float32)
    # A far pixel covers several cells, so a cell is floor only if all the pixels round it are.
    padded = np.pad(field, 1, "edge")
    columns = np.maximum(np.maximum(padded[:-2], padded[2:]), padded[1:-1])
    blocks = np.maximum(np.maximum(columns[:, :-2], columns[:, 2:]), columns[:, 1:-1])
    values[seen] = blocks[np.rint(v[seen]).astype(int), np.rint(u[seen]).astype(int)]
    observation = Observation.of_field(window, values, FLOOR_VIEW)

    below = complex(*(grid.to_cells(pose[:3, 3]) - window[:2] - 0.5)[::-1])
    pixel = z.max(initial=0, where=seen) / lens.matrix.diagonal()[:2].min() / grid.resolution
    observation.readings[values > 0] = FOOT
    observation.readings[_shadows(values, below, min(math.ceil(pixel), MAX_JAG))] = SHADOW
    distant = seen & ((x * x + y * y + z * z) / pose[2, 3] * AIM_ERROR > MAX_ERROR)
    observation.readings[distant & (values == 0)] = DISTANT
    observation.readings[distant & (values > 0)] = SHADOW
    return observation


def _shadows(values: np.ndarray, below: complex, jag: int) -> np.ndarray:
    """The obstacle cells that have no open floor on the side of the camera, which is `below`.

    The edges of a shadow point at the camera, but are jagged by up to `jag` cells.
    """
    shadows, floor = values > 0, np.pad(values == 0, jag + 2)
    square = np.ones((2 * jag + 1,) * 2, np.uint8)
    open_floor = cv2.erode(floor.view(np.uint8), square).view(bool)
    rows, cols = np.nonzero(shadows)
    away = cols + 1j * rows - below
    towards = -away / np.maximum(abs(away), 1e-9)

    def ahead(marks: np.ndarray, cells: int) -> np.ndarray:
        step = np.round(towards * cells) + (jag + 2) * (1 + 1j)
        return marks[rows + step.imag.astype(int), cols + step.real.astype(int)]

    is_foot = (ahead(floor, 1) & ahead(open_floor, jag + 2)) | (abs(away) < 1)
    shadows[rows[is_foot], cols[is_foot]] = False
    return shadows


def _footprint(lines: np.ndarray, pose: np.ndarray, grid: Grid, max_range: float) -> Window:
    directions = lines @ pose[:3, :3].T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.any(directions[:, 2] < 0):
        return NOTHING.window
    lengths = np.minimum(pose[2, 3] / np.maximum(-directions[:, 2], 1e-9), max_range)
    cells = np.floor(grid.to_cells(pose[:3, 3] + lengths[:, None] * directions))
    return Window.between(*cells.min(axis=0), *(cells.max(axis=0) + 1))
