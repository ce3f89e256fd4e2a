"""Noise and pose errors thicken walls until doors shut. Their doubtful outer cells are removed."""

from __future__ import annotations

import numpy as np

_AROUND = (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)  # clockwise


def _is_removable(pattern: int) -> bool:
    """Whether a cell with those neighbours neither joins two walls, nor is the tip of one."""
    wall = [pattern >> n & 1 for n in (*range(8), 0, 1)]
    openings = sum(not wall[n] and (wall[n + 1] or wall[n + 2]) for n in (1, 3, 5, 7))
    return openings == 1 and pattern.bit_count() > 1


_REMOVABLE = np.array([_is_removable(pattern) for pattern in range(256)])


def thin(walls: np.ndarray, weak: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Remove `weak` cells from `walls`, in place, where that opens no gap.

    The cell behind a removed one stays, so no face moves by more than one cell. Returns, for each
    side, the flat indices of the removed cells and of those in front of them.
    """
    weak = weak & walls
    weak[[0, -1]] = weak[:, [0, -1]] = False
    flat, width, removed = walls.ravel(), walls.shape[1], []
    around, candidates = np.array(_AROUND) @ (width, 1), np.flatnonzero(weak)
    for front in (1, -1, width, -width):
        cells = candidates[weak.ravel()[candidates]]
        cells = cells[~flat[cells + front] & flat[cells - front]]
        patterns = np.packbits(flat[cells[:, None] + around], axis=1, bitorder="little")
        cells = cells[_REMOVABLE[patterns.ravel()]]
        flat[cells] = weak.ravel()[cells] = weak.ravel()[cells - front] = False
        removed.append((cells, cells + front))
    return removed
