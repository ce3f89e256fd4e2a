"""Noise and pose errors thicken walls until doors shut. Doubtful cells are taken off their faces.

Each function changes `walls` in place. Cells are flat indices into an image, and a direction is
the step from one to the next.
"""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

Removal = tuple[
    np.ndarray, np.ndarray
]  # cells that are no longer walls, and those in front of them
_AROUND = (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)  # clockwise


def _joins_nothing(pattern: int) -> bool:
    """Whether the walls and the floor round a cell stay as connected without it, or it is alone."""
    wall = [pattern >> n & 1 for n in (*range(8), 0, 1)]
    return (
        sum(not wall[n] and (wall[n + 1] or wall[n + 2]) for n in (1, 3, 5, 7)) == 1 or not pattern
    )


_REMOVABLE = np.array([_joins_nothing(pattern) for pattern in range(256)])


def thin_single_hits(walls: np.ndarray, single: np.ndarray, radius: int) -> Iterator[Removal]:
    """A face loses one cell that was hit only once, if the cell behind it was hit too."""
    cells, width = _inner_cells(single, radius), walls.shape[1]
    for front in (1, -1, width, -width) if _pose_error(radius) else ():
        is_tip = walls.ravel()[cells[:, None] + _steps(width)].sum(axis=1) <= 2
        gone = _thin(walls, cells[~is_tip & walls.ravel()[cells - front]], front)
        cells = np.setdiff1d(cells, gone - front, assume_unique=True)
        yield gone, gone + front


def thin_towards(
    walls: np.ndarray, kept: np.ndarray, doubtful: np.ndarray, radius: int
) -> Iterator[Removal]:
    """A face of `doubtful` cells moves back, by a pose's error at most, towards `kept` ones."""
    near = cv2.dilate(kept.view(np.uint8), np.ones((radius // 2 * 2 + 1,) * 2, np.uint8))
    cells, width = _inner_cells(doubtful & near.view(bool), radius), walls.shape[1]
    for front in (1, -1, width, -width) * _pose_error(radius):
        gone = _thin(walls, cells, front)
        yield gone, gone + front


def thin_copied_faces(walls: np.ndarray, copies: np.ndarray, radius: int) -> list[np.ndarray]:
    """Among the walls, `copies` stand only where an earlier map has not looked.

    Where one of them lies on that map's floor, in front of its wall, the rest of the same face is
    misplaced too. So it is with a door's jamb, of which each robot has seen one corner.
    """
    width, removed = walls.shape[1], []
    on_floor, unseen = _inner_cells(copies & ~walls, radius), _inner_cells(copies & walls, radius)
    earlier = walls & ~copies
    for front, along in ((1, width), (-1, width), (width, 1), (-width, 1)):
        too_near = on_floor[_marked_along(earlier, on_floor, -front, radius // 2)]
        face = np.intersect1d(unseen, too_near[:, None] + along * np.arange(-radius, radius + 1))
        for _ in range(_pose_error(radius)):
            removed.append(_thin(walls, face[walls.ravel()[face - front]], front))
    return removed


def _pose_error(radius: int) -> int:
    """In whole cells. The clearing radius allows for two such errors, and as much again."""
    return radius // 3


def _steps(width: int) -> np.ndarray:
    return np.array(_AROUND) @ (width, 1)


def _thin(walls: np.ndarray, cells: np.ndarray, front: int) -> np.ndarray:
    """Take out those `cells` that face `front`, and open no gap."""
    flat = walls.ravel()
    cells = cells[flat[cells] & ~flat[cells + front]]
    patterns = np.packbits(flat[cells[:, None] + _steps(walls.shape[1])], axis=1, bitorder="little")
    cells = cells[_REMOVABLE[patterns.ravel()]]
    flat[cells] = False
    return cells


def _inner_cells(marks: np.ndarray, border: int) -> np.ndarray:
    inner = np.zeros_like(marks)
    inner[border:-border, border:-border] = marks[border:-border, border:-border]
    return np.flatnonzero(inner)


def _marked_along(marks: np.ndarray, cells: np.ndarray, direction: int, steps: int) -> np.ndarray:
    return marks.ravel()[cells[:, None] + direction * np.arange(1, steps + 1)].any(axis=1)
