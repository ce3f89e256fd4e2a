"""A robot's side of its links: packets in, layers held, packets out."""

from __future__ import annotations

import functools
import itertools
import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast

from safe_ros.fleet.layers.clock import Clock, Tick, checked
from safe_ros.fleet.layers.dirty_tiles import DirtyTiles
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.fleet.layers.source import LayerId, Route, Source, identity
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.heartbeats import RARE_HEARTBEAT_SECONDS, Heartbeats
from safe_ros.fleet.sync.history import History
from safe_ros.fleet.sync.outbox import SUBSCRIPTION, Audience, Outbox
from safe_ros.fleet.sync.packets import Needs, Offer, Opinion, Resumption, SenderClock, Withdrawal
from safe_ros.fleet.sync.peers import Peer, Peers
from safe_ros.fleet.sync.store import LayerStore
from safe_ros.fleet.sync.stored_layers import StoredLayer
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import EVERYWHERE
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.config import Config
from safe_ros.wire import ANOTHER_RELEASE, TILES, BadMessage, Channel, Header


class OwnLayer(Protocol):
    dirty: DirtyTiles
    profile: Profile
    last_reading: int


class Statement(NamedTuple):
    """What a robot has to say in a round."""

    sources: Sequence[Source]  # its own
    opinions: Mapping[str, Opinion] = {}
    leader: str = ""


