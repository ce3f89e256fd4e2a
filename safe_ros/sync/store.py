"""All the layers of other sensors that a robot holds: which to take, to ask for and to pass on.

A neighbour's own layers are always taken. Any other, from a robot that is out of earshot or has
left, is fetched through a neighbour that holds it. So a team of all neighbours relays nothing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from safe_ros.grid.tiles import TILE, Key, touches
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import Kind
from safe_ros.layers.source import LayerId, Source, SourceKey, identity
from safe_ros.sync.packets import Delivery, Offer, Want
from safe_ros.sync.remote import RemoteLayer
from safe_ros.sync.tile_log import TileLog
from safe_ros.wire import BadMessage

MAX_LAYERS = 72  # through one neighbour
MAX_HOPS = 32
WANTS_AT_ONCE = 16  # so that made-up gaps cannot use up the bandwidth
BYTES_PER_CELL, MIN_BYTES = 8, 4_000_000  # of interest.max_cells, that one neighbour may fill


class LayerStore:
    def __init__(self, interest: Interest, new_log: Callable[[], TileLog], relays: bool) -> None:
        self._relays, self._turn = relays, 0
        self._interest, self._new_log = interest, new_log
        self._max_tiles = interest.max_cells // TILE**2 * 5 // 4
        self._max_bytes = max(BYTES_PER_CELL * interest.max_cells, MIN_BYTES)
        self._through: dict[str, dict[LayerId, RemoteLayer]] = defaultdict(dict)
        self._window = interest.window
        self._distrusted: Collection[str] = ()
        self._invalid: Collection[SourceKey] = ()

    def __iter__(self) -> Iterator[RemoteLayer]:
        return (copy for copies in self._through.values() for copy in copies.values())

    def sources(self, live: Collection[str]) -> list[Source]:
        """Begin a round."""
        if self._window != self._interest.window:
            self._window = self._interest.window
            for copy in self:
                copy.widen(self._window)
        return [copy.begin_round(copy.via in live) for copy in self]

    def distrust(self, neighbours: Collection[str], invalid: Collection[SourceKey]) -> None:
        """Other copies of `invalid` layers are fetched, and these are passed on with a flag."""
        self._distrusted, self._invalid = neighbours, invalid

    def take(
        self, via: str, delivery: Delivery, now: int, round_: int, live: Collection[str]
    ) -> None:
        offer = delivery.offer
        if not offer.hops:  # whatever it calls itself, it is the robot at the end of this link
            offer = offer._replace(layer=offer.layer._replace(origin=identity(via)))
        copy = self._through[via].get(offer.layer)
        if copy is None and (not offer.hops or (self._relays and self._is_news(offer, live))):
            copy = self.open(via, offer)
        if copy is None or copy.direct != (not offer.hops):
            return
        if copy.direct:  # a robot may go back to an earlier epoch, from a checkpoint
            for other in self._through[via].values():
                other.retired = other.direct and other.id.epoch != offer.layer.epoch
        if delivery.tiles and self._bytes(via) > self._max_bytes:
            raise BadMessage("flood")

        def keep(key: Key) -> bool:
            return len(copy.keys) < self._max_tiles or touches(self._interest.window, key)

        copy.take(delivery._replace(offer=offer), now, round_, keep)

    def open(self, via: str, offer: Offer) -> RemoteLayer:
        copies = self._through[via]
        if len(copies) >= MAX_LAYERS:
            spare = [copy for copy in copies.values() if copy.retired or not copy.direct]
            if offer.hops or not spare:
                raise BadMessage("flood")
            del copies[min(spare, key=lambda copy: len(copy.keys)).id]
        copies[offer.layer] = copy = RemoteLayer(via, offer, self._new_log())
        return copy

    def wants(self, live: Collection[str], renew: bool) -> list[Want]:
        """Requests for what is missing. With `renew`, also for relayed layers to keep flowing."""
        self._drop_redundant(live)
        wants = [
            Want(identity(copy.via), copy.offer.log, missing)
            for copy in self
            if copy.via in live and not copy.retired
            if (missing := copy.missing) or (renew and not copy.direct)
        ]
        self._turn = turn = (self._turn + WANTS_AT_ONCE) % max(1, len(wants))
        return (wants[turn:] + wants[:turn])[:WANTS_AT_ONCE]

    def offered(self, now: int, live: Collection[str]) -> list[tuple[Offer, TileLog]]:
        """One copy of each layer, to be passed on: the nearest to its origin that is kept up.

        A copy that came further may have come from this robot, and would keep itself alive.
        """
        best: dict[LayerId, RemoteLayer] = {}
        for copy in sorted(self, key=lambda m: (m.via in live, -m.hops, m.revision)):
            if self._relays and copy.hops < MAX_HOPS and copy.profile.kind != Kind.ESTIMATE:
                best[copy.id] = copy
        return [(self._passed_on(copy, now), copy.log) for copy in best.values()]

    def _bytes(self, via: str) -> int:
        return sum(copy.log.bytes for copy in self._through[via].values())

    def _copies(self, layer: LayerId) -> list[RemoteLayer]:
        return [copies[layer] for copies in self._through.values() if layer in copies]

    def _is_news(self, offer: Offer, live: Collection[str]) -> bool:
        copies = [m for m in self._copies(offer.layer) if m.direct or self._is_valid(m)]
        flowing = [m for m in copies if m.via in live and not m.retired]
        flowing = [m for m in flowing if m.via not in self._distrusted]
        if offer.flagged or any(copy.hops <= offer.hops for copy in flowing):
            return False
        return offer.revision > max((copy.revision for copy in copies), default=0)

    def _drop_redundant(self, live: Collection[str]) -> None:
        for relayed in [copy for copy in self if not copy.direct]:
            for copy in self._copies(relayed.id):
                if copy.direct and copy.via in live and not (copy.retired or copy.missing):
                    self._through[relayed.via].pop(relayed.id, None)

    def _is_valid(self, copy: RemoteLayer) -> bool:
        return (copy.via, copy.id) not in self._invalid

    def _passed_on(self, copy: RemoteLayer, now: int) -> Offer:
        return copy.offer._replace(
            log=copy.log.name,
            serial=copy.log.serial,
            revision=copy.revision,
            hops=copy.hops + 1,
            flagged=not self._is_valid(copy),
            idle=max(0, now - copy.last_reading),
        )
