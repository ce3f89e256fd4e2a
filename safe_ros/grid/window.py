"""Rectangles of cells, and how several of them lie end to end in one flat array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Window(NamedTuple):
    """A rectangle of cells. Rows count downwards, as in an image, and may be negative."""

    top: int
    left: int
    rows: int
    cols: int

    @classmethod
    def between(cls, top: int, left: int, bottom: int, right: int) -> Window:
        """From the top left cell up to, but not including, `bottom` and `right`."""
        return cls(int(top), int(left), max(0, int(bottom - top)), max(0, int(right - left)))

    @property
    def bottom(self) -> int:
        return self.top + self.rows

    @property
    def right(self) -> int:
        return self.left + self.cols

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def size(self) -> int:
        return self.rows * self.cols

    def __and__(self, other: Window) -> Window:
        (top, left, rows, cols), (top2, left2, rows2, cols2) = self, other
        bottom, right = min(top + rows, top2 + rows2), min(left + cols, left2 + cols2)
        return Window.between(max(top, top2), max(left, left2), bottom, right)

    def __or__(self, other: Window) -> Window:
        """The smallest window that holds both."""
        if not self.size or self.covers(other):
            return self if self.size else other
        return Window.between(
            min(self.top, other.top),
            min(self.left, other.left),
            max(self.bottom, other.bottom),
            max(self.right, other.right),
        )

    def covers(self, other: Window) -> bool:
        (top, left, rows, cols), (top2, left2, rows2, cols2) = self, other
        within = top <= top2 <= top + rows - rows2 and left <= left2 <= left + cols - cols2
        return within or not (rows2 and cols2)

    def padded(self, cells: int) -> Window:
        return Window(
            self.top - cells, self.left - cells, self.rows + 2 * cells, self.cols + 2 * cells
        )

    def aligned(self, step: int) -> Window:
        """Grown until every edge lies on a multiple of `step`."""
        return Window.between(
            self.top // step * step,
            self.left // step * step,
            -(-self.bottom // step) * step,
            -(-self.right // step) * step,
        )

    def within(self, outer: Window | None = None) -> tuple[slice, slice]:
        """The slices that cut this window from an image of `outer`, or of the whole world."""
        top, left = (self.top - outer.top, self.left - outer.left) if outer else self[:2]
        return slice(top, top + self.rows), slice(left, left + self.cols)

    def around(self, mask: np.ndarray) -> Window:
        """The smallest part of this window that holds every true cell of its image `mask`."""
        rows, cols = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
        if not len(rows):
            return NOWHERE
        return Window.between(
            self.top + rows[0],
            self.left + cols[0],
            self.top + rows[-1] + 1,
            self.left + cols[-1] + 1,
        )


NOWHERE = Window(0, 0, 0, 0)


def reframed(values: np.ndarray, old: Window, new: Window, fill: float) -> np.ndarray:
    """The cells of `old` as an image of `new`: cropped, and padded with `fill`."""
    image = np.full(new.shape, fill, values.dtype)
    shared = old & new
    if shared.size:
        image[shared.within(new)] = values.reshape(old.shape)[shared.within(old)]
    return image


class Packing:
    """Several robots' windows laid end to end, row by row, in one flat array."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = list(windows)
        self.sizes = np.array([window.size for window in windows], np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.total = int(self.sizes.sum())

    def span(self, robot: int) -> slice:
        start = int(self.starts[robot])
        return slice(start, start + self.windows[robot].size)

    def image(self, flat: np.ndarray, robot: int) -> np.ndarray:
        """One robot's part of `flat`, as a view of shape (rows, cols)."""
        return flat[self.span(robot)].reshape(self.windows[robot].shape)

    def cut_from(self, world: np.ndarray) -> np.ndarray:
        """Every window's cells of an image of the world, flat."""
        flat = np.empty(self.total, world.dtype)
        for robot, window in enumerate(self.windows):
            self.image(flat, robot)[:] = world[window.within()]
        return flat

    def spread(self, per_robot: np.ndarray) -> np.ndarray:
        """Each robot's value, repeated for each of its cells."""
        return per_robot.repeat(self.sizes)

    def sums(self, flat: np.ndarray) -> np.ndarray:
        """The sum over each robot's cells. No window may be empty."""
        return np.add.reduceat(flat, self.starts, dtype=np.float32)
