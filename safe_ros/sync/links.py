"""A robot's side of its links: packets in, layers held, packets out."""

from __future__ import annotations

import itertools
import math
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import Key
from safe_ros.layers.clock import Company, Tick
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import Kind
from safe_ros.legacy import packets_v1
from safe_ros.legacy.neighbours_v1 import Version1Neighbour
from safe_ros.robot.speech import OwnLayer, Speech
from safe_ros.settings.config import Config
from safe_ros.sync import packets
from safe_ros.sync.outbox import SUBSCRIPTION, Outbox
from safe_ros.sync.packets import LayerId, Offer, identity
from safe_ros.sync.peers import Peer, Peers
from safe_ros.sync.store import LayerStore
from safe_ros.sync.tile_log import TileLog
from safe_ros.wire import TILES, BadMessage, Channel, Header

PULSES = 8  # in a deadline, so that losing half the packets seldom looks like silence
ASK_EVERY = 3  # rounds


def channel_of(config: Config) -> Channel:
    """Robots that search for their frames may call them anything."""
    frame = "" if config.align == "search" else config.frame.lstrip("/")
    return Channel.of(TILES, config.estimator.name, frame, Grid(config.resolution))


class Links:
    """`reach` and `planes_v1` serve neighbours that speak version 1, for which see there."""

    def __init__(
        self,
        name: str,
        neighbours: Sequence[str],
        config: Config,
        boot: int,
        interest: Interest,
        reach: int | None,
        planes_v1: Callable[[Sequence[Key]], np.ndarray],
    ) -> None:
        self.round = 0  # the team's
        self.life = boot  # a checkpoint carries it over
        self.revision = 0  # likewise: what the serial numbers of earlier boots added up to
        self.dropped: Counter[str] = Counter()
        self.logs: dict[int, TileLog] = {}  # of the own layers
        self.neighbours = Peers(neighbours, 0)
        self.archive = LayerStore(interest, self._new_log, relays=reach is not None)
        self._identity, self._boot, self._reach = identity(name), boot, reach
        self._channel = channel_of(config)
        self._log_numbers = itertools.count()
        self._outbox = Outbox()
        self._version_1: dict[str, Version1Neighbour] = {}
        self._sender_v1 = packets_v1.Sender(self._channel, planes_v1)
        self._renewed = -SUBSCRIPTION
        self.retune(config)

    def retune(self, config: Config) -> None:
        self._budget = config.bandwidth / config.rate
        self.neighbours.deadline = max(2, math.ceil(config.deadline * config.rate))

    def hear(self, index: int, data: memoryview, at: Tick, distrusted: Sequence[str]) -> None:
        try:
            neighbour = self.neighbours.count_packet(index)
            if len(data) > packets_v1.SPARE_BYTE and data[4] == 1:
                self._hear_version_1(neighbour, data, at)
                return
            packet = packets.decode(self._channel, data)
            self.neighbours.admit(neighbour, packet.header, packet.boot, self.round)
            self._take(neighbour, packet, at, distrusted)
        except BadMessage as reason:
            self.dropped[str(reason)] += 1

    def begin_round(self, at: Tick) -> Company:
        self.round = self.neighbours.next_round(self.round)
        for older in self._version_1.values():
            older.digest(at)
        opinions = {neighbour.name: neighbour.opinions for neighbour in self.neighbours.live}
        leaders = {neighbour.name: neighbour.leader for neighbour in self.neighbours}
        return Company(self.round, opinions.keys(), opinions, leaders)

    def log(self, sensor: int) -> TileLog:
        return self.logs.get(sensor) or self.logs.setdefault(sensor, self._new_log())

    def offer(self, sensor: int, layer: OwnLayer, flagged: bool, now: int) -> Offer:
        log, name = self.log(sensor), LayerId(self._identity, self.life, sensor)
        revision, idle = self.revision + log.serial, max(0, now - layer.last_reading)
        return Offer(name, log.name, log.serial, revision, 0, layer.profile, flagged, idle)

    def say(self, speech: Speech, at: Tick, elapsed: float) -> list[bytes]:
        header, budget = Header(self.round, 0, at.interest), self._budget
        older: list[bytes] = []
        self._sender_v1.changed(speech.changed)
        if any(neighbour.boot is None for neighbour in self.neighbours.live):
            budget /= 2
            older = self._sender_v1.packets(header, speech.vote, budget)

        room = self._outbox.allow(budget, elapsed)
        waiting = sum(bool(layer.drafts) for layer in speech.layers.values())
        offered = self.archive.offered(at.time, {n.name for n in self.neighbours.live})
        for sensor, layer in speech.layers.items():
            if layer.drafts:
                layer.drafts.write(self.log(sensor), room / waiting, at.time, elapsed / waiting)
            offered.append((self.offer(sensor, layer, speech.flagged, at.time), self.log(sensor)))

        def start(part: int) -> bytes:
            return packets.encode_start(self._channel, header._replace(part=part), self._boot)

        return self._outbox.send(offered, start, self._heartbeat(speech, at), at.time) + older

    def _heartbeat(self, speech: Speech, at: Tick) -> list[bytes] | None:
        wants = []
        if at.round % ASK_EVERY == 0:
            renew = at.time - self._renewed >= SUBSCRIPTION / PULSES
            self._renewed = at.time if renew else self._renewed
            wants = self.archive.wants({n.name for n in self.neighbours.live}, renew)
        if not wants and at.round % max(1, self.neighbours.deadline // PULSES):
            return None
        opinions = {identity(name): opinion for name, opinion in speech.opinions.items()}
        leader = [packets.encode_leader(speech.leader)] if speech.leader else []
        return [packets.encode_opinions(opinions), *leader, *map(packets.encode_want, wants)]

    def _take(
        self, neighbour: Peer, packet: packets.Packet, at: Tick, distrusted: Sequence[str]
    ) -> None:
        if packet.opinions is not None:
            neighbour.opinions, neighbour.leader = packet.opinions, packet.leader
        for want in packet.wants:
            if want.server == self._identity:
                self._outbox.ask(want, at.time)
        live = {n.name for n in self.neighbours.live}
        for delivery in packet.deliveries:
            if not delivery.offer.hops or self._needs_relay(delivery.offer, live, at):
                reliable = live.difference(distrusted)
                self.archive.take(neighbour.name, delivery, at.time, at.round, reliable)

    def _needs_relay(self, offer: Offer, live: set[str], at: Tick) -> bool:
        origin, life, _ = offer.layer
        if (origin, life) == (self._identity, self.life):
            return False
        if at.round <= self.neighbours.deadline:  # the neighbours may yet be heard themselves
            return all(identity(neighbour.name) != origin for neighbour in self.neighbours)
        return offer.profile.kind != Kind.UNDATED or origin not in map(identity, live)

    def _hear_version_1(self, neighbour: Peer, data: memoryview, at: Tick) -> None:
        if data[packets_v1.SPARE_BYTE]:  # meant for another, as the sender says it in version 2 too
            return
        packet = packets_v1.decode(self._channel, data)
        self.neighbours.admit(neighbour, packet.header, None, self.round)
        if neighbour.name not in self._version_1:
            older = Version1Neighbour(neighbour.name, self.archive, self._reach)
            self._version_1[neighbour.name] = older
        self._version_1[neighbour.name].hear(packet, at)

    def _new_log(self) -> TileLog:
        return TileLog(zlib.crc32(struct.pack("<IQ", self._boot, next(self._log_numbers))))
