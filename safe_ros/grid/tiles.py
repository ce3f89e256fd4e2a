"""An image without edges, of which only the tiles that were written take memory."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, KeysView, Sequence
from typing import Annotated, Any

import numpy as np

from safe_ros.grid.window import NOWHERE, Window, reframed

TILE = 32  # cells along a side
BLOCK = 16  # tiles along the side of the largest piece that is made dense to work on
PART = 32  # and of one that is drawn at once
AT_ONCE = 256  # tiles that are worked on together, so that the arrays made from them stay small
MAX_TILE_INDEX = 2**29
EVERYWHERE = Window(0, 0, TILE, TILE).padded(MAX_TILE_INDEX * TILE)

Key = tuple[int, int]  # a tile's row and column, counted in tiles
TileKey = Annotated[Key, lambda key: max(map(abs, key)) <= MAX_TILE_INDEX]  # as a record has it


class Tiles:
    """Tiles come and go as stacks of shape (tiles, TILE, TILE). One never written is `blank`."""

    def __init__(self, dtype: type, blank: float = 0) -> None:
        self._blank = blank
        self._slots: dict[Key, int] = {}
        self._pool: np.ndarray = np.full((1, TILE, TILE), blank, dtype)  # slot 0 stays blank

    @property
    def keys(self) -> KeysView[Key]:
        return self._slots.keys()

    def get(self, keys: Iterable[Key]) -> np.ndarray:
        return self._pool.take(self._places(keys), axis=0)

    def at(self, keys: Iterable[Key], cells: np.ndarray) -> np.ndarray:
        """Some cells of `get(keys)`, which are numbered through that stack."""
        tiles, within = np.divmod(cells, TILE * TILE)
        return self._pool.reshape(-1, TILE * TILE)[self._places(keys)[tiles], within]

    def put(self, keys: Collection[Key], stack: np.ndarray) -> None:
        slots, places = self._slots, self._places(keys)
        if not places.all():
            places[:] = [slots.setdefault(key, len(slots) + 1) for key in keys]
        if len(slots) >= len(self._pool):
            grown = np.empty((len(slots) + len(slots) // 4 + 1, TILE, TILE), self._pool.dtype)
            grown[: len(self._pool)] = self._pool
            self._pool = grown
        self._pool[places] = stack

    def image(self, window: Window) -> np.ndarray:
        whole = window.aligned(TILE)
        stack = self.get(keys_in(whole)).reshape(whole.rows // TILE, whole.cols // TILE, TILE, TILE)
        return stack.swapaxes(1, 2).reshape(whole.shape)[window.within(whole)]

    def _places(self, keys: Iterable[Key]) -> np.ndarray:
        return np.fromiter(map(self._slots.get, keys, itertools.repeat(0)), np.intp)


def keys_in(window: Window) -> list[Key]:
    """The tiles that a window touches, row by row."""
    top, left, rows, cols = (cells // TILE for cells in window.aligned(TILE))
    return list(itertools.product(range(top, top + rows), range(left, left + cols)))


def window_of(key: Key) -> Window:
    return Window(key[0] * TILE, key[1] * TILE, TILE, TILE)


def touches(window: Window, key: Key) -> bool:
    top, left, rows, cols = window
    return -TILE < key[0] * TILE - top < rows and -TILE < key[1] * TILE - left < cols


def bounds(keys: Collection[Key]) -> Window:
    if not keys:
        return NOWHERE
    rows, cols = zip(*keys, strict=True)
    return window_of((min(rows), min(cols))) | window_of((max(rows), max(cols)))


def tight_bounds(keys: Collection[Key], marks: Callable[[list[Key]], np.ndarray]) -> Window:
    """Round the true cells of those tiles, each of which has some. Only the outermost are read."""
    if not keys:
        return NOWHERE
    places = np.array(list(keys))
    outermost = picked(keys, ((places == places.min(0)) | (places == places.max(0))).any(axis=1))
    stack, edges = marks(outermost), []
    for corners, axis in zip(np.array(outermost).T * TILE, (2, 1), strict=True):
        edges.append(np.add.outer(corners, np.arange(TILE))[stack.any(axis=axis)])
    return Window.between(edges[0].min(), edges[1].min(), edges[0].max() + 1, edges[1].max() + 1)


def parts_of(window: Window, keys: Iterable[Key]) -> list[Window]:
    """A window in parts that are small enough to draw at once, but for those far from any key."""
    side = PART * TILE
    if window.size <= side**2:
        return [window] if window.size else []
    squares = sorted({(row // PART, col // PART) for row, col in around(keys, 1)})
    parts = (Window(row * side, col * side, side, side) & window for row, col in squares)
    return [part for part in parts if part.size]


def filled(image: np.ndarray, window: Window) -> list[Key]:
    """The tiles in which an image of `window` is not all zero."""
    whole = window.aligned(TILE)
    image = image if whole == window else reframed(image, window, whole, 0)
    strips = image.reshape(whole.rows // TILE, TILE, whole.cols).max(axis=1, initial=0)
    rows, cols = np.nonzero(strips.reshape(len(strips), whole.cols // TILE, TILE).any(axis=2))
    rows, cols = rows + whole.top // TILE, cols + whole.left // TILE
    return list(zip(rows.tolist(), cols.tolist(), strict=True))


def cut(image: np.ndarray, window: Window, keys: Sequence[Key], blank: float = 0) -> np.ndarray:
    """Those tiles of an image of `window`, as a stack. They must touch the window."""
    whole = window.aligned(TILE)
    image = image if whole == window else reframed(image, window, whole, blank)
    rows, cols = np.fromiter(itertools.chain.from_iterable(keys), np.intp).reshape(-1, 2).T
    tiles = image.reshape(whole.rows // TILE, TILE, whole.cols // TILE, TILE)
    return tiles[rows - whole.top // TILE, :, cols - whole.left // TILE]


def around(keys: Iterable[Key], cells: int) -> set[Key]:
    """These tiles, and all that come within so many cells of them."""
    tiles = -(-cells // TILE)
    steps = range(-tiles, tiles + 1)
    across = {(row, col + step) for row, col in keys for step in steps}
    return {(row + step, col) for row, col in across for step in steps}


def blocks(keys: Iterable[Key]) -> Iterator[tuple[Window, list[Key]]]:
    """The tiles in groups that lie close together, each with the window round it."""
    groups: dict[Key, list[Key]] = defaultdict(list)
    for key in keys:  # offset, so that a small map round the origin is one group and not four
        groups[(key[0] + BLOCK // 2) // BLOCK, (key[1] + BLOCK // 2) // BLOCK].append(key)
    for group in groups.values():
        yield bounds(group), group


def chosen(keys: Sequence[Key], cells: np.ndarray) -> list[Key]:
    """The keys of those tiles of a stack that have a true cell."""
    return picked(keys, np.any(cells.reshape(len(keys), TILE * TILE), axis=1))


def picked(keys: Iterable[Key], marks: Any) -> list[Key]:
    """The keys whose mark, in an array of one for each, is true."""
    return list(itertools.compress(keys, marks.tolist()))
