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
from safe_ros.sync.packets import Delivery, LayerId, Offer, Want, identity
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
        self._most_tiles = interest.max_cells // TILE**2 * 5 // 4
        self._most_bytes = max(BYTES_PER_CELL * interest.max_cells, MIN_BYTES)
        self._through: dict[str, dict[LayerId, RemoteLayer]] = defaultdict(dict)

    def __iter__(self) -> Iterator[RemoteLayer]:
        return (mirror for mirrors in self._through.values() for mirror in mirrors.values())

    def take(
        self, via: str, delivery: Delivery, now: int, round_: int, live: Collection[str]
    ) -> None:
        """`live` are the neighbours that can be relied on to go on sending."""
        offer = delivery.offer
        if not offer.hops:  # whatever it calls itself, it is the robot at the end of this link
            offer = offer._replace(layer=offer.layer._replace(origin=identity(via)))
        mirror = self._through[via].get(offer.layer)
        if mirror is None and (not offer.hops or (self._relays and self._is_news(offer, live))):
            mirror = self.open(via, offer)
        if mirror is None or mirror.direct != (not offer.hops):
            return
        if mirror.direct:  # a robot may go back to an earlier life, from a checkpoint
            for other in self._through[via].values():
                other.retired = other.direct and other.layer.life != offer.layer.life
        if delivery.tiles and self._bytes(via) > self._most_bytes:
            raise BadMessage("flood")

        def keep(key: Key) -> bool:
            return len(mirror.keys) < self._most_tiles or touches(self._interest.window, key)

        mirror.take(delivery._replace(offer=offer), now, round_, keep)

    def open(self, via: str, offer: Offer) -> RemoteLayer:
        mirrors = self._through[via]
        if len(mirrors) >= MAX_LAYERS:
            spare = [mirror for mirror in mirrors.values() if mirror.retired or not mirror.direct]
            if offer.hops or not spare:
                raise BadMessage("flood")
            del mirrors[min(spare, key=lambda mirror: len(mirror.keys)).layer]
        mirrors[offer.layer] = mirror = RemoteLayer(via, offer, self._new_log())
        return mirror

    def wants(self, live: Collection[str], renew: bool) -> list[Want]:
        """Requests for what is missing. With `renew`, also for relayed layers to keep flowing."""
        self._drop_redundant(live)
        wants = [
            Want(identity(mirror.via), mirror.offer.log, missing)
            for mirror in self
            if mirror.via in live and not mirror.retired
            if (missing := mirror.missing) or (renew and not mirror.direct)
        ]
        self._turn = turn = (self._turn + WANTS_AT_ONCE) % max(1, len(wants))
        return (wants[turn:] + wants[:turn])[:WANTS_AT_ONCE]

    def offered(self, now: int, live: Collection[str]) -> list[tuple[Offer, TileLog]]:
        """One copy of each layer, to be passed on: the nearest to its origin that is kept up.

        A copy that came further may have come from this robot, and would keep itself alive.
        """
        best: dict[LayerId, RemoteLayer] = {}
        for mirror in sorted(self, key=lambda m: (m.via in live, -m.hops, m.revision)):
            if self._relays and mirror.hops < MAX_HOPS and mirror.profile.kind != Kind.ESTIMATE:
                best[mirror.layer] = mirror
        return [(_passed_on(mirror, now), mirror.log) for mirror in best.values()]

    def _bytes(self, via: str) -> int:
        return sum(mirror.log.bytes for mirror in self._through[via].values())

    def _copies(self, layer: LayerId) -> list[RemoteLayer]:
        return [mirrors[layer] for mirrors in self._through.values() if layer in mirrors]

    def _is_news(self, offer: Offer, live: Collection[str]) -> bool:
        copies = [m for m in self._copies(offer.layer) if m.direct or m.valid_until is None]
        flowing = [m for m in copies if m.via in live and not m.retired]
        if offer.flagged or any(mirror.hops <= offer.hops for mirror in flowing):
            return False
        return offer.revision > max((mirror.revision for mirror in copies), default=0)

    def _drop_redundant(self, live: Collection[str]) -> None:
        for relayed in [mirror for mirror in self if not mirror.direct]:
            for mirror in self._copies(relayed.layer):
                if mirror.direct and mirror.via in live and not (mirror.retired or mirror.missing):
                    self._through[relayed.via].pop(relayed.layer, None)


def _passed_on(mirror: RemoteLayer, now: int) -> Offer:
    return mirror.offer._replace(
        log=mirror.log.name,
        serial=mirror.log.serial,
        revision=mirror.revision,
        hops=mirror.hops + 1,
        flagged=mirror.valid_until is not None,
        idle=max(0, now - mirror.last_reading),
    )
