"""The latest version of each tile of a layer, numbered in the order in which they came.

A listener that knows which numbers it has had can ask for the rest, in a few bytes, however large
the map is and however long it was away.
"""

from __future__ import annotations

import bisect
from typing import NamedTuple

from safe_ros.fleet.sync.packets import MAX_TILES, TILE_OVERHEAD, Tile, pack
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Region
from safe_ros.grid.tiles import Key, window_of
from safe_ros.grid.window import NOWHERE

ENTRY_BYTES = 400  # that Python spends on holding a tile


class Entry(NamedTuple):
    serial: int
    packed: bytes
    stamp: int  # the time from which its cells' ages count back


class TileLog:
    def __init__(self, name: int) -> None:
        self.name = name
        self.serial = 0
        self.bytes = 0
        self.extent = NOWHERE
        self.entries: dict[Key, Entry] = {}
        self._order: list[tuple[int, Key]] = []  # may still list versions that were replaced

    def write(self, key: Key, packed: bytes, stamp: int) -> None:
        old = self.entries.get(key)
        self.bytes += len(packed) - (len(old.packed) if old else -ENTRY_BYTES)
        self.serial += 1
        if not old:
            self.extent |= window_of(key)
        self.entries[key] = Entry(self.serial, packed, stamp)
        self._order.append((self.serial, key))
        if len(self._order) > 2 * len(self.entries) + 64:
            self._order = sorted((entry.serial, key) for key, entry in self.entries.items())

    def write_planes(self, key: Key, planes: bytes, stamp: int) -> int:
        """Return the bytes that it takes to send."""
        self.write(key, packed := pack(planes), stamp)
        return len(packed) + TILE_OVERHEAD

    def read(
        self, serials: Range, region: Region, room: int, count: int, now: int
    ) -> tuple[Range, list[Tile]]:
        """The start of that range, and its tiles there: one, or up to `count` in `room` bytes."""
        low, high = serials
        tiles: list[Tile] = []
        for index in range(bisect.bisect_left(self._order, (low + 1,)), len(self._order)):
            serial, key = self._order[index]
            entry = self.entries[key]
            if serial > high:
                break
            if entry.serial == serial and region.has(key):
                room -= len(entry.packed) + TILE_OVERHEAD
                if tiles and (room < 0 or len(tiles) >= min(count, MAX_TILES)):
                    return (low, serial - 1), tiles
                tiles.append(Tile(key, max(0, now - entry.stamp), entry.packed))
        return serials, tiles
