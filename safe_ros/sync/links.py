"""A robot's side of its links: packets in, layers held, packets out."""

from __future__ import annotations

import itertools
import math
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, cast

from safe_ros.grid.field_map import Grid
from safe_ros.layers.clock import ROUND_TRIP, Clock
from safe_ros.layers.dirty_tiles import DirtyTiles
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import Kind, Profile
from safe_ros.layers.local import LocalLayer
from safe_ros.layers.source import LayerId, Source, identity
from safe_ros.settings.config import Config
from safe_ros.sync import packets
from safe_ros.sync.history import History
from safe_ros.sync.outbox import SUBSCRIPTION, Outbox
from safe_ros.sync.packets import Offer, Opinion, SenderClock, Withdrawal
from safe_ros.sync.peers import Peer, Peers
from safe_ros.sync.store import LayerStore
from safe_ros.sync.stored_layers import StoredLayer
from safe_ros.sync.tile_log import TileLog
from safe_ros.wire import TILES, BadMessage, Channel, Header

HEARTBEATS = 8  # in a deadline, so that losing half the packets seldom looks like silence


class OwnLayer(Protocol):
    dirty: DirtyTiles
    profile: Profile
    last_reading: int


def channel_of(config: Config) -> Channel:
    """Robots that search for their frames may call them anything."""
    frame = "" if config.align == "search" else config.frame.lstrip("/")
    return Channel.of(TILES, config.estimator.name, frame, Grid(config.resolution))


