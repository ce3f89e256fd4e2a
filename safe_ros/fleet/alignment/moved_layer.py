"""Another robot's layer as it lies in this robot's frame. Tiles are redrawn when asked for."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Collection, Sequence, Set

import numpy as np

from safe_ros.fleet.alignment.bending import Bend
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.layers.layer import WALL, Layer
from safe_ros.grid.tiles import TILE, Key, Tiles, blocks


class MovedLayer:
    """A `Layer`. Call `catch_up` each round."""

    def __init__(
        self, source: Layer, frame: Frame, resolution: float, bend: Bend | None = None
    ) -> None:
        self.frame, self.bend, self._resolution = frame, bend, resolution
        self.profile, self.version, self.last_reading = source.profile, -1, source.last_reading
        self._source = source
        # Places are column + i * row, in cells. Rows count downwards, so turns go the other way.
        self._turn, self._shift = cmath.rect(1, -frame.yaw), complex(frame.x, -frame.y) / resolution
        self._covers: dict[Key, list[Key]] = {}  # for each of the source's tiles, ours under it
        self._under: dict[Key, list[Key]] = {}  # and the reverse
        self._labels, self._stamps = Tiles(np.uint8), Tiles(np.int32)
        self._labelled: set[Key] = set()
        self._stamped: set[Key] = set()
        self._recent: set[Key] | None = None
        self.restamped: frozenset[Key] = frozenset()
        self.changed = self._invalidate(source.keys)

    def catch_up(self) -> None:
        self.changed = self._invalidate(self._source.changed)

    @property
    def keys(self) -> Set[Key]:
        return self._under.keys()

    @property
    def recent(self) -> Set[Key]:
        if self._recent is None:
            self._recent = {key for theirs in self._source.recent for key in self._covers[theirs]}
        return self._recent

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        return self._read(keys, self._source.labels, self._labels, self._labelled)

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        return self._read(keys, self._source.stamps, self._stamps, self._stamped)

    def written(self, key: Key) -> int:
        return max(self._source.written(theirs) for theirs in self._under[key])

    def _invalidate(self, changed: Collection[Key]) -> set[Key]:
        """Return our tiles that lie under those of the source."""
        source = self._source
        self.profile, self.version = source.profile, source.version
        self.last_reading = source.last_reading
        if not changed:
            return set()
        if new := [key for key in changed if key not in self._covers]:
            self._cover(new)
        keys = {key for theirs in changed for key in self._covers[theirs]}
        self._labelled -= keys
        self._stamped -= keys
        self._recent = None
        return keys

    def _cover(self, keys: list[Key]) -> None:
        corners = np.add.outer(np.array(keys) @ [1j, 1], [0, 1, 1j, 1 + 1j])
        moved = corners * self._turn + self._shift / TILE
        margin = (self.bend.differs(None) / self._resolution / TILE if self.bend else 0) - 1e-4
        spans = [
            np.floor(edge).astype(int).tolist()
            for axis in (moved.imag, moved.real)
            for edge in (axis.min(axis=1) - margin, axis.max(axis=1) + margin)
        ]
        for key, top, bottom, left, right in zip(keys, *spans, strict=True):
            rows, cols = range(top, bottom + 1), range(left, right + 1)
            self._covers[key] = [(row, col) for row in rows for col in cols]
            for ours in self._covers[key]:
                self._under.setdefault(ours, []).append(key)

    def _read(
        self,
        keys: Sequence[Key],
        read: Callable[[Sequence[Key]], np.ndarray],
        store: Tiles,
        fresh: set[Key],
    ) -> np.ndarray:
        for _, group in blocks(key for key in keys if key not in fresh and key in self._under):
            theirs = list({source for key in group for source in self._under[key]})
            stack = read(theirs)
            padded = np.concatenate([stack.ravel(), np.zeros(1, stack.dtype)])
            store.put(group, padded[self._origins(group, theirs)])
            fresh.update(group)
        return store.get(keys)

    def _origins(self, ours: list[Key], theirs: list[Key]) -> np.ndarray:
        """For each cell of our tiles, its place in the stack of theirs, or else -1."""
        centres = (np.add.outer(1j * np.arange(TILE), np.arange(TILE)) + (0.5 + 0.5j)).ravel()
        our_corners, their_corners = (np.array(keys) @ [1j, 1] * TILE for keys in (ours, theirs))
        # Each cell takes what lies under its centre ...
        back = np.add.outer((our_corners - self._shift) / self._turn, centres / self._turn)
        origins = _places_in(theirs, self._bent(back.ravel(), Bend.undone))
        # ... unless a wall's cell falls in it, because thin walls would slip between the centres.
        is_wall = np.append(self._source.labels(theirs) & WALL != 0, False)
        walls = np.flatnonzero(is_wall)
        points = their_corners[walls // TILE**2] + centres[walls % TILE**2]
        # Two cells that touch only at a corner may land apart, so the corner counts as wall too.
        around = _places_in(theirs, np.add.outer([1j, 1, 1 + 1j, -1, -1 + 1j], points))
        below, right, below_right, left, below_left = is_wall[around]
        points = self._bent(points, Bend.__call__)
        for step, joint in (
            (0.5 + 0.5j, below_right & ~below & ~right),
            (-0.5 + 0.5j, below_left & ~below & ~left),
            (0j, is_wall[walls]),
        ):
            lands = _places_in(ours, (points + step) * self._turn + self._shift)
            chosen = joint & (lands >= 0)
            origins[lands[chosen]] = walls[chosen]
        return origins.reshape(-1, TILE, TILE)

    def _bent(
        self, places: np.ndarray, move: Callable[[Bend, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        if not self.bend:
            return places
        return move(self.bend, places.conj() * self._resolution).conj() / self._resolution


def _places_in(keys: list[Key], points: np.ndarray) -> np.ndarray:
    """Each point's cell, numbered through the stack of those tiles, or else -1."""
    rows, cols = np.array(keys).T
    top, left = rows.min() - 1, cols.min() - 1
    slots = np.full((rows.max() - top + 2, cols.max() - left + 2), -1)
    slots[rows - top, cols - left] = np.arange(len(keys))
    row = (points.imag - top * TILE).clip(0, slots.shape[0] * TILE - 1).astype(np.int32)
    col = (points.real - left * TILE).clip(0, slots.shape[1] * TILE - 1).astype(np.int32)
    slot = slots[row // TILE, col // TILE]
    return np.where(slot < 0, -1, (slot * TILE + row % TILE) * TILE + col % TILE)
