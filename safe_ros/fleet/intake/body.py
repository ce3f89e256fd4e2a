"""A lidar may see its own robot's mast or housing."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np
from scipy.spatial import KDTree

from safe_ros.fleet.intake.observation import HIT, JOINED, UNSEEN, Observation
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import Window, reframed

SAME_PART = 1.5  # cells by which two views of one part of the robot may differ
MAX_REPEATS = 40  # of a hit that is handed on; at 40 Hz, these outweigh any earlier floor


class Body:
    """Holds back the hits within `radius` metres of the robot, until it has driven away from them.

    Those that came along are the robot itself. The others are obstacles, beside a robot that is
    smaller than `radius`. Places are complex numbers, in cells: the column and the row.
    """

    def __init__(self, radius: float, grid: Grid) -> None:
        self._grid, self._reach = grid, radius / grid.resolution + math.sqrt(0.5)
        # By where the robot stood: how often each cell was hit, and at which place on the robot.
        self._held: dict[complex, Counter[tuple[complex, complex]]] = defaultdict(Counter)
        self._released: Counter[complex] = Counter()  # hits that are still to be handed on

    def forget(self) -> None:
        self._held.clear()
        self._released.clear()

    def removed_from(self, seen: Observation, centre: np.ndarray, pose: np.ndarray) -> Observation:
        """`centre` is where the robot is, and `pose` that of anything fixed to it."""
        if not seen.window.size:
            return seen
        row, col = self._grid.to_cells(centre[:2]).tolist()
        here = complex(col, row) - (0.5 + 0.5j)
        near = Window(int(row // 1), int(col // 1), 1, 1).padded(math.ceil(self._reach))
        part = near & seen.window
        readings = seen.readings[part.within(seen.window)]
        if part.size and readings.max() >= JOINED:
            rows, cols = np.nonzero(readings >= JOINED)
            cells = cols + part.left + 1j * (rows + part.top)
            inside = np.abs(cells - here) <= self._reach
            readings[rows[inside], cols[inside]] = UNSEEN
            turn = np.exp(1j * math.atan2(pose[1, 0], pose[0, 0]))  # rows count downwards
            on_robot = np.round(2 * (cells[inside] - here) * turn) / 2
            self._held[np.round(here)].update(zip(cells[inside], on_robot, strict=True))
        self._release(here)
        if not self._released:
            return seen
        obstacles = np.array(list(self._released))
        self._released = +Counter({c: min(n, MAX_REPEATS) - 1 for c, n in self._released.items()})
        obstacles = obstacles[np.abs(obstacles - here) < 10 * self._reach]  # or the pose has jumped
        if not len(obstacles):
            return seen
        rows, cols = obstacles.imag.astype(int), obstacles.real.astype(int)
        window = seen.window | Window.between(
            rows.min(), cols.min(), rows.max() + 1, cols.max() + 1
        )
        readings = reframed(seen.readings, seen.window, window, UNSEEN)
        readings[rows - window.top, cols - window.left] = HIT
        return seen._replace(window=window, readings=readings)

    def _release(self, here: complex) -> None:
        for stood in [stood for stood in self._held if abs(stood - here) > 2 * self._reach]:
            hits = self._held.pop(stood)
            since = (held for place, held in self._held.items() if abs(place - stood) > self._reach)
            came_along = KDTree(_pairs({part for held in since for _, part in held}))
            gaps = came_along.query(_pairs([part for _, part in hits]))[0]
            for ((cell, _), times), gap in zip(hits.items(), gaps, strict=True):
                if gap > SAME_PART:
                    self._released[cell] += times


def _pairs(places: Collection[complex]) -> np.ndarray:
    return np.array(list(places), complex).view(float).reshape(-1, 2)