class Links:
    def __init__(
        self, name: str, neighbours: Sequence[str], config: Config, clock: Clock, interest: Interest
    ) -> None:
        self.clock, self.interest, self.channel = clock, interest, channel_of(config)
        self.dropped: Counter[str] = Counter()
        self.peers = Peers(neighbours, 0)
        self.store = LayerStore(
            interest, self._new_log, self.channel.screened, config.align == "none"
        )
        self.history = History(name, self.store, clock, self._new_log)
        self.identity = identity(name)
        self._logs: dict[int, TileLog] = {}  # of the own layers
        self._provisional_logs: dict[object, TileLog] = {}  # by the layer
        self._revisions: Counter[int] = Counter()  # that those had reached at this start
        self._log_numbers = itertools.count()
        self._outbox = Outbox()
        self._renewed = -SUBSCRIPTION
        self.retune(config)

    def retune(self, config: Config) -> None:
        self.budget = config.bandwidth / config.rate  # bytes in a round
        self.peers.deadline = max(2, math.ceil(config.deadline * config.rate))

    def hear(self, index: int, data: memoryview, read: Callable[[Peer, memoryview], None]) -> None:
        """Have `read` take a neighbour's packet, or count why it cannot."""
        try:
            read(self.peers.count_packet(index), data)
        except BadMessage as reason:
            self.dropped[str(reason)] += 1

    def read(self, peer: Peer, data: memoryview) -> None:
        packet, tick = packets.decode(self.channel, data), self.clock.tick
        self.peers.admit(peer, packet.header, packet.boot, tick.team_round)
        peer.dating.follow(packet.boot, packet.clock, self.clock)
        if packet.clock:  # it may have started afresh, and have no layer to offer yet
            self.store.follow_epoch(peer.name, packet.clock.epoch)
        if packet.opinions is not None:
            peer.opinions, peer.leader = packet.opinions, packet.leader
        for want in packet.wants:
            if want.server == self.identity:
                self._outbox.ask(want, tick.time)
        for withdrawal in packet.withdrawals:
            self.store.withdrawals.add(peer.name, withdrawal)
        live = self._live()
        for delivery in packet.deliveries:
            offer = delivery.offer
            if not offer.hops or (
                self._needs_relay(offer, live) and not self.history.is_withdrawn(peer.name, offer)
            ):
                self.store.take(peer, delivery, tick.time, live)

    def next_round(self) -> int:
        return self.peers.next_round(self.clock.tick.team_round)

    def sources(self) -> list[Source]:
        return self.store.sources(self._live())

    def opinions(self) -> dict[str, Mapping[int, Opinion]]:
        return {peer.name: peer.opinions for peer in self.peers.live}

    def leaders(self) -> dict[str, str]:
        return {peer.name: peer.leader for peer in self.peers}

    def packets(
        self,
        layers: Mapping[int, OwnLayer],
        provisional: Sequence[Source],
        flagged: bool,
        opinions: Mapping[str, Opinion],
        leader: str,
        elapsed: float,
        share: float,
    ) -> list[bytes]:
        """What there is to say in this round, within that `share` of the bandwidth."""
        tick = self.clock.tick
        room = self._outbox.allow(self.budget * share, elapsed)
        own = [(n, layer, self._log(n), flagged) for n, layer in layers.items()]
        logs = self._provisional_logs = {
            source.layer: self._provisional_logs.get(source.layer) or self._new_log()
            for source in provisional
        }
        own += [
            (s.id.sensor, cast(OwnLayer, s.layer), logs[s.layer], s.flagged) for s in provisional
        ]
        waiting = sum(bool(layer.dirty) for _, layer, *_ in own)
        offered = self.store.offered(tick.time, self._live())
        for sensor, layer, log, disowned in own:
            if layer.dirty:
                layer.dirty.write(log.write_planes, room / waiting, tick.time, elapsed / waiting)
            offer = self._offer(sensor, layer, log)
            offered.append((offer._replace(flagged=disowned, holding=bool(provisional)), log))

        clock = SenderClock(tick.time, self.clock.started, self.clock.previous_boot, tick.epoch)

        def start(part: int) -> bytes:
            header = Header(tick.team_round, part, self.interest.window)
            return packets.encode_start(self.channel, header, self.clock.boot, clock)

        return self._outbox.send(offered, start, self._heartbeat(opinions, leader), tick.time)

    def state(self) -> dict[str, Any]:
        revisions = (self._revisions[sensor] + log.serial for sensor, log in self._logs.items())
        return {
            "revision": max(revisions, default=0),
            "dating": {peer.name: peer.dating.state() for peer in self.peers},
            **self.history.state(self._live()),
        }

    def stored_layers(self, own: Mapping[int, LocalLayer]) -> Iterator[StoredLayer]:
        now = self.clock.tick.time
        for sensor, layer in own.items():
            log = self._log(sensor)
            layer.dirty.write_all(log.write_planes, now)
            yield StoredLayer.of(None, False, self._offer(sensor, layer, log), layer, log, now)
        for copy in self.store if self.channel.screened else ():
            if copy.id.provisional:
                continue
            offer = copy.offer._replace(revision=copy.revision, idle=now - copy.last_reading)
            yield StoredLayer.of(copy.via, copy.retired, offer, copy, copy.log, now)

    def restore(
        self, state: Mapping[str, Any], stored: Sequence[StoredLayer], own: Mapping[int, LocalLayer]
    ) -> None:
        self.history.restore(state)
        for peer in self.peers:
            if peer.name in state["dating"]:
                peer.dating.restore(state["dating"][peer.name])
        for layer in stored:
            name, log, _, revision = layer.offer[:4]
            if layer.via is not None:
                copy = layer.load(state["time"], self.store.open(layer.via, layer.offer))
                copy.retired |= all(peer.name != layer.via for peer in self.peers)
                continue
            self._revisions[name.sensor], tick = revision % 2**31, self.clock.tick
            if log:  # a neighbour that has kept its copy of that apart needs it no longer
                self.history.add(
                    Withdrawal(name._replace(epoch=log), revision, tick.epoch, revision)
                )
            own[name.sensor].dirty.write_all(self._log(name.sensor).write_planes, tick.time)

    def _log(self, sensor: int) -> TileLog:
        return self._logs.get(sensor) or self._logs.setdefault(sensor, self._new_log())

    def _offer(self, sensor: int, layer: OwnLayer, log: TileLog) -> Offer:
        tick = self.clock.tick
        name = LayerId(self.identity, tick.epoch, sensor)
        revision, idle = self._revisions[sensor] + log.serial, tick.time - layer.last_reading
        return Offer(name, log.name, log.serial, revision, 0, layer.profile, False, idle)

    def _live(self) -> set[str]:
        return {peer.name for peer in self.peers.live}

    def _heartbeat(self, opinions: Mapping[str, Opinion], leader: str) -> list[bytes] | None:
        tick, wants = self.clock.tick, []
        if tick.round % ROUND_TRIP == 0:
            renew = tick.time - self._renewed >= SUBSCRIPTION / HEARTBEATS
            self._renewed = tick.time if renew else self._renewed
            wants = self.store.wants(self._live(), renew)
        if not wants and tick.round % max(1, self.peers.deadline // HEARTBEATS):
            return None
        return [
            packets.encode_opinions({identity(name): said for name, said in opinions.items()}),
            *([packets.encode_leader(leader)] if leader else []),
            *map(packets.encode_want, wants),
            *map(packets.encode_withdrawal, self.history.answers()),
        ]

    def _needs_relay(self, offer: Offer, live: set[str]) -> bool:
        (origin, epoch, _), tick = offer.layer, self.clock.tick
        if (origin, epoch) == (self.identity, tick.epoch):
            return False
        if tick.round <= self.peers.deadline:  # the neighbours may yet be heard themselves
            return all(identity(peer.name) != origin for peer in self.peers)
        return offer.profile.kind != Kind.UNDATED or origin not in map(identity, live)

    def _new_log(self) -> TileLog:
        return TileLog(zlib.crc32(struct.pack("<IQ", self.clock.boot, next(self._log_numbers))))
