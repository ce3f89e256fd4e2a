"""What a robot says besides tiles: often to near neighbours, and seldom to all."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from safe_ros.fleet.layers.clock import ROUND_TRIP, Tick
from safe_ros.fleet.layers.source import identity
from safe_ros.fleet.sync.catalogue import Announcements
from safe_ros.fleet.sync.history import History
from safe_ros.fleet.sync.outbox import SUBSCRIPTION
from safe_ros.fleet.sync.packets import Delivery, Listening, Offer, Opinion, Section, Views
from safe_ros.fleet.sync.peers import HEARTBEATS, Peer, Peers
from safe_ros.fleet.sync.store import LayerStore

RARE_HEARTBEAT_SECONDS = 5.0  # between those for neighbours that share no ground


class Heartbeats:
    """Call both methods once in each round."""

    def __init__(self, peers: Peers, store: LayerStore, history: History) -> None:
        self.announcements = Announcements()
        self._peers, self._store, self._history = peers, store, history
        self._renewed = self._announced = -SUBSCRIPTION
        self._rounds_since_rare = math.inf
        self._sent, self._said = 0, list[Section]()

    def frequent(
        self, opinions: Mapping[str, Opinion], leader: str, unheard: bool, tick: Tick
    ) -> list[Section] | None:
        """Its sections, if one is due. There may be listeners that are `unheard`."""
        peers, wants, renew = self._peers, [], False
        if self._is_due(ROUND_TRIP, tick):
            renew = tick.time - self._renewed >= SUBSCRIPTION / HEARTBEATS
            self._renewed = tick.time if renew else self._renewed
            wants = self._store.wants(peers.live, renew, tick.time)
        if not (wants or renew) and not self._is_due(peers.deadline // HEARTBEATS, tick):
            return None
        views = Views({identity(n): said for n, said in opinions.items() if any(said)}, leader)
        return [
            *self._unless_just_said([views, *([_listening(peers.heard)] if renew else [])]),
            *wants,
            *self._history.to_be_sent(repeat=renew and unheard),
        ]

    def rare(self, offers: Sequence[Offer], relays: bool, tick: Tick) -> tuple[list[Section], bool]:
        """Its sections, if one is due, and whether they say more than a frequent one does.

        News brings it forward, to once a second at most.
        """
        peers = self._peers
        self._rounds_since_rare += 1
        if tick.time == self._announced:
            return [], False
        self._announced, due = tick.time, self._rounds_since_rare >= peers.heartbeat_period
        listed = self._store.listed(tick.time, peers.live, relays)
        others = self.announcements.next([*listed, *(offer for offer in offers if offer.hops)], due)
        calling = any(peer.needed and not peer.listens for peer in peers.heard)
        if not (due or others or calling):
            return [], False
        self._rounds_since_rare = 0
        own = [offer for offer in offers if not offer.hops]
        readers = [peer for peer in peers.heard if others or not peer.listens]
        return [_listening(readers), *map(Delivery, own + others)], bool(others)

    def _is_due(self, period: int, tick: Tick) -> bool:
        """The period is rounded up, so that all of a report shares its packets."""
        interval = self._peers.interval
        return tick.round % (interval * max(1, math.ceil(period / interval))) == 0

    def _unless_just_said(self, sections: list[Section]) -> list[Section]:
        """These grow with the team, so only one heartbeat in `interval` repeats them."""
        self._sent += 1
        said = self._said if self._sent % self._peers.interval else []
        self._said = sections
        return [section for section in sections if section not in said]


def _listening(peers: Sequence[Peer]) -> Listening:
    return Listening({identity(peer.name): peer.needed for peer in peers})
