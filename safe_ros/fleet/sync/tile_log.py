"""The latest version of each tile of a layer, numbered in the order in which they came.

A listener that knows which numbers it has had can ask for the rest, in a few bytes, however large
the map is and however long it was away.
"""

from __future__ import annotations

import bisect
from typing import NamedTuple

from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.sync.packets import Tile, size_of
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Region
from safe_ros.grid.tiles import Key, window_of
from safe_ros.grid.window import NOWHERE

TILE_OVERHEAD = 12  # bytes that a packet usually spends on a tile's key, age and length
ENTRY_BYTES = 400  # that Python spends on holding a tile


class Content(NamedTuple):
    packed: bytes
    stamp: int  # the time from which its cells' ages count back
    mask: bytes | None = None

    @property
    def size(self) -> int:
        return ENTRY_BYTES + len(self.packed) + len(self.mask or b"")


class TileLog:
    def __init__(self, name: int) -> None:
        self.name = name
        self.serial = 0
        self.bytes = 0
        self.extent = NOWHERE
        self.tiles: dict[Key, Content] = {}
        self._serials: dict[Key, int] = {}
        self._order: list[tuple[int, Key]] = []  # may still list versions that were replaced

    def write(self, key: Key, tile: Content) -> None:
        old = self.tiles.get(key)
        self.bytes += tile.size - (old.size if old else 0)
        self.serial += 1
        if not old:
            self.extent |= window_of(key)
        self.tiles[key], self._serials[key] = tile, self.serial
        self._order.append((self.serial, key))
        if len(self._order) > 2 * len(self.tiles) + 64:
            self._order = sorted((serial, key) for key, serial in self._serials.items())

    def write_planes(self, key: Key, planes: bytes, stamp: int) -> int:
        """Return the bytes that it takes to send."""
        self.write(key, Content(packed := pack(planes), stamp))
        return len(packed) + TILE_OVERHEAD

    def read(
        self, serials: Range, region: Region, room: int, count: int, now: int
    ) -> tuple[Range, tuple[Tile, ...]]:
        """The start of that range, and its tiles there: one, or up to `count` in `room` bytes."""
        low, high = serials
        tiles: list[Tile] = []
        for index in range(bisect.bisect_left(self._order, (low + 1,)), len(self._order)):
            serial, key = self._order[index]
            if serial > high:
                break
            if self._serials[key] == serial and region.has(key):
                packed, stamp, mask = self.tiles[key]
                room -= size_of(tile := Tile(key, max(0, now - stamp), packed, mask))
                if tiles and (room < 0 or len(tiles) >= count):
                    return (low, serial - 1), tuple(tiles)
                tiles.append(tile)
        return serials, tuple(tiles)
