"""All the layers of other sensors that a robot holds: which to take, to ask for and to pass on.

A neighbour's own layers are always taken. Any other, from a robot that is out of earshot or has
left, is fetched through a neighbour that holds it. So a team of all neighbours relays nothing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping

from safe_ros.grid.tiles import TILE, Key, touches
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import Kind
from safe_ros.layers.source import LayerId, Route, Source, SourceKey, identity
from safe_ros.sync.folding import fold
from safe_ros.sync.packets import MAX_WANTED, Delivery, Offer, Want
from safe_ros.sync.peers import Peer
from safe_ros.sync.remote import RemoteLayer
from safe_ros.sync.tile_log import TileLog
from safe_ros.sync.withdrawals import Withdrawals
from safe_ros.wire import BadMessage

MAX_LAYERS = 72  # through one neighbour
MAX_HOPS = 32  # links, so that a layer which goes round a loop dies out
BYTES_PER_CELL, MIN_BYTES = 8, 4_000_000  # of interest.max_cells, that one neighbour may fill


class LayerStore:
    """Layers that this robot has made itself, such as its folded history, come `via` nobody: "".

    Without `relays`, only what neighbours say now is of use. Without `one_frame`, a robot's
    layers may lie in different frames.
    """

    def __init__(
        self, interest: Interest, new_log: Callable[[], TileLog], relays: bool, one_frame: bool
    ) -> None:
        self.withdrawals = Withdrawals()
        self.overflowed: set[str] = set()  # neighbours of which a layer was dropped for room
        self._relays, self._one_frame, self._turn = relays, one_frame, 0
        self._interest, self._window, self._new_log = interest, interest.window, new_log
        self.max_tiles = interest.max_cells // TILE**2 * 5 // 4
        self._max_bytes = max(BYTES_PER_CELL * interest.max_cells, MIN_BYTES)
        self._through: dict[str, dict[LayerId, RemoteLayer]] = defaultdict(dict)
        self._distrusted: Collection[str] = ()
        self._valid_until: Mapping[SourceKey, int] = {}

    def __iter__(self) -> Iterator[RemoteLayer]:
        return (copy for copies in self._through.values() for copy in copies.values())

    def copies(self, layer: LayerId) -> list[RemoteLayer]:
        return [copies[layer] for copies in self._through.values() if layer in copies]

    def sources(self, live: Collection[str]) -> list[Source]:
        """Begin a round."""
        if self._window != self._interest.window:
            self._window = self._interest.window
            for copy in self:
                copy.widen(self._window)
        return [copy.begin_round(copy.via in live) for copy in self]

    def distrust(self, neighbours: Collection[str], valid_until: Mapping[SourceKey, int]) -> None:
        """Layers that are not valid in full are passed on with a flag, and fetched elsewhere."""
        self._distrusted, self._valid_until = neighbours, valid_until
        for copy in self if valid_until else ():
            if copy.route == Route.EARLIER and not self._is_valid(copy):  # nobody will put it right
                copy.forget_after(valid_until[copy.via, copy.id])

    def take(self, peer: Peer, delivery: Delivery, now: int, live: Collection[str]) -> None:
        via, offer = peer.name, delivery.offer
        if not offer.hops:  # whatever it calls itself, it is the robot at the end of this link
            offer = offer._replace(layer=offer.layer._replace(origin=identity(via)))
            self._end_provisional(via, offer)
            self._keep_lost_work(peer, offer)
            self.follow_epoch(via, offer.layer.epoch)
        copy = self._through[via].get(offer.layer)
        if copy is None and (not offer.hops or (self._relays and self._is_news(offer, live))):
            copy = self.open(via, offer)
        if copy is None or copy.direct != (not offer.hops):
            return
        if delivery.tiles and self._bytes(via) > self._max_bytes:
            raise BadMessage("flood")

        def keep(key: Key) -> bool:
            return len(copy.keys) < self.max_tiles or touches(self._interest.window, key)

        copy.take(delivery._replace(offer=offer), peer.dating, now, keep)

    def follow_epoch(self, via: str, epoch: int) -> None:
        """Retire that neighbour's layers of any other. It may go back to one, from a checkpoint."""
        for copy in [copy for copy in self._through[via].values() if copy.direct]:
            copy.retired = copy.id.epoch != epoch
            if copy.retired and (copy.id.provisional or not self._relays):
                self.drop(copy)

    def open(self, via: str, offer: Offer) -> RemoteLayer:
        if len(self._through[via]) >= MAX_LAYERS:
            self._make_room(via, offer)
        self._through[via][offer.layer] = copy = RemoteLayer(via, offer, self._new_log())
        return copy

    def drop(self, copy: RemoteLayer) -> None:
        del self._through[copy.via][copy.id]

    def wants(self, live: Collection[str], renew: bool) -> list[Want]:
        """Requests for what is missing. With `renew`, also for relayed layers to keep flowing."""
        for copy in [copy for copy in self if self._is_redundant(copy, live)]:
            self.drop(copy)
        wants = [
            Want(identity(copy.via), copy.offer.log, missing)
            for copy in self
            if copy.via in live and not copy.retired
            if (missing := copy.missing) or (renew and not copy.direct)
        ]
        self._turn = turn = (self._turn + MAX_WANTED) % max(1, len(wants))
        return (wants[turn:] + wants[:turn])[:MAX_WANTED]

    def offered(self, now: int, live: Collection[str]) -> list[tuple[Offer, TileLog]]:
        """One copy of each layer, to be passed on: the nearest to its origin that is kept up.

        A copy that came further may have come from this robot, and would keep itself alive.
        """
        best: dict[LayerId, RemoteLayer] = {}
        for copy in sorted(self, key=lambda copy: (copy.via in live, -copy.hops, copy.revision)):
            settled = copy.profile.kind != Kind.ESTIMATE and not copy.id.provisional
            if self._relays and settled and copy.hops < MAX_HOPS:
                best[copy.id] = copy
        return [(self._passed_on(copy, now), copy.log) for copy in best.values()]

    def _end_provisional(self, via: str, offer: Offer) -> None:
        """Such a layer lasts until its robot holds nothing back, or has begun it afresh."""
        for copy in [copy for copy in self._through[via].values() if copy.id.provisional]:
            if not offer.holding or (offer.layer == copy.id and offer.log != copy.offer.log):
                self.drop(copy)

    def _keep_lost_work(self, peer: Peer, offer: Offer) -> None:
        """Keep apart what a neighbour said before a restart, if it may no longer know that."""
        saved = offer.revision - offer.serial  # the revision that it resumed from
        for held in self.copies(offer.layer) if self._relays else ():
            if held.direct:
                restarted = held.offer.log not in (0, offer.log)
                lost = restarted and (saved < held.offer.revision or peer.dating.missed_a_run)
            else:
                lost = 0 < saved < held.revision and held.last_reading <= peer.dating.met_since
            if lost:
                if not self._is_valid(held):
                    held.forget_after(self._valid_until[held.via, held.id])
                self.drop(held)
                held.id, held.retired = held.id._replace(epoch=held.offer.log), True
                held.offer = held.offer._replace(layer=held.id)
                self._through[held.via][held.id] = held

    def _make_room(self, via: str, offer: Offer) -> None:
        """Not for a relayed layer. This happens if a neighbour does not fold its own history."""
        spare = [copy for copy in self._through[via].values() if copy.route != Route.CURRENT]
        if (via and offer.hops) or not spare:
            raise BadMessage("flood")
        alike: dict[object, RemoteLayer] = {}
        spare.sort(key=lambda copy: len(copy.keys))
        for copy in (copy for copy in spare if self._one_frame and copy.route == Route.EARLIER):
            other = alike.setdefault((copy.id.sensor, copy.profile.kind), copy)
            if other is not copy:
                fold([copy, other], other.keys, copy, max(copy.last_reading, other.last_reading))
                self.drop(other)
                return
        self.overflowed.add(via)
        self.drop(spare[0])

    def _bytes(self, via: str) -> int:
        return sum(copy.log.bytes for copy in self._through[via].values())

    def _is_valid(self, copy: RemoteLayer) -> bool:
        return (copy.via, copy.id) not in self._valid_until

    def _is_news(self, offer: Offer, live: Collection[str]) -> bool:
        copies = [copy for copy in self.copies(offer.layer) if copy.direct or self._is_valid(copy)]
        reliable = set(live).difference(self._distrusted)
        flowing = [copy for copy in copies if copy.via in reliable and not copy.retired]
        if offer.flagged or any(copy.hops <= offer.hops for copy in flowing):
            return False
        revisions = [copy.revision for copy in copies] + [copy.offer.revision for copy in flowing]
        return offer.revision > max(revisions, default=0)

    def _is_redundant(self, copy: RemoteLayer, live: Collection[str]) -> bool:
        """Whether it is relayed, while the robot whose layer it is has sent all of that itself."""
        return not copy.direct and any(
            other.route == Route.CURRENT and other.via in live and not other.missing
            for other in self.copies(copy.id)
        )

    def _passed_on(self, copy: RemoteLayer, now: int) -> Offer:
        return copy.offer._replace(
            log=copy.log.name,
            serial=copy.log.serial,
            revision=copy.revision,
            hops=copy.hops + 1,
            flagged=not self._is_valid(copy),
            idle=max(0, now - copy.last_reading),
        )
