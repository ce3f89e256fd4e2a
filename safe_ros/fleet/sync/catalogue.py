"""The layers that a robot knows of and does not hold, as they lie on other ground.

It passes their offers on, so that a robot further along can ask for one. Tiles then come back by
the same route.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.packets import Offer

MAX_LISTINGS = 4096
MAX_HOPS = 32  # links, so that a layer which goes round a loop dies out
LISTING_SECONDS = 900  # for which an offer counts; a fleet of a thousand repeats them all in 500
ANNOUNCED_AT_ONCE = 12  # offers, which fill most of a packet
ANNOUNCEMENTS = 2  # of each change, as one may be lost


class Listing(NamedTuple):
    via: str
    offer: Offer
    time: int
    passed_on: Offer


class Catalogue:
    """For each layer, the nearest offer."""

    def __init__(self) -> None:
        self._listings: dict[LayerId, Listing] = {}

    def __iter__(self) -> Iterator[Listing]:
        return iter(self._listings.values())

    def get(self, layer: LayerId) -> Listing | None:
        return self._listings.get(layer)

    def note(self, via: str, offer: Offer, now: int, reliable: Callable[[str], bool]) -> None:
        old = self._listings.get(offer.layer)
        if old and old.via != via and offer.hops:
            nearer = old.offer.hops and offer.distance < old.offer.distance
            if not nearer and reliable(old.via):
                return
        if offer.hops and (offer.flagged or max(offer.hops, offer.distance) >= MAX_HOPS):
            if old and old.via == via:
                self.remove(offer.layer)
        elif old or len(self._listings) < MAX_LISTINGS:
            hops, distance = offer.hops + 1, min(offer.distance + 1, MAX_HOPS)
            passed_on = offer._replace(log=0, serial=0, hops=hops, distance=distance, held=False)
            self._listings[offer.layer] = Listing(via, offer, now, passed_on)

    def remove(self, layer: LayerId) -> None:
        self._listings.pop(layer, None)

    def expire(self, now: int, live: Collection[str]) -> None:
        self._listings = {
            layer: listing
            for layer, listing in self._listings.items()
            if listing.via in live and now - listing.time < LISTING_SECONDS
        }


class Announcements:
    """Which offers to tell all neighbours of next: changes, nearest first, and then the rest."""

    def __init__(self) -> None:
        self._said: dict[LayerId, tuple[object, int]] = {}  # and how often; the longest ago first

    def forget(self) -> None:
        """Say everything again, for a neighbour that has just come."""
        self._said.clear()

    def next(self, offers: Iterable[Offer], due: bool) -> list[Offer]:
        """Nothing if there is no change to tell of, unless an announcement is `due`."""
        current = {offer.layer: offer for offer in offers}
        said = self._said = {
            layer: (facts, times)
            for layer, (facts, times) in self._said.items()
            if layer in current and facts == _facts(current[layer])
        }
        turns = {layer: times for layer, (_, times) in said.items()}
        news = [offer for offer in current.values() if turns.get(offer.layer, 0) < ANNOUNCEMENTS]
        news.sort(key=lambda offer: offer.distance)
        rest = [current[layer] for layer in said if turns[layer] >= ANNOUNCEMENTS] if due else []
        # Some of the rest go too, or constant news from nearby would keep them out for ever.
        chosen = [*news[: ANNOUNCED_AT_ONCE - min(len(rest), 2)], *rest][:ANNOUNCED_AT_ONCE]
        for offer in chosen:
            said[offer.layer] = _facts(offer), said.pop(offer.layer, (None, 0))[1] + 1
        return chosen


def _facts(offer: Offer) -> object:
    return offer.extent, offer.distance, offer.partial, offer.flagged
