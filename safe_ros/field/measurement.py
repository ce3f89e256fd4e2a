"""The measurement matrix H: any sparse matrix, or the fast special case that reads rectangles."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse

from safe_ros.field.broadcast import UNKNOWN
from safe_ros.field.overlaps import Overlaps
from safe_ros.grid.window import Packing


class Measurement(Protocol):
    shape: tuple[int, int]  # (streams, cells)

    def times(self, x: np.ndarray) -> np.ndarray:
        """H·x, as a new array."""

    def add_transposed(self, values: np.ndarray, to: np.ndarray) -> None:
        """Add Hᵀ·values to `to`."""

    def mark_sensed(self, usable: np.ndarray, hops: np.ndarray) -> None:
        """Set `hops` to zero in the cells that a `usable` stream touches."""


class SparseMeasurement:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.shape: tuple[int, int] = matrix.shape
        self._matrix = matrix
        self._transposed = matrix.T

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def add_transposed(self, values: np.ndarray, to: np.ndarray) -> None:
        to += self._transposed @ values

    def mark_sensed(self, usable: np.ndarray, hops: np.ndarray) -> None:
        hops[self._matrix.indices[np.repeat(usable, np.diff(self._matrix.indptr))]] = 0


class DirectMeasurement:
    """H is the identity: stream n reads cell n."""

    def __init__(self, cells: int) -> None:
        self.shape = cells, cells

    def times(self, x: np.ndarray) -> np.ndarray:
        return x.copy()

    def add_transposed(self, values: np.ndarray, to: np.ndarray) -> None:
        to += values

    def mark_sensed(self, usable: np.ndarray, hops: np.ndarray) -> None:
        hops[usable] = 0


class WindowMeasurement:
    """Each stream reads one cell, and each robot's streams cover a rectangle of its cells."""

    def __init__(self, cells: Packing, views: Packing) -> None:
        self.shape = views.total, cells.total
        robots = np.arange(len(cells.windows))
        self._all = np.ones(len(robots), bool)
        self._to_streams = Overlaps.of_windows(views, cells, robots, robots)
        self._to_cells = Overlaps.of_windows(cells, views, robots, robots)

    def times(self, x: np.ndarray) -> np.ndarray:
        predicted = np.zeros(self.shape[0], x.dtype)
        self._to_streams.add(predicted, x, self._all)
        return predicted

    def add_transposed(self, values: np.ndarray, to: np.ndarray) -> None:
        self._to_cells.add(to, values, self._all)

    def mark_sensed(self, usable: np.ndarray, hops: np.ndarray) -> None:
        self._to_cells.lower(hops, ~usable * np.uint8(UNKNOWN), self._all)
