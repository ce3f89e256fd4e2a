"""The walls and floor of one robot's layers, copied out now and then for alignment to work on."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.layers.layer import SEEN, WALL, Kind, Layer, values_of
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.tiles import TILE, Key, bounds, window_of

# A new edition takes this share of the walls, or this many metres, to have come, gone or moved.
NEWS_SHARE, NEWS_LENGTH = 0.03, 10.0
MAX_CELLS, MAX_WALL_CELLS = 25_000_000, 1_000_000  # beyond either, a sketch is blank
AT_ONCE = 1024  # tiles that are read in one look

_BLANK = np.zeros((TILE, TILE), np.uint8)


@dataclass(frozen=True, eq=False)
class Sketch:
    """It never changes, so another thread may read it."""

    edition: int
    replaceable: bool
    tiles: dict[Key, np.ndarray]
    grid: Grid

    @functools.cached_property
    def outline(self) -> Outline:
        window = bounds(self.tiles)
        labels = np.zeros(window.shape, np.uint8)
        for key, tile in self.tiles.items():
            labels[window_of(key).within(window)] = tile
        return Outline(FieldMap(values_of(labels), window, self.grid))


class Sketcher:
    """Call `follow` in every round, and `look` to bring `sketch` up to date."""

    def __init__(self, grid: Grid) -> None:
        self.sketch = Sketch(0, False, {}, grid)
        self._stale: set[Key] = set()
        self.too_large = False
        self._layers: set[Layer] = set()
        self._tiles: dict[Key, np.ndarray] = {}
        self._drawn: dict[Key, np.ndarray] = {}
        self._walls: dict[Key, int] = {}
        self._news: dict[Key, int] = {}

    def follow(self, layers: Sequence[Layer]) -> None:
        came_or_went, self._layers = self._layers.symmetric_difference(layers), set(layers)
        self._stale.update(
            *(each.keys for each in came_or_went), *(each.changed for each in layers)
        )

    def look(self) -> bool:
        """Whether there is a new edition."""
        if not self._stale:
            return False
        keys = list(itertools.islice(self._stale, AT_ONCE))
        self._stale.difference_update(keys)
        tiles = np.zeros((len(keys), TILE, TILE), np.uint8)
        for layer in self._layers:
            tiles |= layer.labels(keys) & (SEEN | WALL)
        now, before = (
            stack & WALL != 0
            for stack in (tiles, np.array([self._drawn.get(key, _BLANK) for key in keys]))
        )
        news = (now & ~_widened(before)) | (before & ~_widened(now))
        self._walls.update(zip(keys, now.sum(axis=(1, 2)).tolist(), strict=True))
        self._news.update(zip(keys, news.sum(axis=(1, 2)).tolist(), strict=True))
        for key, tile in zip(keys, tiles, strict=True):
            if tile.any():
                self._tiles[key] = tile.copy()
            else:
                self._tiles.pop(key, None)
        walls = sum(self._walls.values())
        enough = min(NEWS_SHARE * walls, NEWS_LENGTH / self.sketch.grid.resolution)
        if sum(self._news.values()) <= enough or (self._stale and not self.sketch.edition):
            return False
        self._drawn, self._news = dict(self._tiles), {}
        self.too_large = walls > MAX_WALL_CELLS or bounds(self._drawn).size > MAX_CELLS
        replaceable = any(layer.profile.kind != Kind.READINGS for layer in self._layers)
        shown = {} if self.too_large else self._drawn
        self.sketch = Sketch(self.sketch.edition + 1, replaceable, shown, self.sketch.grid)
        return True


def _widened(walls: np.ndarray) -> np.ndarray:
    """By a cell, since a sensor's noise is no news."""
    return ndimage.maximum_filter(walls, size=(1, 3, 3))
