"""All the layers of other sensors that a robot holds: which to take, to ask for and to pass on.

A robot holds the tiles that lie in its interest set, or that a neighbour has asked it for. Layers
with no such tiles are only listed. A layer of a robot that is out of earshot, or has left, is
fetched through a neighbour that offers it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.source import LayerId, Route, Source, SourceKey, identity
from safe_ros.fleet.saved import SavedLayer
from safe_ros.fleet.sync.catalogue import MAX_HOPS, Catalogue
from safe_ros.fleet.sync.folding import fold
from safe_ros.fleet.sync.outbox import SUBSCRIPTION
from safe_ros.fleet.sync.packets import MAX_WANTED, Delivery, Offer, Sender, Want
from safe_ros.fleet.sync.peers import Peer
from safe_ros.fleet.sync.receipts import Receipts, Region
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.fleet.sync.tombstones import Tombstone, Tombstones
from safe_ros.grid.tiles import EVERYWHERE, TILE
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.wire import BadMessage

MAX_LAYERS = 72  # through one neighbour
# One neighbour may fill so many bytes for each cell of the interest set, or of a site 150 m square.
BYTES_PER_CELL, USUAL_CELLS, MIN_BYTES = 8, 9_000_000, 4_000_000


class LayerStore:
    """Layers that this robot has made itself, such as its folded history, come `via` nobody: "".

    Without `relays`, only what neighbours say now is of use. Without `one_frame`, a robot's
    layers may lie in different frames, so it wants all of each.
    """

    def __init__(
        self, interest: Interest, new_name: Callable[[], int], relays: bool, one_frame: bool
    ) -> None:
        self.tombstones, self._catalogue = Tombstones(), Catalogue()
        self.overflowed: set[str] = set()  # neighbours of which a layer was dropped for room
        self._relays, self._one_frame, self._turn = relays, one_frame, 0
        self._interest, self._window, self._new_name = interest, interest.window, new_name
        self.max_tiles = interest.max_cells // TILE**2 * 5 // 4
        self._through: dict[str, dict[LayerId, Replica]] = defaultdict(dict)
        self._wanted = self.wanted  # of every layer
        self._asked: dict[int, Window] = {}  # and besides, of each robot's layers
        self._distrusted: Collection[str] = ()
        self._valid_until: Mapping[SourceKey, int] = {}

    def __iter__(self) -> Iterator[Replica]:
        return (copy for copies in self._through.values() for copy in copies.values())

    def copies(self, layer: LayerId) -> list[Replica]:
        return [copies[layer] for copies in self._through.values() if layer in copies]

    @property
    def wanted(self) -> Window:
        """For this robot's own map."""
        return self._interest.window.aligned(TILE) if self._one_frame else EVERYWHERE

    @property
    def senders(self) -> set[str]:
        return {via for via, copies in self._through.items() if copies}

    def sources(self, live: Collection[str]) -> list[Source]:
        """Begin a round."""
        if self._window != self._interest.window:
            self._window = self._interest.window
            for copy in self:
                if (copy.receipts.turned_away & self._window).size:  # so ask for all again
                    copy.receipts = Receipts(copy.receipts.wanted)
        return [copy.begin_round(copy.via in live) for copy in self]

    def want(self, window: Window, now: int, origin: int | None = None) -> None:
        """From now on, hold that window of one robot's layers, or of everyone's."""
        if (self._wanted if origin is None else self._wanted_of(origin)).covers(window):
            return
        if origin is None:
            self._wanted |= window
        else:
            self._asked[origin] = self._asked.get(origin, NOWHERE) | window
        for copy in self:
            copy.receipts.widen(self._wanted_of(copy.id.origin))
        for via, offer, *_ in [each for each in self._catalogue if self._is_wanted(each.offer)]:
            if len(self._through[via]) < MAX_LAYERS:
                self._open(via, offer).offered_at = now

    def narrow(self) -> None:
        """Ask no more for ground that the interest set has given back. What is held stays."""
        self._wanted = self.wanted
        for copy in self:
            if not self._wanted_of(copy.id.origin).covers(copy.receipts.wanted):
                copy.receipts = Receipts(self._wanted_of(copy.id.origin))

    def serve(self, want: Want, now: int) -> None:
        """Fetch what a neighbour asks for, if this robot does not hold it yet."""
        if self._catalogue.get(want.layer) or self.copies(want.layer):
            self.want(want.region.window, now, want.layer.origin)

    def note_tombstone(self, speaker: str, tombstone: Tombstone) -> None:
        """A copy that holds tiles stays until its successor is believed, if it has one."""
        self.tombstones.add(speaker, tombstone)
        layer = tombstone.layer
        listing = self._catalogue.get(layer)
        if listing and any(self.tombstones.covering(layer, listing.offer.revision, listing.via)):
            self._catalogue.remove(layer)
        for copy in self.copies(layer):
            if any(not (copy.keys and each.successor) for each in self.tombstones_of(copy)):
                self.drop(copy)

    def tombstones_of(self, copy: Replica) -> Iterable[Tombstone]:
        if not copy.via or copy.route == Route.CURRENT:
            return ()
        return self.tombstones.covering(copy.id, copy.revision, copy.via)

    def distrust(self, neighbours: Collection[str], valid_until: Mapping[SourceKey, int]) -> None:
        """Layers that are not valid in full are passed on with a flag, and fetched elsewhere."""
        self._distrusted, self._valid_until = neighbours, valid_until
        for copy in self if valid_until else ():
            if copy.route == Route.EARLIER and not self._is_valid(copy):  # nobody will put it right
                copy.mask_written_after(valid_until[copy.via, copy.id])

    def take(self, peer: Peer, delivery: Delivery, now: int, live: Collection[str]) -> None:
        via, offer = peer.name, delivery.offer
        if not offer.hops and offer.layer.origin != identity(via):
            # Whatever it calls itself, it is the robot at the end of this link.
            offer = offer._replace(layer=offer.layer._replace(origin=identity(via)))
            delivery = delivery._replace(offer=offer)
        copy = self._through[via].get(offer.layer)
        if copy is None and (not offer.hops or self._relays):
            copy = self._consider(via, offer, now, live)
        if copy is None or copy.direct != (not offer.hops):
            return
        if delivery.tiles and self._is_full(via):
            raise BadMessage("flood")
        has_room = len(copy.keys) + len(delivery.tiles) <= self.max_tiles
        room = EVERYWHERE if has_room else self._interest.window
        copy.take(delivery, peer.dating, now, room)

    def follow(self, via: str, sender: Sender, restarted: bool) -> None:
        """Retire the layers that a neighbour no longer writes. A provisional one ends with that."""
        for listing in [each for each in self._catalogue if each.via == via] if restarted else ():
            self._catalogue.remove(listing.offer.layer)
        for copy in [copy for copy in self._through[via].values() if copy.direct]:
            _, epoch, sensor, start, _ = copy.id
            copy.retired = (epoch, start) != (sender.epoch, sender.writing.get(sensor))
            if copy.retired and (copy.id.provisional or not self._relays):
                self.drop(copy)

    def hold(self, saved: SavedLayer) -> Replica:
        """From a checkpoint, or from a fold."""
        copy = self._through[saved.via][saved.id] = Replica.restored(saved, self._new_name())
        copy.receipts = Receipts(self._wanted_of(saved.id.origin))
        return copy

    def drop(self, copy: Replica) -> None:
        del self._through[copy.via][copy.id]

    def wants(self, live: Collection[str], renew: bool, now: int) -> list[Want]:
        """Requests for what is missing. With `renew`, also for relayed layers to keep flowing."""
        for copy in [copy for copy in self if self._is_of_no_use(copy, live, now)]:
            self.drop(copy)
        wants = []
        for copy in (copy for copy in self if copy.via in live and not copy.retired):
            missing = copy.missing
            if not (missing or copy.direct) and (renew or not copy.offer.held):
                missing = [(Region(copy.receipts.wanted), [])]
            server = identity(copy.via), copy.offer.log
            for region, serials in missing:
                wants.append(Want(*server, tuple(serials[:MAX_WANTED]), copy.id, region))
        self._turn = turn = (self._turn + MAX_WANTED) % max(1, len(wants))
        return (wants[turn:] + wants[:turn])[:MAX_WANTED]

    def offered(self, now: int, live: Collection[str], relays: bool) -> list[tuple[Offer, TileLog]]:
        """One copy of each layer, to be passed on: the nearest to its origin that is kept up.

        A copy that came further may have come from this robot, and would keep itself alive.
        Without `relays`, the neighbours hear all the robots that this one does.
        """
        best: dict[LayerId, Replica] = {}
        if not relays and all(copy.direct and copy.is_flowing(live) for copy in self):
            return []
        counts = Counter(copy.id for copy in self)
        for copy in sorted(self, key=lambda c: self._merit(c, live) if counts[c.id] > 1 else ()):
            of_use = copy.keys or copy.is_flowing(live)
            if self._relays and of_use and not copy.id.provisional and copy.hops < MAX_HOPS:
                best[copy.id] = copy
        needed = (c for c in best.values() if relays or not (c.direct and c.is_flowing(live)))
        return [(copy.passed_on(self._is_valid(copy), now, live), copy.log) for copy in needed]

    def listed(self, now: int, live: Collection[str], relays: bool) -> list[Offer]:
        """The layers that it could fetch for a neighbour. `relays` is as in `offered`."""
        self._catalogue.expire(now, live)
        listings = self._catalogue if self._relays else ()
        return [listing.passed_on for listing in listings if relays or listing.offer.hops]

    def _merit(self, copy: Replica, live: Collection[str]) -> tuple[int, ...]:
        """For passing on. Neither a piece nor an echo may hide a whole copy that is held here."""
        whole = copy.is_whole(live)
        echo = (
            not copy.direct
            and copy.is_flowing(live)
            and any(
                other.holds_all and other.revision >= copy.offer.revision and self._is_valid(other)
                for other in self.copies(copy.id)
                if not other.is_flowing(live)
            )
        )
        return whole, not echo, whole and copy.is_flowing(live), -copy.hops, copy.revision

    def _wanted_of(self, origin: int) -> Window:
        return self._wanted | self._asked.get(origin, NOWHERE)

    def _is_wanted(self, offer: Offer) -> bool:
        wanted = self._wanted_of(offer.layer.origin)
        return wanted == EVERYWHERE or bool((wanted & offer.extent).size)

    def _consider(self, via: str, offer: Offer, now: int, live: Collection[str]) -> Replica | None:
        """Open a copy for an offer, list it, or pass it over."""
        listing = self._catalogue.get(offer.layer)
        if offer.hops and listing and not listing.offer.hops and listing.via in live:
            return None  # its origin is heard, and has the last word on where it lies
        if offer.hops and any(self.tombstones.covering(offer.layer, offer.revision, via)):
            return None  # it would be dropped again, and meanwhile keep other copies out
        if self._is_wanted(offer):
            if offer.hops and not self._is_news(via, offer, live):
                return None
            return self._open(via, offer)
        if not (offer.layer.provisional or self.copies(offer.layer)):
            self._catalogue.note(via, offer, now, lambda n: n in live and n not in self._distrusted)
        return None

    def _open(self, via: str, offer: Offer) -> Replica:
        copy = Replica(via, offer, TileLog(self._new_name()), self._wanted_of(offer.layer.origin))
        for earlier in [each for each in self._through[via].values() if offer.contains(each.offer)]:
            copy.take_over(earlier)
            self.drop(earlier)
        if len(self._through[via]) >= MAX_LAYERS:
            self._make_room(via, offer)
        self._catalogue.remove(offer.layer)
        self._through[via][offer.layer] = copy
        return copy

    def _make_room(self, via: str, offer: Offer) -> None:
        """Not for a relayed layer. This happens if a neighbour does not fold its own history."""
        spare = [copy for copy in self._through[via].values() if copy.route != Route.CURRENT]
        if offer.hops or not spare:
            raise BadMessage("flood")
        alike: dict[object, Replica] = {}
        spare.sort(key=lambda copy: len(copy.keys))
        for copy in (copy for copy in spare if self._one_frame and copy.route == Route.EARLIER):
            other = alike.setdefault((copy.id.sensor, copy.profile.kind), copy)
            if other is not copy:
                name = copy.id._replace(start=self._new_name(), generation=0)
                folded = fold([copy, other], name, max(copy.last_reading, other.last_reading))
                self.hold(folded._replace(via=via, hops=0, retired=True))
                self.drop(copy)
                self.drop(other)
                return
        self.overflowed.add(via)
        self.drop(spare[0])

    def _is_full(self, via: str) -> bool:
        cells = min(max(self._interest.window.size, USUAL_CELLS), self._interest.max_cells)
        held = sum(copy.log.bytes for copy in self._through[via].values())
        return held > max(BYTES_PER_CELL * cells, MIN_BYTES)

    def _is_valid(self, copy: Replica) -> bool:
        return (copy.via, copy.id) not in self._valid_until

    def _is_news(self, via: str, offer: Offer, live: Collection[str]) -> bool:
        """Of a relayed layer. A sender's copy of one that has ended gives way only to its next."""
        if offer.flagged or offer.distance >= MAX_HOPS or self._is_heard(offer.layer, live):
            return False
        if any(map(offer.layer.follows, self._through[via])):
            return True
        needed = offer.extent & self._wanted_of(offer.layer.origin)
        copies = [
            copy
            for copy in self.copies(offer.layer)
            if copy.direct or self._is_valid(copy)
            if copy.provides(needed, live)
        ]
        flowing = [c for c in copies if c.is_flowing(live) and c.via not in self._distrusted]
        # While its sensor runs, a sender that is behind will catch up. Otherwise it may never.
        if offer.idle <= SUBSCRIPTION and any(copy.hops <= offer.hops for copy in flowing):
            return False
        revisions = [copy.revision for copy in copies] + [copy.offer.revision for copy in flowing]
        if offer.revision <= max(revisions, default=0):
            return False
        later = (copy for copy in self if copy.offer.contains(offer) and self._is_valid(copy))
        return not any(copy.complete or copy.is_flowing(live) for copy in later)

    def _is_of_no_use(self, copy: Replica, live: Collection[str], now: int) -> bool:
        """Whether nothing has come of it or will, or else its writer has sent all of it too."""
        if copy.direct:
            return copy.retired and not copy.keys
        if copy.via and not copy.keys:
            return not copy.is_flowing(live) or now - copy.offered_at > 2 * SUBSCRIPTION
        return self._is_heard(copy.id, live)

    def _is_heard(self, layer: LayerId, live: Collection[str]) -> bool:
        """Whether all of it comes from its writer."""
        copies = self.copies(layer)
        return any(c.route == Route.CURRENT and c.via in live and not c.missing for c in copies)
