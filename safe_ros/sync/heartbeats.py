"""What a robot says besides tiles: often to near neighbours, and seldom to all."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from safe_ros.layers.clock import ROUND_TRIP, Tick
from safe_ros.layers.source import identity
from safe_ros.sync import packets
from safe_ros.sync.catalogue import Announcements
from safe_ros.sync.history import History
from safe_ros.sync.outbox import SUBSCRIPTION
from safe_ros.sync.packets import Delivery, Offer, Opinion
from safe_ros.sync.peers import Peers
from safe_ros.sync.store import LayerStore

HEARTBEATS = 8  # in a deadline, so that losing half the packets seldom looks like silence
RARE_HEARTBEAT_SECONDS = 5.0  # between those for neighbours that share no ground


class Heartbeats:
    """Call both methods once in each round."""

    def __init__(self, peers: Peers, store: LayerStore, history: History) -> None:
        self.announcements = Announcements()
        self._peers, self._store, self._history = peers, store, history
        self._renewed = self._announced = -SUBSCRIPTION
        self._rounds_since_rare = math.inf

    def frequent(self, opinions: Mapping[str, Opinion], leader: str, tick: Tick) -> list[bytes]:
        """Its sections, if one is due."""
        peers, wants, renew = self._peers, [], False
        if tick.round % ROUND_TRIP == 0:
            renew = tick.time - self._renewed >= SUBSCRIPTION / HEARTBEATS
            self._renewed = tick.time if renew else self._renewed
            wants = self._store.wants(peers.live, renew, tick.time)
        if not (wants or renew) and tick.round % max(1, peers.deadline // HEARTBEATS):
            return []
        older = {identity(peer.name) for peer in peers.near if not peer.needs}
        wants = [want._replace(layer=None) if want.server in older else want for want in wants]
        return [
            packets.encode_opinions({identity(name): said for name, said in opinions.items()}),
            *([packets.encode_leader(leader)] if leader else []),
            *([self._listening()] if renew else []),
            *map(packets.encode_want, wants),
            *map(packets.encode_withdrawal, self._history.answers()),
        ]

    def rare(self, offers: Sequence[Offer], relays: bool, tick: Tick) -> list[bytes]:
        """Its sections, if one is due. News brings it forward, to once a second at most."""
        peers = self._peers
        self._rounds_since_rare += 1
        if tick.time == self._announced:
            return []
        self._announced, due = tick.time, self._rounds_since_rare >= peers.heartbeat_period
        listed = self._store.listed(tick.time, peers.live, relays)
        others = self.announcements.next([*listed, *(offer for offer in offers if offer.hops)], due)
        calling = any(peer.needs and peer.needed and not peer.listens for peer in peers.heard)
        if not (due or others or calling):
            return []
        self._rounds_since_rare = 0
        own = [offer for offer in offers if not offer.hops]
        return [self._listening(), *(packets.encode_delivery(Delivery(o)) for o in own + others)]

    def _listening(self) -> bytes:
        heard = self._peers.heard
        return packets.encode_listening({identity(peer.name): peer.needed for peer in heard})
