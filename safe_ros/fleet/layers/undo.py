"""What a layer's tiles held a while ago, so that readings can be taken back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from safe_ros.grid.tiles import Key, Tiles

MAX_TILES = 2048  # 12 MB; beyond this, the oldest marks are given up


class UndoLog:
    """A *mark* is a number that grows. A tile is copied when it is first written under each."""

    def __init__(self, *planes: Tiles) -> None:
        self.mark: int | None = None  # with none, nothing is kept
        self.oldest = 0  # the first mark that can still be gone back to
        self._planes = planes
        self._copies: dict[int, dict[Key, tuple[np.ndarray, ...]]] = {}

    def before_writing(self, keys: Sequence[Key]) -> None:
        if self.mark is None:
            return
        copies = self._copies.setdefault(self.mark, {})
        if new := [key for key in keys if key not in copies]:
            tiles = zip(*(plane.get(new) for plane in self._planes), strict=True)
            copies.update(zip(new, tiles, strict=True))
        while len(self._copies) > 1 and sum(map(len, self._copies.values())) > MAX_TILES:
            self.trim(min(self._copies) + 1)

    def forget(self, keys: Sequence[Key], cells: np.ndarray) -> None:
        """Blank those cells of a stack in every copy, so that going back does not revive them."""
        for copies in self._copies.values():
            for key, forgotten in zip(keys, cells, strict=True):
                for tile in copies.get(key, ()):
                    tile[forgotten] = 0

    def roll_back(self, mark: int) -> list[Key]:
        """To when `mark` was set, or as far as is kept. Returns the tiles that were rewritten."""
        earliest: dict[Key, tuple[np.ndarray, ...]] = {}
        for later in sorted((m for m in self._copies if m >= mark), reverse=True):
            earliest |= self._copies.pop(later)
        for plane, tiles in zip(self._planes, zip(*earliest.values(), strict=True), strict=False):
            plane.put(earliest, np.array(tiles))
        return list(earliest)

    def trim(self, mark: int) -> None:
        self.oldest = max(self.oldest, mark)
        self._copies = {m: copies for m, copies in self._copies.items() if m >= mark}
