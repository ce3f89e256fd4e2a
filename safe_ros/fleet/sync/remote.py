"""A robot's copy of what another sensor has seen. Tiles stay compressed until they are needed."""

from __future__ import annotations

from collections.abc import Collection, KeysView, Sequence

import numpy as np

from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import RECENT, SHAPE
from safe_ros.fleet.layers.planes import AGES, LABELS, PLANE, age_codes, to_planes
from safe_ros.fleet.layers.source import Route, Source
from safe_ros.fleet.sync.catalogue import MAX_HOPS
from safe_ros.fleet.sync.dating import Dating
from safe_ros.fleet.sync.packets import Delivery, Offer, pack, unpack
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Receipts, Region
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.tiles import EVERYWHERE, TILE, Key, chosen, touches, window_of
from safe_ros.grid.window import NOWHERE, Window

_NOT_RECENT = bytes(byte for byte in range(256) if not LABELS[byte] & RECENT)
_BLANK = bytes(PLANE)
_SHAPES = bytes(label & SHAPE for label in LABELS)


class RemoteLayer:
    """One layer, as the neighbour `via` passes it on. `log` is for passing it on in turn.

    It keeps only the tiles in the `wanted` window.
    """

    def __init__(self, via: str, offer: Offer, log: TileLog, wanted: Window = EVERYWHERE) -> None:
        self.via, self.offer, self.log = via, offer, log
        self.id, self.profile = offer.layer, offer.profile
        self.hops = offer.hops  # kept from the first offer, so that no loop can count it up
        self.direct = offer.hops == 0  # it comes from the robot whose sensor it is
        self.retired = False  # its sender adds no more to it
        self.version = self.last_reading = self.offered_at = 0
        self.recent: set[Key] = set()
        self.changed: set[Key] = set()
        self.restamped: frozenset[Key] = frozenset()
        self._arrived: set[Key] = set()  # since this round began
        self.receipts = Receipts(wanted)
        self._serials: dict[Key, int] = {}  # the sender's
        self._written: dict[Key, int] = {}
        self._turned_away = NOWHERE  # for lack of room

    @property
    def keys(self) -> KeysView[Key]:
        return self.log.entries.keys()

    @property
    def route(self) -> Route:
        if self.id.provisional:
            return Route.PROVISIONAL
        return (
            Route.RELAYED if not self.direct else Route.EARLIER if self.retired else Route.CURRENT
        )

    @property
    def missing(self) -> list[tuple[Region, list[Range]]]:
        return self.receipts.missing(self.offer.serial)

    @property
    def revision(self) -> int:
        """Of two copies of a layer, the one with the higher revision has more to offer."""
        return max(0, self.offer.revision - bool(self.missing or not self.offer.held))

    @property
    def complete(self) -> bool:
        return self.offer.held and not (self.missing or self._turned_away.size)

    def is_flowing(self, live: Collection[str]) -> bool:
        """Whether more of it can be had."""
        return self.via in live and not self.retired and self.offer.distance < MAX_HOPS

    @property
    def holds_all(self) -> bool:
        """Whether it leaves out no ground, although it may be behind."""
        return not self.offer.partial and self.receipts.covered.covers(self.offer.extent)

    def is_whole(self, live: Collection[str]) -> bool:
        """Whether any part of the layer is here, or can be had."""
        return (self.is_flowing(live) and not self.offer.partial) or self.holds_all

    def provides(self, window: Window, live: Collection[str]) -> bool:
        if self.is_whole(live):
            return True
        here = self.is_flowing(live) or self.receipts.covered.covers(window)
        return here and self.offer.extent.covers(window)

    def to_be_saved(self, now: int) -> Offer:
        offer = self.offer._replace(revision=self.revision, idle=now - self.last_reading)
        return offer._replace(extent=self.log.extent, partial=not self.holds_all)

    def passed_on(self, valid: bool, now: int, live: Collection[str]) -> Offer:
        """How this robot offers it to others."""
        offer, log = self.offer, self.log
        if self.is_flowing(live):
            here = self.receipts.covered.covers(offer.extent) and self.complete and self.keys
            distance = 0 if here else offer.distance + 1
            offer = offer._replace(extent=offer.extent | log.extent, distance=distance)
        else:
            offer = offer._replace(extent=log.extent, distance=0, partial=not self.holds_all)
        return offer._replace(
            log=log.name,
            serial=log.serial,
            revision=self.revision,
            hops=self.hops + 1,
            flagged=not valid,
            idle=max(0, now - self.last_reading),
            held=True,
        )

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        return self.plane(keys, 0, LABELS)

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        entries = self.log.entries
        counted = np.array([entries[key].stamp if key in entries else 0 for key in keys], np.int32)
        ages = AGES.take(age_codes(self.plane(keys, 1), self.plane(keys, 2)))
        return (counted.reshape(-1, 1, 1) - ages).clip(min=NEVER)

    def written(self, key: Key) -> int:
        return self._written[key]

    def plane(self, keys: Sequence[Key], index: int, table: bytes | None = None) -> np.ndarray:
        """A stack of the tiles' bytes, which are zero where a tile or its plane is missing."""
        entries, part = self.log.entries, slice(index * PLANE, (index + 1) * PLANE)
        planes = (unpack(entries[key].packed)[part] if key in entries else b"" for key in keys)
        joined = b"".join([plane.translate(table) if plane else _BLANK for plane in planes])
        return np.frombuffer(joined, np.uint8).reshape(-1, TILE, TILE)

    def begin_round(self, live: bool) -> Source:
        self.changed, self._arrived = self._arrived, set()
        return Source(self, self.id, self.via, self.route, self.offer.flagged, live)

    def take(self, delivery: Delivery, dating: Dating, now: int, room: Window) -> None:
        """There is `room` for new tiles in that window only."""
        offer, serials, self.offered_at = delivery.offer, delivery.serials, now
        if offer.log != self.offer.log:
            # A relay that has restarted may have nothing new, or even have this very copy.
            enough = self.complete and not (self.direct or self.offer.partial)
            if enough and 0 <= self.revision - offer.revision <= 1:
                self.offer = self.offer._replace(flagged=offer.flagged, distance=offer.distance)
                return
            self.start_over(self.receipts.wanted)
        self.offer, self.profile = offer, offer.profile
        self.last_reading = dating.latest(offer.idle)
        if not self.receipts.lacks(serials):
            return
        wanted = self.receipts.wanted
        self.receipts.add(serials, delivery.region, offer.extent, offer.serial)
        for tile in delivery.tiles:
            if not touches(wanted, tile.key):
                self.receipts.omit(window_of(tile.key))
            elif tile.key not in self.keys and not touches(room, tile.key):
                self._turned_away |= window_of(tile.key)
            elif serials[1] >= self._serials.get(tile.key, 0):
                self._serials[tile.key] = serials[1]
                self.write(tile.key, *dating.dated(tile, self.direct), now)

    def write(self, key: Key, packed: bytes, stamp: int, now: int) -> None:
        labels, old = unpack(packed)[:PLANE], self.log.entries.get(key)
        if old and old[1:] == (packed, stamp):  # or two relays would send it to and fro for ever
            return
        # A tile that is only sent again, as all are after a restart, stays as valid as it was.
        if not old or unpack(old.packed)[:PLANE].translate(_SHAPES) != labels.translate(_SHAPES):
            self._written[key] = now
        self.log.write(key, packed, stamp)
        self.version += 1
        self._arrived.add(key)
        if labels.translate(None, _NOT_RECENT):
            self.recent.add(key)
        else:
            self.recent.discard(key)

    def forget(self, keys: Sequence[Key], cells: np.ndarray) -> None:
        """Make those cells of a stack of its tiles unseen. The tiles stay as valid as they were."""
        labels = self.labels(keys)
        affected = set(chosen(keys, labels * cells))
        tiles = to_planes(labels * ~cells, self.stamps(keys))
        for key, (planes, stamp) in zip(keys, tiles, strict=True):
            if key in affected:
                self.write(key, pack(planes), stamp, self._written[key])

    def forget_after(self, time: int) -> None:
        """Blank the tiles that were written later, which makes this the best copy."""
        late = [key for key, written in self._written.items() if written > time]
        self.offer = self.offer._replace(revision=min(self.offer.revision + bool(late), 2**32 - 1))
        for key in late:
            self.write(key, pack(bytes(PLANE)), NEVER, NEVER)
            self._written[key] = NEVER

    def make_room(self, interest: Window) -> None:
        """Ask for everything again, if tiles were turned away that are of interest now."""
        if (self._turned_away & interest).size:
            self.start_over(self.receipts.wanted)

    def start_over(self, wanted: Window) -> None:
        self.receipts = Receipts(wanted)
        self._serials, self._turned_away = {}, NOWHERE
