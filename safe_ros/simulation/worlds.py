"""The ground truth of a simulation: generated, or read from an image or a Nav2 map."""

from __future__ import annotations

import logging
import math
import os
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

from safe_ros.errors import InputError
from safe_ros.files.images import read_grey
from safe_ros.files.nav2_map import image_of, load_map
from safe_ros.grid.field_map import FREE, OCCUPIED, FieldMap, Grid
from safe_ros.settings.scenario import WorldSettings

MAX_CELLS = 25_000_000
SIDE = 230  # cells, of a generated world
RESOLUTION = 0.1  # metres per cell, of a world that does not say

log = logging.getLogger(__name__)


def load_world(settings: WorldSettings) -> FieldMap:
    if settings.size:
        _check_size(settings.size)
    if settings.file is None:
        return _generated(settings)
    path = Path(os.path.expanduser(settings.file))
    if _is_map(path):
        return _resampled(load_map(path), settings, keep_walls=True)
    grey, opaque = read_grey(path)
    field = np.where(opaque, grey, np.float32(np.nan))
    return _resampled(_placed(field, RESOLUTION), settings, keep_walls=False)


def source_files(settings: WorldSettings) -> list[Path]:
    """The files that the world is read from."""
    if settings.file is None:
        return []
    path = Path(os.path.expanduser(settings.file))
    return [path, image_of(path)] if _is_map(path) else [path]


def _is_map(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _placed(field: np.ndarray, resolution: float) -> FieldMap:
    return FieldMap.whole(field.astype(np.float32, copy=False), Grid(resolution, rows=len(field)))


def _check_size(shape: tuple[int, ...]) -> None:
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"a world of {shape[0]:,} x {shape[1]:,} cells is over the limit of {MAX_CELLS:,}; "
            "set a coarser world.resolution or a smaller world.size"
        )


def _generated(settings: WorldSettings) -> FieldMap:
    resolution = settings.resolution or RESOLUTION
    side = max(1, round(SIDE * RESOLUTION / resolution))
    shape = settings.size or (side, side)
    _check_size(shape)
    field = texture(shape) if settings.generate == "texture" else warehouse(shape, resolution)
    return _placed(field, resolution)


def texture(shape: tuple[int, int]) -> np.ndarray:
    """Clouds with detail at every scale, and about the mean and contrast of a photograph."""
    random = np.random.default_rng(1)
    field = sum(
        sigma * ndimage.gaussian_filter(random.standard_normal(shape), sigma)
        for sigma in (0.7, 2, 5, 14)
    )
    return np.clip(np.rint(128 + 42 * (field - np.mean(field)) / (np.std(field) or 1)), 0, 255)


def warehouse(shape: tuple[int, int], resolution: float) -> np.ndarray:
    """Outer walls, rows of racks, and a loading bay with an office and loose pallets."""
    field = np.full(shape, FREE)
    height, width = shape[0] * resolution, shape[1] * resolution

    def box(top: float, left: float, tall: float, wide: float, value: float = OCCUPIED) -> None:
        row, col = (max(0, round(metres / resolution)) for metres in (top, left))
        rows, cols = (max(1, round(metres / resolution)) for metres in (tall, wide))
        field[row : row + rows, col : col + cols] = value

    bay = 0.72 * height
    for left in np.arange(2.0, width - 2.5, 3.0).tolist():
        for top in np.arange(2.0, bay - 6.0, 7.5).tolist():
            box(top, left, 5.8, 1.0)
    office = bay + 1.2
    box(office, 0, 0.2, 6.0)
    box(office, 5.8, height - office, 0.2)
    box(office, 3.6, 0.2, 1.4, FREE)
    random = np.random.default_rng(2)
    for left in np.arange(8.0, width - 2.5, 2.6).tolist():
        box(random.uniform(min(office, height - 2.5), height - 2.5), left, 0.8, 1.2)
    wall = max(1, round(0.2 / resolution))
    field[:wall] = field[-wall:] = field[:, :wall] = field[:, -wall:] = OCCUPIED
    return field


def _resampled(world: FieldMap, settings: WorldSettings, keep_walls: bool) -> FieldMap:
    field, old = world.values, world.grid.resolution
    rows, cols = field.shape
    if settings.resolution:
        resolution = settings.resolution
        steps = (resolution / old,) * 2
        # When shrinking, a last new cell is kept only if the centre of an old one lies in it.
        slack = 0.5 if resolution > old else 1e-6
        shape = tuple(max(1, math.ceil((cells - slack) / steps[0])) for cells in field.shape)
    else:
        shape = settings.size or field.shape
        steps = rows / shape[0], cols / shape[1]
        resolution = old * steps[1]
    _check_size(shape)
    if steps == (1, 1):
        return world
    if keep_walls and abs(steps[0] / steps[1] - 1) > 0.02:
        log.warning("warning: world.size stretches the map; world.resolution keeps its shape")
    if keep_walls:
        # From the bottom up, because the origin is there and must not move.
        field = _highest(_highest(field[::-1], shape[0], steps[0]).T, shape[1], steps[1]).T[::-1]
    else:
        how = cv2.INTER_AREA if min(steps) >= 1 else cv2.INTER_LINEAR
        field = cv2.resize(field, (shape[1], shape[0]), interpolation=how)
    grid = Grid(resolution, world.grid.origin, shape[0])
    return FieldMap.whole(np.ascontiguousarray(field), grid)


def _highest(field: np.ndarray, rows: int, step: float) -> np.ndarray:
    """Each new row is the most occupied of the old rows that it stands for, so walls survive."""
    firsts = np.ceil(np.arange(rows) * step - 0.5) if step >= 1 else (np.arange(rows) + 0.5) * step
    return np.fmax.reduceat(field, np.minimum(firsts.astype(int), len(field) - 1), axis=0)