class Earlier(NamedTuple):
    """A robot's team as its checkpoint had it."""

    epochs: Mapping[str, int]  # of the neighbours
    layers: Sequence[Withdrawal]  # each as far as the robot had it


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
        self.store = LayerStore(
            interest, self._new_log, self.channel.screened, config.align == "none"
        )
        self.history = History(name, self.store, clock, self._new_log)
        self.identity = identity(name)
        self.store.want(EVERYWHERE, 0, self.identity)  # its earlier layers, to fold them whole
        self.subscribers: int | None = None  # to its estimates, if the transport can tell
        self.rare_heartbeat: bytes | None = None  # of the last round, for a topic of its own
        self.resumption = Resumption()
        self._aside = Earlier({}, [])
        self._logs: dict[int, TileLog] = {}  # of the own layers
        self._provisional_logs: dict[object, TileLog] = {}  # by the layer
        self._revisions: Counter[int] = Counter()  # that those had reached at this start
        self._surplus_rounds = 0  # for which it has had subscribers that it does not know
        self._log_numbers = itertools.count()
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

    def _read(self, peer: Peer, data: memoryview) -> None:
        packet, tick = packets.decode(self.channel, data), self.clock.tick
        estimates = any(each.offer.profile.kind == Kind.ESTIMATE for each in packet.deliveries)
        if not (packet.clock and packet.needs) or (estimates and self.channel.screened):
            raise BadMessage("bad values")
        is_new = peer.boot != packet.boot or peer.name not in self.peers.live
        self.peers.admit(peer, packet.header, packet.boot, tick.team_round)
        if is_new:
            peer.listens = peer.calls = False
            self._heartbeats.announcements.forget()
        peer.needs, peer.resumption = packet.needs, packet.resumption
        peer.dating.follow(packet.boot, packet.clock, self.clock)
        peer.epoch = (
            packet.clock.epoch
        )  # it may have started afresh, and have no layer to offer yet
        self.store.follow_epoch(peer.name, peer.epoch)
        if peer.epoch == self._aside.epochs.get(peer.name):
            if peer.resumption.unconfirmed:  # it will set its map aside too
                return
            self.history.retract(self._aside.layers)  # the team goes on with that map
            self._aside = Earlier({}, [])
        if packet.opinions is not None:
            peer.opinions, peer.leader = packet.opinions, packet.leader
        if packet.listening is not None:
            peer.listens = self.identity in packet.listening
            peer.calls = packet.listening.get(self.identity, False)
        for want in packet.wants:
            if want.server == self.identity:
                self._outbox.ask(want, tick.time)
                self.store.serve(want, tick.time)
        for withdrawal in packet.withdrawals:
            self.store.withdraw(peer.name, withdrawal)
        self.store.want(self.store.wanted, tick.time)
        live = self.peers.live
        for delivery in packet.deliveries:
            offer = delivery.offer
            if not offer.hops or (
                self._needs_relay(offer) and not self.history.is_withdrawn(peer.name, offer)
            ):
                self.store.take(peer, delivery, tick.time, live)

    def held_layers(self, own_only: bool = False) -> list[Withdrawal]:
        """What would withdraw the layers that it has now, but nothing that is added to them."""
        epoch, copies = self.clock.tick.epoch, () if own_only else self.store
        own = (Withdrawal(LayerId(self.identity, epoch, n), self._revision(n)) for n in self._logs)
        return [*own, *(Withdrawal(copy.id, copy.offer.revision) for copy in copies)]

    def set_aside(self, earlier: Earlier) -> None:
        """Take none of those layers back, and have robots that got them from this one drop them."""
        self._aside = earlier
        for withdrawal in earlier.layers:
            self.history.add(withdrawal)

    def begin_round(self, elapsed: float) -> Tick:
        peers = self.peers
        team_round = peers.next_round(self.clock.tick.team_round)
        return self.clock.advance(elapsed, team_round, peers.longest_interval)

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
        sources, opinions, leader = statement
        provisional = [source for source in sources if source.id.provisional]
        tick = self.clock.tick
        room = self._outbox.allow(self.budget, elapsed)
        own = [
            (s.id.sensor, cast(OwnLayer, s.layer), self._log(s.id.sensor), s.flagged)
            for s in sources
            if s.own
        ]
        logs = self._provisional_logs = {
            source.layer: self._provisional_logs.get(source.layer) or self._new_log()
            for source in provisional
        }
        own += [
            (s.id.sensor, cast(OwnLayer, s.layer), logs[s.layer], s.flagged) for s in provisional
        ]
        waiting = sum(bool(layer.dirty) for _, layer, *_ in own)
        circle, audience = self.peers.circle(), self._follow_audience()
        relays = audience.unheard or any(
            peer.needs.circle != circle for peer in self.peers if peer.name in self.peers.live
        )
        offered = self.store.offered(tick.time, self.peers.live, relays)
        if self.channel.screened:  # the paper's estimators need each round's message
            running = (offer for offer, _ in offered if offer.idle <= SUBSCRIPTION)
            origins = {offer.layer.origin for offer in running} - {self.identity}
            self.peers.choose_interval(origins, tick)
        for sensor, layer, log, disowned in own:
            layer.dirty.interval = self.peers.interval
            if layer.dirty:
                layer.dirty.write(log.write_planes, room / waiting, tick, elapsed / waiting)
            offer = self._offer(sensor, layer, log)
            offered.append((offer._replace(flagged=disowned, holding=bool(provisional)), log))

        clock = SenderClock(tick.time, self.clock.started, self.clock.previous_boot, tick.epoch)
        needs = Needs(self.store.wanted, circle, self.peers.interval)

        def start(part: int) -> bytes:
            header = Header(tick.team_round, part, self.interest.window)
            begun = packets.encode_start(self.channel, header, self.clock.boot, clock, needs)
            return begun + packets.encode_resumption(self.resumption)

        extent = functools.reduce(Window.__or__, (log.extent for _, log in offered), NOWHERE)
        self.peers.choose_near(self.store.senders, self.store.wanted, extent)
        heartbeat = self._heartbeats.frequent(opinions, leader, tick)
        sent = self._outbox.send(offered, start, heartbeat, audience, tick.time)
        self.rare_heartbeat = None
        sections, for_all = self._heartbeats.rare([offer for offer, _ in offered], relays, tick)
        if sections:
            self.rare_heartbeat = b"".join([start(len(sent)), *sections])
            self._outbox.spend(self.rare_heartbeat)
            sent += [self.rare_heartbeat] * for_all
        return sent

    def state(self) -> dict[str, Any]:
        return {
            "revision": max(map(self._revision, self._logs), default=0),
            "epochs": {peer.name: peer.epoch for peer in self.peers if peer.epoch is not None},
            "dating": {peer.name: peer.dating.state() for peer in self.peers},
            **self.history.state(self.peers.live),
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
            yield StoredLayer.of(copy.via, copy.retired, copy.to_be_saved(now), copy, copy.log, now)

    def restore_epochs(self, state: Mapping[str, Any]) -> None:
        for peer in (peer for peer in self.peers if peer.name in state["epochs"]):
            peer.epoch = checked(state["epochs"][peer.name], 0, 2**32)

    def restore(
        self, state: Mapping[str, Any], stored: Sequence[StoredLayer], own: Mapping[int, LocalLayer]
    ) -> None:
        self.history.restore(state)
        self.store.want(self.store.wanted, 0)
        for saved in (*state["dating"], *(layer.via for layer in stored if layer.via)):
            self.peers.add(saved)
        for peer in self.peers:
            if peer.name in state["dating"]:
                peer.dating.restore(state["dating"][peer.name])
        for layer in stored:
            name, log, _, revision = layer.offer[:4]
            if layer.via is not None:
                copy = layer.load(state["time"], self.store.open(layer.via, layer.offer))
                self.store.want(copy.log.extent, 0, name.origin)
                copy.offer = copy.offer._replace(extent=copy.log.extent)  # older files have none
                copy.retired |= all(peer.name != layer.via for peer in self.peers)
                if copy.route == Route.CURRENT:  # older files have no epochs but these
                    self.peers[layer.via].epoch = name.epoch
                continue
            self._revisions[name.sensor], tick = revision % 2**31, self.clock.tick
            if log:  # a neighbour that has kept its copy of that apart needs it no longer
                self.history.add(
                    Withdrawal(name._replace(epoch=log), revision, tick.epoch, revision)
                )
            own[name.sensor].dirty.write_all(self._log(name.sensor).write_planes, tick.time)

    def _log(self, sensor: int) -> TileLog:
        return self._logs.get(sensor) or self._logs.setdefault(sensor, self._new_log())

    def _revision(self, sensor: int) -> int:
        return self._revisions[sensor] + self._log(sensor).serial

    def _offer(self, sensor: int, layer: OwnLayer, log: TileLog) -> Offer:
        tick = self.clock.tick
        name = LayerId(self.identity, tick.epoch, sensor)
        revision, idle = self._revision(sensor), tick.time - layer.last_reading
        numbers = log.name, log.serial, revision, 0
        return Offer(name, *numbers, layer.profile, False, idle, extent=log.extent)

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

    def _needs_relay(self, offer: Offer) -> bool:
        (origin, epoch, _), tick = offer.layer, self.clock.tick
        if (origin, epoch) == (self.identity, tick.epoch):
            return False
        if tick.round <= self.peers.deadline:  # the neighbours may yet be heard themselves
            return all(identity(peer.name) != origin for peer in self.peers)
        return True

    def _new_log(self) -> TileLog:
        return TileLog(zlib.crc32(struct.pack("<IQ", self.clock.boot, next(self._log_numbers))))
