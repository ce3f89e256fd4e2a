"""A robot's copy of a layer that another has written. Tiles stay compressed until they are needed.

Its holder never changes what the writer said. It masks the cells that it has found to be false or
gone, and passes those masks on beside the tiles.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, KeysView, Sequence

import numpy as np

from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import RECENT, SHAPE, Kind, Profile
from safe_ros.fleet.layers.planes import AGES, LABELS, PLANE, age_codes, pack, seen_during, unpack
from safe_ros.fleet.layers.source import Route, Source
from safe_ros.fleet.saved import SavedLayer, SavedTile
from safe_ros.fleet.sync.catalogue import MAX_HOPS
from safe_ros.fleet.sync.dating import Dating
from safe_ros.fleet.sync.packets import Delivery, Offer
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Receipts, Region
from safe_ros.fleet.sync.tile_log import Content, TileLog
from safe_ros.grid.tiles import EVERYWHERE, TILE, Key, blocks, touches, window_of
from safe_ros.grid.window import Window

_NOT_RECENT = bytes(byte for byte in range(256) if not byte & RECENT)
_SHAPES = bytes(byte & SHAPE for byte in range(256))
_BLANK = bytes(PLANE)


class Replica:
    """A `Layer`, as the neighbour `via` passes it on. `log` is for passing it on in turn.

    It keeps only the tiles in the `wanted` window.
    """

    restamped: frozenset[Key] = frozenset()

    def __init__(self, via: str, offer: Offer, log: TileLog, wanted: Window = EVERYWHERE) -> None:
        self.via, self.id, self.offer, self.log = via, offer.layer, offer, log
        self.hops = offer.hops  # kept from the first offer, so that no loop can count it up
        self.retired = False  # its writer adds no more to it
        self.last_reading = self.offered_at = 0
        self.recent: set[Key] = set()
        self.changed: set[Key] = set()
        self._arrived: set[Key] = set()  # since this round began
        self.receipts = Receipts(wanted)
        self._written: dict[Key, int] = {}

    @classmethod
    def restored(cls, saved: SavedLayer, log_name: int = 0) -> Replica:
        offer = Offer(
            saved.id, saved.profile, saved.revision, saved.resumes, saved.log, hops=saved.hops
        )
        copy = cls(saved.via, offer, TileLog(log_name))
        copy.retired, copy.last_reading = saved.retired, saved.last_reading
        for key, packed, stamp, mask, written in saved.tiles:
            copy.put(key, Content(packed, stamp, mask), written)
        copy.offer = offer._replace(
            flagged=saved.flagged,
            extent=copy.log.extent,
            partial=saved.partial,
            held=saved.complete,
        )
        return copy

    def saved(self) -> SavedLayer:
        return SavedLayer(
            self.id,
            self.profile,
            self.offer.revision,
            self.last_reading,
            tuple(
                SavedTile(key, *tile, self._written[key]) for key, tile in self.log.tiles.items()
            ),
            self.via,
            self.hops,
            self.retired,
            self.offer.flagged,
            not self.holds_all,
            self.complete,
            self.offer.resumes,
            self.offer.log,
        )

    # As a layer.

    @property
    def profile(self) -> Profile:
        return self.offer.profile

    @property
    def version(self) -> int:
        return self.log.serial

    @property
    def keys(self) -> KeysView[Key]:
        return self.log.tiles.keys()

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        return _stack(map(_unmasked_labels, map(self.log.tiles.get, keys)))

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        tiles = self.log.tiles
        counted = np.array([tiles[key].stamp if key in tiles else 0 for key in keys], np.int32)
        ages = AGES.take(age_codes(self.plane(keys, 1), self.plane(keys, 2)))
        return (counted.reshape(-1, 1, 1) - ages).clip(min=NEVER)

    def written(self, key: Key) -> int:
        return self._written[key]

    def plane(self, keys: Sequence[Key], index: int) -> np.ndarray:
        """A stack of the tiles' bytes, which are zero where a tile or its plane is missing."""
        tiles, part = map(self.log.tiles.get, keys), slice(index * PLANE, (index + 1) * PLANE)
        return _stack((tile and unpack(tile.packed)[part]) or _BLANK for tile in tiles)

    def begin_round(self, live: bool) -> Source:
        self.changed, self._arrived = self._arrived, set()
        return Source(self, self.id, self.via, self.route, self.offer.flagged, live)

    # Masks.

    def mask(self, keys: Sequence[Key], cells: np.ndarray) -> None:
        """Leave out those cells of a stack of its tiles. The tiles stay as valid as they were."""
        for key, labels, more in zip(keys, self.labels(keys), cells, strict=True):
            if labels[more].any():
                tile = self.log.tiles[key]
                mask = more.ravel() | (_cells_of(tile.mask) if tile.mask else False)
                self.put(key, tile._replace(mask=pack(mask.tobytes())), self._written[key])

    def mask_lies(self, keys: Iterable[Key], dating: Dating) -> None:
        """In a neighbour's own layer. A SLAM map is left, as the next one replaces it."""
        applies = dating.lies and self.direct and self.profile.kind == Kind.READINGS
        for _, some in blocks(keys if applies else ()):
            labels, stamps = self.labels(some), self.stamps(some)
            self.mask(some, np.any([seen_during(labels, stamps, *t) for t in dating.lies], axis=0))

    def mask_written_after(self, time: int) -> None:
        for key in [key for key, written in self._written.items() if written > time]:
            self.mask([key], np.ones((1, TILE, TILE), bool))
            self._written[key] = NEVER  # nothing is left in it that a verdict could take back

    # Receiving.

    def take(self, delivery: Delivery, dating: Dating, now: int, room: Window) -> None:
        """There is `room` for new tiles in that window only."""
        offer, self.offered_at = delivery.offer, now
        if offer.log != self.offer.log:
            # A relay that has restarted may have nothing new, or even have this very copy.
            enough = self.complete and not (self.direct or self.offer.partial)
            if enough and 0 <= self.revision - offer.revision <= 1:
                self.offer = self.offer._replace(flagged=offer.flagged, distance=offer.distance)
                return
            self.receipts = Receipts(self.receipts.wanted)
        self.offer, self.last_reading = offer, dating.latest(offer.idle)
        receipts, taken = self.receipts, []
        if not receipts.lacks(delivery.serials):
            return
        receipts.add(delivery.serials, delivery.region or Region(), offer.extent, offer.serial)
        for tile in delivery.tiles:
            if not touches(receipts.wanted, tile.key):
                receipts.omit(window_of(tile.key))
            elif tile.key not in self.keys and not touches(room, tile.key):
                receipts.turned_away |= window_of(tile.key)
            elif receipts.is_newest(tile.key, delivery.serials[1]):
                self.put(tile.key, Content(*dating.dated(tile.packed, tile.age), tile.mask), now)
                taken.append(tile.key)
        self.mask_lies(taken, dating)

    def take_over(self, earlier: Replica) -> None:
        """Begin with the tiles of the layer that this one resumes, as its writer did."""
        for key, tile in earlier.log.tiles.items():
            self.put(key, tile, earlier.written(key))

    def put(self, key: Key, tile: Content, now: int) -> None:
        old = self.log.tiles.get(key)
        if old == tile:  # or two relays would send it to and fro for ever
            return
        labels = _unmasked_labels(tile)
        # A tile that is only sent again, as all are after a restart, stays as valid as it was.
        if not old or _unmasked_labels(old).translate(_SHAPES) != labels.translate(_SHAPES):
            self._written[key] = now
        self.log.write(key, tile)
        self._arrived.add(key)
        if labels.translate(None, _NOT_RECENT):
            self.recent.add(key)
        else:
            self.recent.discard(key)

    # How much of the layer it has, and can get.

    @property
    def direct(self) -> bool:
        """Whether it comes from the robot whose sensor it is."""
        return not self.hops

    @property
    def route(self) -> Route:
        if self.id.provisional:
            return Route.PROVISIONAL
        return Route.RELAYED if self.hops else Route.EARLIER if self.retired else Route.CURRENT

    @property
    def missing(self) -> list[tuple[Region, list[Range]]]:
        return self.receipts.missing(self.offer.serial)

    @property
    def revision(self) -> int:
        """Of two copies of a layer, the one with the higher revision has more to offer."""
        return max(0, self.offer.revision - bool(self.missing or not self.offer.held))

    @property
    def complete(self) -> bool:
        return self.offer.held and not (self.missing or self.receipts.turned_away.size)

    @property
    def holds_all(self) -> bool:
        """Whether it leaves out no ground, although it may be behind."""
        return not self.offer.partial and self.receipts.covered.covers(self.offer.extent)

    def is_flowing(self, live: Collection[str]) -> bool:
        """Whether more of it can be had."""
        return self.via in live and not self.retired and self.offer.distance < MAX_HOPS

    def is_whole(self, live: Collection[str]) -> bool:
        """Whether any part of the layer is here, or can be had."""
        return (self.is_flowing(live) and not self.offer.partial) or self.holds_all

    def provides(self, window: Window, live: Collection[str]) -> bool:
        if self.is_whole(live):
            return True
        here = self.is_flowing(live) or self.receipts.covered.covers(window)
        return here and self.offer.extent.covers(window)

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


def _unmasked_labels(tile: Content | None) -> bytes:
    if tile is None:
        return _BLANK
    labels = unpack(tile.packed)[:PLANE].translate(LABELS)
    if not tile.mask:
        return labels
    return (np.frombuffer(labels, np.uint8) * ~_cells_of(tile.mask)).tobytes()


def _cells_of(mask: bytes) -> np.ndarray:
    return np.frombuffer(unpack(mask), np.uint8, PLANE) != 0


def _stack(planes: Iterable[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(planes), np.uint8).reshape(-1, TILE, TILE)
