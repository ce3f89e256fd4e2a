"""A robot's side of its links: packets in, layers held, packets out."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, cast

from safe_ros.fleet.layers.clock import Clock, Tick
from safe_ros.fleet.layers.dirty_tiles import DirtyTiles
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import Kind
from safe_ros.fleet.layers.source import LayerId, Source, identity
from safe_ros.fleet.saved import Saved, SavedLayer, SavedNeighbour, SavedTile
from safe_ros.fleet.sync.dating import Dating
from safe_ros.fleet.sync.heartbeats import RARE_HEARTBEAT_SECONDS, Heartbeats
from safe_ros.fleet.sync.history import History
from safe_ros.fleet.sync.outbox import SUBSCRIPTION, Audience, Outbox
from safe_ros.fleet.sync.packets import (
    Needs,
    Offer,
    Opinion,
    Packet,
    Resumption,
    Section,
    Sender,
    SenderClock,
    decode,
    encode,
)
from safe_ros.fleet.sync.peers import Peer, Peers
from safe_ros.fleet.sync.store import LayerStore
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import EVERYWHERE
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.config import Config
from safe_ros.wire import ANOTHER_RELEASE, TILES, BadMessage, Channel


class OwnLayer(Protocol):
    dirty: DirtyTiles


class Statement(NamedTuple):
    """What a robot has to say in a round."""

    sources: Sequence[Source]  # those that it writes, each with an `OwnLayer`
    opinions: Mapping[str, Opinion] = {}
    leader: str = ""


class Earlier(NamedTuple):
    """A robot's team as its checkpoint had it."""

    epochs: Mapping[str, int]  # of the neighbours
    layers: Sequence[Tombstone]  # each as far as the robot had it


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
        self.peers = Peers(name, neighbours)
        relays, one_frame = self.channel.screened, config.align == "none"
        self.store = LayerStore(interest, clock.new_name, relays, one_frame)
        self.history = History(name, self.store, clock)
        self.store.want(EVERYWHERE, 0, identity(name))  # its earlier layers, to fold them whole
        self.subscribers: int | None = None  # to its estimates, if the transport can tell
        self.rare_heartbeat: bytes | None = None  # of the last round, for a topic of its own
        self.resumption = Resumption()
        self._name, self._aside = name, Earlier({}, [])
        self._logs: dict[LayerId, TileLog] = {}  # of the layers that it writes
        self._resumes: dict[LayerId, tuple[int, int]] = {}  # as in their offers
        self._surplus_rounds = 0  # for which it has had subscribers that it does not know
        self._numbers = itertools.count()  # of its packets
        self._outbox = Outbox()
        self._heartbeats = Heartbeats(self.peers, self.store, self.history)
        self.retune(config)

    def retune(self, config: Config) -> None:
        self.budget = config.bandwidth / config.rate  # bytes in a round
        self.peers.deadline = max(2, math.ceil(config.deadline * config.rate))
        self.peers.heartbeat_period = math.ceil(RARE_HEARTBEAT_SECONDS * config.rate)

    def hear(self, index: int, data: memoryview) -> None:
        """Take a neighbour's packet, or count why that cannot be done."""
        try:
            self._read(self.peers.count_packet(index), data)
        except BadMessage as reason:
            self.dropped[str(reason)] += 1
            self.peers.at(index).of_another_release = str(reason) == ANOTHER_RELEASE

    def begin_round(self, elapsed: float) -> Tick:
        self.peers.begin_round()
        return self.clock.advance(elapsed, self.peers.longest_interval)

    def sources(self) -> list[Source]:
        self.store.want(self.store.wanted, self.clock.tick.time)
        return self.store.sources(self.peers.live)

    def warnings(self) -> list[str]:
        return [
            f"{name} runs another release of safe_ros, so it is not heard; give all robots the same"
            for name in self.peers.of_other_releases()
        ] + [
            f"{name or 'this robot'} has too many old layers, so the smallest was dropped"
            for name in sorted(self.store.overflowed)
        ]

    def packets(self, statement: Statement, elapsed: float) -> list[bytes]:
        """What there is to say in this round, within the bandwidth."""
        tick, peers, store = self.clock.tick, self.peers, self.store
        room = self._outbox.allow(self.budget, elapsed)
        circle, audience = peers.circle(), self._follow_audience()
        live = (peer for peer in peers if peer.name in peers.live)
        relays = audience.unheard or any(peer.needs.circle != circle for peer in live)
        offered = store.offered(tick.time, peers.live, relays)
        if self.channel.screened:  # the paper's estimators need each round's message
            running = (offer for offer, _ in offered if offer.idle <= SUBSCRIPTION)
            origins = {offer.layer.origin for offer in running} - {identity(self._name)}
            peers.choose_interval(origins, tick)
        offered += self._write(statement.sources, room, elapsed)
        extent = functools.reduce(Window.__or__, (log.extent for _, log in offered), NOWHERE)
        peers.choose_near(store.senders, store.wanted, extent)

        clock = SenderClock(
            self.clock.boot, tick.time, self.clock.started, self.clock.previous_boot
        )
        writing = {layer.sensor: layer.start for layer in self._logs}
        needs = Needs(store.wanted, circle, peers.interval)
        sender = Sender(clock, tick.epoch, writing, needs, self.resumption)

        def packet(sections: Sequence[Section]) -> bytes:
            return encode(self.channel, Packet.of(sender, next(self._numbers) % 2**32, sections))

        empty = len(encode(self.channel, Packet(sender, 2**32 - 1)))
        beat = self._heartbeats.frequent(*statement[1:], audience.unheard, tick)
        sent = list(map(packet, self._outbox.send(offered, empty, beat, audience, tick.time)))
        sections, for_all = self._heartbeats.rare([offer for offer, _ in offered], relays, tick)
        self.rare_heartbeat = packet(sections) if sections else None
        if self.rare_heartbeat:
            self._outbox.spend(self.rare_heartbeat)
            sent += [self.rare_heartbeat] * for_all
        return sent

    def save(self, saved: Saved) -> Saved:
        neighbours = {
            peer.name: SavedNeighbour(peer.epoch, tuple(peer.dating.spans), tuple(peer.dating.lies))
            for peer in self.peers
        }
        return saved._replace(
            neighbours=neighbours,
            tombstones=self.store.tombstones.by_speaker(),
            not_told=self.history.still_not_told(self.peers.live),
            reset_at=self.history.reset_at,
        )

    def restore(self, saved: Saved) -> None:
        for name in saved.neighbours:
            self.peers.add(name)
        for peer in (peer for peer in self.peers if peer.name in saved.neighbours):
            peer.epoch, spans, lies = saved.neighbours[peer.name]
            peer.dating = Dating(spans, lies)
        for speaker, tombstones in saved.tombstones.items():
            for tombstone in tombstones:
                self.store.tombstones.add(speaker, tombstone)
        self.history.not_told, self.history.reset_at = set(saved.not_told), saved.reset_at
        self.store.want(self.store.wanted, 0)

    def saved_layer(self, own: Source) -> SavedLayer:
        log, layer = self._whole_log(own), own.layer
        tiles = tuple(SavedTile(key, *tile, layer.written(key)) for key, tile in log.tiles.items())
        return SavedLayer(own.id, layer.profile, log.serial, layer.last_reading, tiles)

    def resume(self, own: Source, saved: SavedLayer) -> None:
        """Go on in a new layer. The saved one ends, as far as it was saved."""
        self._resumes[own.id] = saved.id.start, saved.revision
        whole_from = self._whole_log(own).serial
        self.history.retire(Tombstone(saved.id, saved.revision, own.id, whole_from))

    def held_layers(self, own_only: bool = False) -> list[Tombstone]:
        """What would end all the layers that it has now, but nothing that is added to them."""
        ended = (Tombstone(*each[:2]) for each in self.store.tombstones.made_by(self._name))
        own = (Tombstone(layer, log.serial) for layer, log in self._logs.items())
        copies = (Tombstone(copy.id, copy.offer.revision) for copy in self.store)
        return [*own] if own_only else [*ended, *own, *copies]

    def set_aside(self, earlier: Earlier) -> None:
        """Take none of those layers back, and have robots that got them from this one drop them."""
        self._aside = earlier
        for tombstone in earlier.layers:
            self.store.tombstones.add(self._name, tombstone)

    def _read(self, peer: Peer, data: memoryview) -> None:
        packet, tick, me = decode(self.channel, data), self.clock.tick, identity(self._name)
        kinds = (delivery.offer.profile.kind for delivery in packet.deliveries)
        if self.channel.screened and Kind.ESTIMATE in kinds:
            raise BadMessage("bad values")
        sender, was_live = packet.sender, peer.name in self.peers.live
        restarted = peer.boot != sender.clock.boot
        self.peers.admit(peer, packet)
        if restarted or not was_live:
            peer.listens = peer.calls = False
            self._heartbeats.announcements.forget()
        peer.epoch, peer.needs, peer.resumption = sender.epoch, sender.needs, sender.resumption
        peer.dating.follow(sender.clock, self.clock)
        self.store.follow(peer.name, sender, restarted)
        if peer.epoch == self._aside.epochs.get(peer.name):
            if peer.resumption.unconfirmed:  # it will set its map aside too
                return
            self.history.retract(self._aside.layers)  # the team goes on with that map
            self._aside = Earlier({}, [])
        if packet.views:
            peer.opinions, peer.leader = packet.views
        if packet.listening:
            peer.listens = me in packet.listening.shares_ground
            peer.calls = packet.listening.shares_ground.get(me, False)
        for want in (want for want in packet.wants if want.server == me):
            self._outbox.ask(want, tick.time)
            self.store.serve(want, tick.time)
        for tombstone in packet.tombstones:
            self.store.note_tombstone(peer.name, tombstone)
        self.store.want(self.store.wanted, tick.time)
        for delivery in packet.deliveries:
            if not delivery.offer.hops or self._takes_relayed(peer.name, delivery.offer):
                self.store.take(peer, delivery, tick.time, self.peers.live)

    def _takes_relayed(self, via: str, offer: Offer) -> bool:
        if offer.layer in self._logs:
            return False
        just_started = self.clock.tick.round <= self.peers.deadline
        if just_started and any(identity(peer.name) == offer.layer.origin for peer in self.peers):
            return False  # that neighbour may yet be heard itself
        return not self.history.has_ended(via, offer)

    def _write(
        self, sources: Sequence[Source], room: float, elapsed: float
    ) -> list[tuple[Offer, TileLog]]:
        """Log about `room` bytes of the changes in the layers that it writes, and offer those."""
        self._logs = {source.id: self._log(source.id) for source in sources}
        changes = [cast(OwnLayer, source.layer).dirty for source in sources]
        tick, waiting, offered = self.clock.tick, sum(map(bool, changes)), []
        for (layer, name, _, _, flagged, _), dirty in zip(sources, changes, strict=True):
            log, dirty.interval = self._logs[name], self.peers.interval
            if dirty:
                dirty.write(log.write_planes, room / waiting, tick, elapsed / waiting)
            written = name, layer.profile, log.serial, self._resumes.get(name)
            idle = max(0, tick.time - layer.last_reading)
            offer = Offer(*written, log.name, log.serial, flagged, idle, extent=log.extent)
            offered.append((offer, log))
        return offered

    def _log(self, layer: LayerId) -> TileLog:
        return self._logs.get(layer) or self._logs.setdefault(layer, TileLog(layer.start))

    def _whole_log(self, own: Source) -> TileLog:
        log = self._log(own.id)
        cast(OwnLayer, own.layer).dirty.write_all(log.write_planes, self.clock.tick.time)
        return log

    def _follow_audience(self) -> Audience:
        listeners = [peer for peer in self.peers.heard if peer.listens]
        windows = [peer.needs.wanted for peer in listeners]
        wanted = functools.reduce(Window.__or__, windows or [EVERYWHERE])
        surplus = self.subscribers is None or self.subscribers > len(listeners)
        self._surplus_rounds = (self._surplus_rounds + 1) * surplus
        # A far neighbour that comes near subscribes a moment before it can say so.
        patience = self.peers.heartbeat_period * (len(self.peers.near) < len(self.peers))
        report_due = self.clock.tick.round % self.peers.interval == 0
        return Audience(wanted, self._surplus_rounds > patience, report_due)
