"""Another robot's layer as it lies in this robot's frame. Tiles are redrawn when asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence, Set

import numpy as np

from safe_ros.fleet.alignment.bending import Bend
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.layers.layer import WALL, Layer
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.resample import resampled
from safe_ros.grid.tiles import TILE, Key, Tiles, blocks, bounds, cut
from safe_ros.grid.window import Window


class MovedLayer:
    """A `Layer`. Call `catch_up` each round."""

    def __init__(
        self, source: Layer, frame: Frame, resolution: float, bend: Bend | None = None
    ) -> None:
        self.frame, self.bend = frame, bend
        self._grid = Grid(resolution, frame.inverse())  # ours, in the source's frame
        self.profile, self.version, self.last_reading = source.profile, -1, source.last_reading
        self._source = source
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
        grid, corners = self._grid, np.array(keys)[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]
        moved = grid.to_cells(Grid(grid.resolution).to_metres(corners * TILE)) / TILE
        margin = (self.bend.differs(None) / grid.resolution / TILE if self.bend else 0) - 1e-4
        spans = [
            np.floor(edge).astype(int).tolist()
            for axis in (moved[..., 0], moved[..., 1])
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
        for window, group in blocks(key for key in keys if key not in fresh and key in self._under):
            theirs = list({source for key in group for source in self._under[key]})
            outer, bend = bounds(theirs), self.bend.at if self.bend else None
            walls = _image(self._source.labels(theirs) & WALL, theirs, outer) != 0
            source = FieldMap(
                _image(read(theirs), theirs, outer), outer, Grid(self._grid.resolution)
            )
            moved = resampled(source, walls, window, self._grid, 0, bend)
            store.put(group, cut(moved, window, group))
            fresh.update(group)
        return store.get(keys)


def _image(stack: np.ndarray, keys: list[Key], window: Window) -> np.ndarray:
    (tiles := Tiles(stack.dtype.type)).put(keys, stack)
    return tiles.image(window)
