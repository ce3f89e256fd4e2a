"""The map of `safe_plus`, kept up to date only where a testimony or a verdict has changed."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from safe_ros.estimation.measurement import DirectMeasurement
from safe_ros.estimation.update import saturated_update
from safe_ros.estimation.weights import Gains
from safe_ros.fusion.relations import Source
from safe_ros.fusion.rules import (
    COPY,
    DISPUTED,
    EXTRA,
    FLOOR,
    KNOWN,
    OBSTACLE,
    SHIFTED,
    STRAY,
    fuse,
)
from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.grid.tiles import TILE, Key, Tiles, bounds, chosen, picked, touches, window_of
from safe_ros.grid.window import Window
from safe_ros.layers.layer import Layer, where

AT_ONCE = 256  # tiles
FUZZ = 2  # cells
MAX_WORK = 8192  # tiles times sources in a round; the rest wait, so that no round runs long

_VALUES = np.array([np.nan, FREE, OCCUPIED, OCCUPIED], np.float32)[np.arange(256) % 4]


class FusedMap:
    """An obstacle appears at once. One that is cleared fades, by SAFE's saturated steps."""

    def __init__(self, reach: int, gains: Gains) -> None:
        self.revision = 0
        self.cells = Tiles(np.uint8)
        self._reach, self._gains = reach, gains
        self._sources: dict[Layer, tuple[object, ...]] = {}
        self._interest = Window(0, 0, 0, 0)
        self._due: dict[Key, None] = {}  # oldest first
        self._contested: set[Key] = set()
        self._touched: set[Key] = set()
        self._second = 0
        self._awake: list[bool] = []
        self._clocks = Tiles(np.int32)
        self._fading: dict[Key, np.ndarray] = {}
        self._disputes: dict[Key, Counter[tuple[str, str]]] = {}

    def changed(self, keys: Iterable[Key]) -> None:
        self._due.update((key, None) for key in keys if touches(self._interest, key))

    def touched(self, keys: Iterable[Key]) -> None:
        """Only their stamps are new, which matters only where a wall is contested."""
        self._touched.update(self._contested.intersection(keys))

    def disputes(self) -> Counter[tuple[str, str]]:
        """Cells in dispute, by who holds them and who denies them, of which this robot is one."""
        total: Counter[tuple[str, str]] = Counter()
        for counts in self._disputes.values():
            total.update(counts)
        return total

    def step(self, sources: Sequence[Source], interest: Window, now: int) -> list[Key]:
        """Return the tiles that have changed."""
        self._follow(sources, interest)
        if now != self._second:
            self._second = now
            self.changed(self._touched)
            self._touched = set()
            before, self._awake = self._awake, [source.is_awake(now) for source in sources]
            self.changed(self._contested if before != self._awake else ())
        self._fade()
        changed: list[Key] = []
        for _ in range(max(1, MAX_WORK // (AT_ONCE * max(1, len(sources))))):
            keys = list(itertools.islice(self._due, AT_ONCE))
            if not keys:
                break
            for key in keys:
                del self._due[key]
            changed += self._fuse(keys, sources, now)
        self.revision += bool(changed)
        return changed

    def known(self) -> Window:
        whole = bounds(self.cells.keys) & self._interest
        return whole.around(self.cells.image(whole) & KNOWN)

    def values(self, window: Window) -> np.ndarray:
        if not window.size:
            return np.empty(window.shape, np.float32)
        outer = window.padded(self._reach)
        cells = self.cells.image(outer)
        cells = cells | where(self._seams(cells), OBSTACLE)
        values = cv2.LUT(cells[window.within(outer)], _VALUES)
        for key, fading in self._fading.items():
            if (part := window_of(key) & window).size:
                here = values[part.within(window)]
                np.fmax(here, fading[part.within(window_of(key))], out=here)
        return values

    def disputed(self, window: Window) -> np.ndarray:
        return (self.cells.image(window) & DISPUTED != 0) * np.float32(OCCUPIED)

    def _follow(self, sources: Sequence[Source], interest: Window) -> None:
        if interest != self._interest:
            old, self._interest = self._interest, interest
            for source in sources:
                self.changed(key for key in source.testimony.keys if not touches(old, key))
        terms: dict[Layer, tuple[object, ...]] = {
            s.testimony: (s.role, s.valid_until, s.testimony.profile[:2]) for s in sources
        }
        for testimony in {*terms, *self._sources} if terms != self._sources else ():
            if terms.get(testimony) != self._sources.get(testimony):
                self.changed(testimony.keys)
        self._sources = terms

    def _fuse(self, keys: list[Key], sources: Sequence[Source], now: int) -> list[Key]:
        cells, contested, disputes = fuse(keys, sources, self._clocks, now)
        self._contested.difference_update(keys)
        self._contested.update(picked(keys, contested))
        if timed := [key for key in keys if key in self._clocks.keys]:
            self._clocks.put(calm := set(timed) - self._contested, self._clocks.get(calm) * 0)
            self._touched.update(chosen(timed, self._clocks.get(timed)))
        for key in self._disputes.keys() & keys:
            del self._disputes[key]
        for (key, holder, denier), count in disputes.items():
            self._disputes.setdefault(key, Counter())[holder, denier] = count

        before = self.cells.get(keys)
        differ = (cells != before).any(axis=(1, 2))
        keys, cells, before = picked(keys, differ), cells[differ], before[differ]
        self.cells.put(keys, cells)
        cleared = (before & OBSTACLE != 0) & (cells & (KNOWN | OBSTACLE) == KNOWN)
        for index in np.flatnonzero(cleared.any(axis=(1, 2))).tolist():
            fading = self._fading.setdefault(keys[index], np.full((TILE, TILE), np.nan, np.float32))
            fading[cleared[index]] = OCCUPIED
        return keys

    def _fade(self) -> None:
        if not self._fading:
            return
        stack = np.array(list(self._fading.values()))
        for start in range(0, len(stack), AT_ONCE):
            x = stack[start : start + AT_ONCE].reshape(-1)
            free = np.zeros_like(x)
            saturated_update(x, free, DirectMeasurement(len(x)), free, x > 0, self._gains)
        stack[stack < 1] = np.nan
        going = (stack > 0).any(axis=(1, 2))
        self._fading = dict(zip(picked(self._fading, going), stack[going], strict=True))
        self.revision += 1

    def _seams(self, cells: np.ndarray) -> np.ndarray:
        """Where robots put one wall a little apart: the cells that make it one, and closed."""
        present = np.bitwise_or.reduce(cells, axis=None)
        walls = cells & OBSTACLE != 0
        fillable = cells & FLOOR == 0
        if present & COPY:
            # A copy is needed after all where the earlier map's wall ends, and the later goes on.
            copies = cells & COPY != 0
            joints = copies & _within(cells & EXTRA != 0, self._reach + FUZZ)
            fillable |= copies | _within(joints, self._reach - 1)
            walls |= joints | (copies & ~_within(walls, self._reach))
        if present & STRAY:
            # A stray hit is the fuzz of a wall close by. With none there, it is the wall.
            walls |= (cells & STRAY != 0) & ~_within(walls, FUZZ)
        if present & SHIFTED:
            shifted = walls & (cells & SHIFTED != 0)
            walls |= ~_within(~_within(shifted, self._reach // 2), self._reach // 2) & fillable
        return walls


def _within(marks: np.ndarray, cells: int) -> np.ndarray:
    square = np.ones((2 * cells + 1,) * 2, np.uint8)
    return cv2.dilate(marks.view(np.uint8), square).view(bool)
