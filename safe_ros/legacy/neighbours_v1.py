"""Mapping together with neighbours that speak only version 1 of the `estimate` message.

Their packets are turned into layers like any other robot's. Their votes are not read: this robot
judges their evidence for itself.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from safe_ros.estimation.broadcast import UNKNOWN
from safe_ros.fusion.consensus import planes_of
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import Key, touches
from safe_ros.layers.clock import Tick
from safe_ros.layers.layer import DEEP, NEAR, SEEN, WALL, Kind, Profile
from safe_ros.layers.local import LocalLayer, states_of
from safe_ros.legacy import packets_v1
from safe_ros.sync.packets import LayerId, Offer, identity, pack
from safe_ros.sync.remote import RemoteLayer
from safe_ros.sync.store import LayerStore
from safe_ros.wire import Header

MAX_LIVES = 8


@dataclass
class _Layer:
    mirror: RemoteLayer
    evidence: LocalLayer


class Version1Neighbour:
    """`reach` is that of `safe_plus`, and None for the estimators that exchange only estimates."""

    def __init__(self, name: str, archive: LayerStore, reach: int | None) -> None:
        self._name, self._archive, self._reach = name, archive, reach
        self._life = 0
        self._newest: Header | None = None
        self._layers: dict[Kind, _Layer] = {}
        self._unread: dict[Key, np.ndarray] = {}

    def hear(self, packet: packets_v1.Packet, at: Tick) -> None:
        old, new = self._newest, packet.header
        # Its window only grows and its round only rises, so anything else is a restart.
        if old and (new.round < old.round or old.interest | new.interest != new.interest):
            self._retire()
        self._newest = new
        for key, planes in zip(packet.keys, packet.planes, strict=True):
            if touches(at.interest, key):  # the rest will come round again
                self._unread[key] = planes
        for kind in (Kind.ESTIMATE, Kind.UNDATED)[: 1 + bool(self._reach)]:
            self._layer(kind).mirror.last_reading = at.time

    def digest(self, at: Tick) -> None:
        """Write the tiles that have come into this neighbour's layers."""
        if not self._unread:
            return
        keys = list(self._unread)
        value, hops, evidence = np.array(list(self._unread.values())).swapaxes(0, 1)
        self._unread = {}
        if self._reach is None:
            mirror = self._layer(Kind.ESTIMATE).mirror
            planes = planes_of(np.where(hops == UNKNOWN, np.float32(np.nan), value))
            old = np.stack([mirror.plane(keys, 0), mirror.plane(keys, 1)], axis=1)
            differ = (planes != old).any(axis=(1, 2, 3))
            for key, tile in itertools.compress(zip(keys, planes, strict=True), differ):
                mirror.write(key, pack(tile.tobytes()), at.time, at.round)
            return
        solid = value >= OCCUPIED / 2
        beside = (evidence == packets_v1.NEAR_WALL) & (hops == 0) & ~solid
        walls = evidence == packets_v1.WALL
        sensed = (evidence == packets_v1.CLEAR) | beside | walls
        self._write(Kind.UNDATED, keys, states_of(sensed, walls), at)
        # What it says that its own sensor vouches for is taken from the evidence, or not at all.
        relayed = (hops > 0) & (hops != UNKNOWN)
        self._write(Kind.ESTIMATE, keys, states_of(relayed, solid), at)

    def _write(self, kind: Kind, keys: list[Key], states: np.ndarray, at: Tick) -> None:
        layer = self._layer(kind)
        layer.evidence.set_states(keys, states, at.round)
        copy_into(layer.mirror, layer.evidence, at)

    def _layer(self, kind: Kind) -> _Layer:
        if kind not in self._layers:
            layer = LayerId(identity(self._name), self._life, int(kind == Kind.ESTIMATE))
            mirror = self._archive.open(self._name, local_offer(layer, kind, hops=0))
            self._layers[kind] = _Layer(mirror, LocalLayer(kind, self._reach or 1))
        return self._layers[kind]

    def _retire(self) -> None:
        for layer in self._layers.values():
            layer.mirror.retired = True
        self._life, self._layers, self._unread = (self._life + 1) % MAX_LIVES, {}, {}


def local_offer(layer: LayerId, kind: Kind, hops: int) -> Offer:
    """For a layer that this robot makes up from something other than version 2 packets."""
    return Offer(layer, 0, 0, 1, hops, Profile(kind), False, 0)


def copy_into(mirror: RemoteLayer, evidence: LocalLayer, at: Tick) -> None:
    evidence.refresh(at.time)
    keys, evidence.touched, evidence.changed = list(evidence.touched), set(), set()
    for key, labels in zip(keys, evidence.labels(keys), strict=True):
        mirror.write(key, pack(labels.tobytes()), at.time, at.round)
    mirror.offer = mirror.offer._replace(revision=mirror.version)


def planes_for(x: np.ndarray, sensed: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Version 1 tiles, from stacks of the estimate, of where a sensor is in use, and of labels."""
    hops = np.where(np.isnan(x), np.uint8(UNKNOWN), (~sensed).view(np.uint8))
    evidence = np.select(
        [labels & WALL != 0, labels & NEAR != 0, labels & (SEEN | DEEP) == SEEN | DEEP],
        [packets_v1.WALL, packets_v1.NEAR_WALL, packets_v1.CLEAR],
        packets_v1.NO_EVIDENCE,
    )
    return np.stack([planes_of(x)[:, 1], hops, evidence.astype(np.uint8)], axis=1)
