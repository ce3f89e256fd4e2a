"""A robot's copy of what another sensor has seen. Tiles stay compressed until they are needed."""

from __future__ import annotations

import math
from collections.abc import Callable, KeysView, Sequence

import numpy as np

from safe_ros.grid.tiles import TILE, Key, window_of
from safe_ros.grid.window import Window
from safe_ros.layers.layer import DEEP, HELD, NEAR, RECENT, SEEN, WALL
from safe_ros.layers.source import Route, Source
from safe_ros.sync.packets import PLANE, Delivery, Offer, unpack
from safe_ros.sync.ranges import Range, Ranges
from safe_ros.sync.tile_log import TileLog


def _plausible(label: int) -> int:
    """The nearest label that an honest sensor could give."""
    if not label & SEEN:
        return label & NEAR
    if label & WALL:
        return (label | NEAR | RECENT * bool(label & HELD)) & ~DEEP
    return label & ~HELD & ~(DEEP if label & NEAR else 0)


_PLAUSIBLE = bytes(map(_plausible, range(256)))
_NOT_RECENT = bytes(label for label in range(256) if not _plausible(label) & RECENT)


class RemoteLayer:
    """One layer, as the neighbour `via` passes it on. `log` is for passing it on in turn."""

    def __init__(self, via: str, offer: Offer, log: TileLog) -> None:
        self.via, self.offer, self.log = via, offer, log
        self.id, self.profile = offer.layer, offer.profile
        self.hops = offer.hops  # kept from the first offer, so that no loop can count it up
        self.direct = offer.hops == 0  # it comes from the robot whose sensor it is
        self.retired = False  # that robot has since started afresh
        self.version = self.last_reading = 0
        self.recent: set[Key] = set()
        self.changed: set[Key] = set()
        self.restamped: frozenset[Key] = frozenset()
        self._arrived: set[Key] = set()  # since this round began
        self._received = Ranges()
        self._arrivals: dict[Key, tuple[int, int]] = {}  # the sender's serial, and the round
        self._turned_away = Window(0, 0, 0, 0)

    @property
    def keys(self) -> KeysView[Key]:
        return self.log.entries.keys()

    @property
    def missing(self) -> list[Range]:
        return self._received.gaps(0, self.offer.serial)

    @property
    def revision(self) -> int:
        """Of two copies of a layer, the one with the higher revision has more to offer."""
        return max(0, self.offer.revision - bool(self.missing))

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        return self.plane(keys, 0, _PLAUSIBLE)

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        entries = self.log.entries
        counted = np.array([entries[key].stamp if key in entries else 0 for key in keys], np.int32)
        ages = self.plane(keys, 1) + 256 * self.plane(keys, 2).astype(np.int32)
        return counted.reshape(-1, 1, 1) - ages

    def written(self, key: Key) -> int:
        return self._arrivals[key][1]

    def plane(self, keys: Sequence[Key], index: int, table: bytes | None = None) -> np.ndarray:
        """A stack of the tiles' bytes, which are zero where a tile or its plane is missing."""
        entries, part = self.log.entries, slice(index * PLANE, (index + 1) * PLANE)
        planes = (unpack(entries[key].packed)[part] if key in entries else b"" for key in keys)
        joined = b"".join([plane or bytes(PLANE) for plane in planes])
        joined = joined.translate(table) if table else joined
        return np.frombuffer(joined, np.uint8).reshape(-1, TILE, TILE)

    def take(self, delivery: Delivery, now: int, round_: int, keep: Callable[[Key], bool]) -> None:
        offer, serials = delivery.offer, delivery.serials
        if offer.log != self.offer.log:
            self._start_over()
        self.offer, self.profile = offer, offer.profile
        self.last_reading = now - min(offer.idle, 2**30)
        if not self._received.gaps(*serials):
            return
        self._received.add(*serials)
        for key, age, packed in delivery.tiles:
            if key not in self.keys and not keep(key):
                self._turned_away |= window_of(key)
            elif serials[1] >= self._arrivals.get(key, (-math.inf,))[0]:
                self.write(key, packed, now - min(age, 2**30), round_, serials[1])

    def write(self, key: Key, packed: bytes, stamp: int, round_: int, serial: int = 0) -> None:
        self._arrivals[key] = serial, round_
        self.log.write(key, packed, stamp)
        self.version += 1
        self._arrived.add(key)
        if unpack(packed)[:PLANE].translate(None, _NOT_RECENT):
            self.recent.add(key)
        else:
            self.recent.discard(key)

    def begin_round(self, live: bool) -> Source:
        self.changed, self._arrived = self._arrived, set()
        route = (
            Route.RELAYED if not self.direct else Route.EARLIER if self.retired else Route.CURRENT
        )
        return Source(self, self.id, self.via, route, self.offer.flagged, live)

    def widen(self, interest: Window) -> None:
        """Ask for everything again, if tiles were turned away that are of interest now."""
        if (self._turned_away & interest).size:
            self._start_over()

    def _start_over(self) -> None:
        self._received, self._turned_away = Ranges(), Window(0, 0, 0, 0)
        self._arrivals = {key: (0, round_) for key, (_, round_) in self._arrivals.items()}
