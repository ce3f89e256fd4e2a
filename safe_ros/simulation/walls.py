"""How right a map's walls are. They are too small a share of the cells to show in an RMSE."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from safe_ros.grid.field_map import OCCUPIED


def false_walls(values: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The occupied cells of `values` that have no true wall within one cell."""
    return (values >= OCCUPIED / 2) & ~_near_a_wall(truth)


def missed_walls(values: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """The cells of the mask `walls` that have no occupied cell of `values` within one cell."""
    return walls & ~_near_a_wall(values)


def wall_scores(values: np.ndarray, truth: np.ndarray, seen: np.ndarray) -> dict[str, float]:
    """Recall is of the walls in the mask `seen`. A score that has no cells to count is 0."""
    drawn, seen = values >= OCCUPIED / 2, seen & (truth >= OCCUPIED / 2)
    return {
        "wall_precision": _share(~false_walls(values, truth), drawn),
        "wall_recall": _share(~missed_walls(values, seen), seen),
    }


def drivable_share(values: np.ndarray, truth: np.ndarray, seen: np.ndarray, radius: float) -> float:
    """Of the `seen` floor that a disc can truly reach, the share that it can reach on the map.

    `radius` is in cells. As for Nav2, an unknown cell is no obstacle.
    """
    reachable = _swept(truth < OCCUPIED / 2, radius, seen) & seen
    return _share(_swept(~(values >= OCCUPIED / 2), radius, reachable), reachable)


def _swept(floor: np.ndarray, radius: float, wanted: np.ndarray) -> np.ndarray:
    """The floor that a disc can cover, in the one region of it that has the most `wanted` cells."""
    fits = ndimage.distance_transform_edt(np.pad(floor, 1))[1:-1, 1:-1] > radius
    regions = ndimage.label(fits)[0]
    if not (fits & wanted).any():
        return np.zeros_like(floor)
    best = np.bincount(regions[fits & wanted]).argmax()
    return ndimage.distance_transform_edt(regions != best) <= radius


def _share(right: np.ndarray, among: np.ndarray) -> float:
    return float(right[among].mean()) if among.any() else 0.0


def _near_a_wall(values: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(values >= OCCUPIED / 2, np.ones((3, 3), bool))
