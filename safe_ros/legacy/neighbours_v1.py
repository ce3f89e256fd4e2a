"""Mapping together with neighbours that speak only version 1 of the `estimate` message.

Their packets are turned into layers like any other robot's. Their votes are not read: this robot
judges their layers for itself.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from safe_ros.estimation.broadcast import UNKNOWN
from safe_ros.fusion.consensus import Consensus, planes_of
from safe_ros.fusion.fused_map import FusedMap
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import Key, touches
from safe_ros.layers.clock import Tick
from safe_ros.layers.layer import DEEP, NEAR, SEEN, WALL, Kind
from safe_ros.layers.local import LocalLayer, states_of
from safe_ros.layers.local_layers import LocalLayers
from safe_ros.layers.source import LayerId, identity
from safe_ros.legacy import packets_v1
from safe_ros.legacy.packets_v1 import PURGE, SPARE_BYTE, Vote
from safe_ros.sync.links import Links
from safe_ros.sync.packets import Offer, Outcome, pack
from safe_ros.sync.peers import Peer
from safe_ros.sync.remote import RemoteLayer
from safe_ros.trust.report import TrustReport
from safe_ros.wire import Header

SHARE = 0.5  # of the bandwidth, while a neighbour needs version 1


def is_version_1(data: bytes | memoryview) -> bool:
    return len(data) > SPARE_BYTE and data[4] == 1


class Version1Links:
    def __init__(
        self,
        name: str,
        links: Links,
        local: LocalLayers | Consensus,
        fusion: FusedMap | Consensus,
        radius: int,
    ) -> None:
        self._identity, self._links, self._fusion = identity(name), links, fusion
        self._neighbours: dict[str, _Neighbour] = {}
        self._radius = radius
        self._trust, self._purge_until = TrustReport(), 0
        self._sender = packets_v1.Sender(
            links.channel, lambda keys: planes_for(keys, local, fusion, self._trust)
        )

    def read(self, peer: Peer, data: memoryview) -> None:
        if not data[SPARE_BYTE]:  # or else the sender says the same in version 2
            packet, tick = packets_v1.decode(self._links.channel, data), self._links.clock.tick
            self._links.peers.admit(peer, packet.header, None, tick.team_round)
            peer.needs = None
            if peer.name not in self._neighbours:
                self._neighbours[peer.name] = _Neighbour(peer.name, self._links, self._radius)
            self._neighbours[peer.name].hear(packet, tick)

    def digest(self, tick: Tick) -> None:
        for neighbour in self._neighbours.values():
            neighbour.digest(tick)

    def packets(self, trust: TrustReport, tick: Tick) -> tuple[list[bytes], float]:
        """What to send in this round, and the share of the bandwidth that is left."""
        if trust.lying or set(trust.distrusts) - set(self._trust.distrusts):
            self._purge_until = tick.round + PURGE
        self._trust, links = trust, self._links
        self._sender.changed(self._fusion.changed)
        if all(peer.boot is not None for peer in links.peers.heard):
            return [], 1
        found = Counter(opinion.outcome for opinion in trust.opinions.values())
        credit = found[Outcome.AGREE] / max(1, found[Outcome.AGREE] + found[Outcome.CONTRADICT])
        vote = Vote(self._identity, credit, trust.lying, max(0, self._purge_until - tick.round))
        header = Header(tick.team_round, 0, links.interest.window)
        return self._sender.packets(header, vote, SHARE * links.budget), 1 - SHARE


class _Neighbour:
    def __init__(self, name: str, links: Links, radius: int) -> None:
        self._name, self._links, self._radius = name, links, radius
        self._epoch = 0
        self._newest: Header | None = None
        self._layers: dict[Kind, tuple[RemoteLayer, LocalLayer]] = {}  # labelled by the second
        self._unread: dict[Key, np.ndarray] = {}

    def hear(self, packet: packets_v1.Packet, tick: Tick) -> None:
        old, new = self._newest, packet.header
        # Its window only grows and its round only rises, so anything else is a restart.
        if old and (new.round < old.round or old.interest | new.interest != new.interest):
            for layer, _ in self._layers.values():
                layer.retired = True
            self._epoch, self._layers, self._unread = self._epoch + 1, {}, {}
        self._newest = new
        for key, planes in zip(packet.keys, packet.planes, strict=True):
            if touches(self._links.interest.window, key):  # the rest will come round again
                self._unread[key] = planes
        for kind in (Kind.ESTIMATE, Kind.UNDATED)[: 1 + self._links.channel.screened]:
            if kind not in self._layers:
                name = LayerId(identity(self._name), self._epoch, int(kind == Kind.ESTIMATE))
                layer = self._links.store.open(self._name, Offer.made_up(name, kind, hops=0))
                self._layers[kind] = layer, LocalLayer(kind, self._radius)
            self._layers[kind][0].last_reading = tick.time

    def digest(self, tick: Tick) -> None:
        """Write the tiles that have come into this neighbour's layers."""
        if not self._unread:
            return
        keys = list(self._unread)
        value, hops, evidence = np.array(list(self._unread.values())).swapaxes(0, 1)
        self._unread = {}
        if not self._links.channel.screened:
            layer, _ = self._layers[Kind.ESTIMATE]
            planes = planes_of(np.where(hops == UNKNOWN, np.float32(np.nan), value))
            old = np.stack([layer.plane(keys, 0), layer.plane(keys, 1)], axis=1)
            differ = (planes != old).any(axis=(1, 2, 3))
            for key, tile in itertools.compress(zip(keys, planes, strict=True), differ):
                layer.write(key, pack(tile.tobytes()), tick.time, tick.time)
            return
        solid = value >= OCCUPIED / 2
        beside = (evidence == packets_v1.NEAR_WALL) & (hops == 0) & ~solid
        walls = evidence == packets_v1.WALL
        sensed = (evidence == packets_v1.CLEAR) | beside | walls
        write_states(*self._layers[Kind.UNDATED], keys, states_of(sensed, walls), tick)
        # What it says that its own sensor has seen is taken from the evidence, or not at all.
        relayed = (hops > 0) & (hops != UNKNOWN)
        write_states(*self._layers[Kind.ESTIMATE], keys, states_of(relayed, solid), tick)


def write_states(
    layer: RemoteLayer, labeller: LocalLayer, keys: list[Key], states: np.ndarray, tick: Tick
) -> None:
    labeller.set_states(keys, states, tick.time)
    labeller.begin_round(tick.time)
    keys = list(labeller.restamped)
    for key, labels in zip(keys, labeller.labels(keys), strict=True):
        layer.write(key, pack(labels.tobytes()), tick.time, tick.time)
    layer.offer = layer.offer._replace(revision=layer.version)


def planes_for(
    keys: Sequence[Key],
    local: LocalLayers | Consensus,
    fusion: FusedMap | Consensus,
    trust: TrustReport,
) -> np.ndarray:
    """This robot's tiles in version 1. Neighbours' estimates are left out, or they would echo."""
    labels = local.labels(keys)
    sensed = (labels & SEEN != 0) & (not trust.lying)
    x = fusion.tiles(keys, sensed)
    hops = np.where(np.isnan(x), np.uint8(UNKNOWN), (~sensed).view(np.uint8))
    evidence = np.select(
        [labels & WALL != 0, labels & NEAR != 0, labels & (SEEN | DEEP) == SEEN | DEEP],
        [packets_v1.WALL, packets_v1.NEAR_WALL, packets_v1.CLEAR],
        packets_v1.NO_EVIDENCE,
    )
    return np.stack([planes_of(x)[:, 1], hops, evidence.astype(np.uint8)], axis=1)
