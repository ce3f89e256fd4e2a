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
    drawn = values >= OCCUPIED / 2
    return {
        "wall_precision": _share(~false_walls(values, truth), drawn),
        "wall_recall": _share(~missed_walls(values, seen), seen),
    }


def _share(right: np.ndarray, among: np.ndarray) -> float:
    return float(right[among].mean()) if among.any() else 0.0


def _near_a_wall(values: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(values >= OCCUPIED / 2, np.ones((3, 3), bool))
