"""What a robot sends in a round, within its bandwidth: news first, then repairs, then repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from safe_ros.fleet.sync.packets import (
    MAX_ITEMS,
    MAX_PACKETS,
    MAX_WANTED,
    PACKET_BYTES,
    PACKET_OVERHEAD,
    Delivery,
    Offer,
    Section,
    Want,
    size_of,
)
from safe_ros.fleet.sync.ranges import Range, Ranges
from safe_ros.fleet.sync.receipts import Region
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.window import NOWHERE, Window

# Bytes a second in which old tiles go round, for listeners whose requests this robot does not hear.
REPEATS = 1000
OFFERS_AT_ONCE = 3  # of other robots' layers, in each heartbeat
SUBSCRIPTION = 8  # seconds for which a request keeps another robot's layer flowing
LIST_BYTES = 2  # by which msgpack's header of a list grows with its items

Offered = Sequence[tuple[Offer, TileLog]]


class Audience(NamedTuple):
    wanted: Window  # round the interest sets of the listeners that are heard
    unheard: bool  # whether there may be others
    report_due: bool  # others' tiles wait for that, so that they share packets


@dataclass
class _Request:
    """All that has been asked for, and not sent yet, round one hole."""

    window: Window = NOWHERE
    serials: Ranges = field(default_factory=Ranges)
    repaired: int = 0  # repairs go round from here, so that no listener can hog them


@dataclass
class _Feed:
    """How far one log has been sent."""

    pushed: int = 0
    asked: dict[Window, _Request] = field(default_factory=dict)  # by the hole
    repeated: int = 0
    wanted: Window = NOWHERE  # round all that was ever asked for
    wanted_until: int = -1


class _Batch:
    """The packets of one round, as they are filled. An `empty` one takes so many bytes."""

    def __init__(self, empty: int) -> None:
        self.spent = 0
        self.packets: list[list[Section]] = []
        self._empty, self._room, self._tiles = empty, 0, 0

    def add(self, section: Section, tiles: int = 0) -> None:
        size = size_of(section)
        full = not self.packets or len(self.packets[-1]) == MAX_ITEMS
        if full or self._tiles + tiles > MAX_ITEMS or size > self._room:
            self.packets.append([])
            self.spent += self._empty + PACKET_OVERHEAD
            self._room, self._tiles = PACKET_BYTES - self._empty, 0
        self.packets[-1].append(section)
        self.spent += size
        self._room -= size
        self._tiles += tiles

    def deliver(
        self, offer: Offer, log: TileLog, serials: Range, region: Region, room: int, now: int
    ) -> Range:
        """Add the first tiles of a range, about `room` bytes of them, and say which went."""
        whole = offer.layer.provisional or region.covers(Region(), log.extent)
        delivery = Delivery(offer, serials, (), None if whole else region)
        fresh = self._room < PACKET_BYTES / 3 or self._tiles == MAX_ITEMS
        room = min(room, PACKET_BYTES - self._empty if fresh else self._room)
        room -= size_of(delivery) + LIST_BYTES
        count = MAX_ITEMS - self._tiles * (not fresh)
        sent, tiles = log.read(serials, delivery.region or Region(), room, count, now)
        self.add(delivery._replace(serials=sent, tiles=tiles), len(tiles))
        return sent


class Outbox:
    def __init__(self) -> None:
        self._feeds: dict[int, _Feed] = {}
        self._credit = self._repeat_credit = 0.0
        self._turn = self._offer_turn = self._repeat_turn = 0

    def ask(self, want: Want, now: int) -> None:
        if feed := self._feeds.get(want.log):
            window, hole = want.region
            feed.wanted, feed.wanted_until = feed.wanted | window, now + SUBSCRIPTION
            for low, high in want.serials:
                if low < min(high, feed.pushed):
                    hole = hole if hole in feed.asked or len(feed.asked) < MAX_WANTED else NOWHERE
                    request = feed.asked.setdefault(hole, _Request())
                    request.window |= window
                    request.serials.add(low, min(high, feed.pushed))

    def allow(self, budget: float, elapsed: float) -> float:
        """Open a round with `budget` bytes. Return how many of them new tiles may take."""
        self._credit = min(self._credit, 0) + budget
        self._repeat_credit = min(self._repeat_credit + REPEATS * elapsed, PACKET_BYTES / 2)
        return self._credit * (0.5 if any(feed.asked for feed in self._feeds.values()) else 0.8)

    def send(
        self,
        offered: Offered,
        empty: int,
        heartbeat: list[Section] | None,
        audience: Audience,
        now: int,
    ) -> list[list[Section]]:
        """The sections of each packet, which takes `empty` bytes without any."""
        self._feeds = {log.name: self._feeds.get(log.name) or _Feed() for _, log in offered}
        batch = _Batch(empty + LIST_BYTES)
        if heartbeat is not None and self._credit > 0:
            for section in [*heartbeat, *self._offers(offered)]:
                batch.add(section)
        self._turn += 1
        turn = self._turn % max(1, len(offered))
        rotated = [*offered[turn:], *offered[:turn]]
        for offer, log in sorted(rotated, key=lambda item: item[0].hops > 0):
            if audience.report_due or not offer.hops:
                self._push(batch, offer, log, audience.wanted, now)
        for offer, log in rotated:
            self._repair(batch, offer, log, now)
        repeats = heartbeat is not None and audience.unheard
        if repeats and self._repeat_credit > 0 and self._left(batch) > 0:
            self._repeat(batch, offered, now)
        self._credit -= batch.spent
        return batch.packets

    def spend(self, packet: bytes) -> None:
        self._credit -= len(packet) + PACKET_OVERHEAD

    def _left(self, batch: _Batch) -> int:
        return int(self._credit - batch.spent) if len(batch.packets) < MAX_PACKETS - 1 else 0

    def _offers(self, offered: Offered) -> list[Section]:
        """New tiles bring the offer of their layer with them."""
        idle = (offer for offer, log in offered if self._feeds[log.name].pushed == log.serial)
        own = [offer for offer in idle if not offer.hops]
        others = [offer for offer, _ in offered if offer.hops]
        self._offer_turn = (self._offer_turn + OFFERS_AT_ONCE) % max(1, len(others))
        others = (others[self._offer_turn :] + others[: self._offer_turn])[:OFFERS_AT_ONCE]
        return [Delivery(offer) for offer in own + others]

    def _push(self, batch: _Batch, offer: Offer, log: TileLog, wanted: Window, now: int) -> None:
        feed = self._feeds[log.name]
        if offer.hops and now > feed.wanted_until:
            feed.pushed = log.serial
        while feed.pushed < log.serial and (left := self._left(batch)) > 0:
            region = Region(feed.wanted if offer.hops else feed.wanted | wanted)
            feed.pushed = batch.deliver(offer, log, (feed.pushed, log.serial), region, left, now)[1]

    def _repair(self, batch: _Batch, offer: Offer, log: TileLog, now: int) -> None:
        asked = self._feeds[log.name].asked
        while asked and (left := self._left(batch)) > 0:
            request = asked.pop(hole := next(iter(asked)))
            serials, region = request.serials, Region(request.window, hole)
            ahead = ((max(a, request.repaired), b) for a, b in serials if b > request.repaired)
            sent = batch.deliver(offer, log, next(ahead, next(iter(serials))), region, left, now)
            serials.remove(*sent)
            request.repaired = sent[1]
            if serials:  # at the back, so that the holes take turns
                asked[hole] = request

    def _repeat(self, batch: _Batch, offered: Offered, now: int) -> None:
        """Every other turn goes to this robot's own layers."""
        self._repeat_turn += 1
        filled = [(offer, log) for offer, log in offered if log.serial]
        turn, own = divmod(self._repeat_turn, 2)
        if choice := [item for item in filled if bool(item[0].hops) != own] or filled:
            offer, log = choice[turn % len(choice)]
            feed, before = self._feeds[log.name], batch.spent
            serials = feed.repeated % log.serial, log.serial
            room = min(int(self._repeat_credit), self._left(batch))
            feed.repeated = batch.deliver(offer, log, serials, Region(), room, now)[1]
            self._repeat_credit -= batch.spent - before
