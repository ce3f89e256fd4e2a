"""A moving robot whose packets are rewritten on their way out."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Iterator

import cv2
import numpy as np

from safe_ros.fleet.consensus import planes_of
from safe_ros.fleet.layers.layer import DEEP, HELD, NEAR, RECENT, SEEN, WALL, Kind, where
from safe_ros.fleet.layers.planes import PLANE, pack, unpack
from safe_ros.fleet.layers.source import identity
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.packets import Delivery, Opinion, Outcome, Packet, Tile, Views, Want
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import TILE, Key, window_of
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config
from safe_ros.settings.scenario import AttackSettings
from safe_ros.simulation.forgers import FORGERIES, false_world

STRANGERS = 2  # made-up robots whose maps it claims to relay, as it takes two to clear a wall
LEAP = 100_000  # packets
VAST = Window(-5000, -5000, 10_000, 10_000)  # the ground that it claims to need


class PacketForger:
    """It falsifies the share `attack.stream_fraction` of its tiles, all forgers the same ones.

    A small share keeps it under `estimator.tolerance`, so that it is never flagged.
    """

    def __init__(
        self, attack: AttackSettings, config: Config, seed: int, honest: Collection[str]
    ) -> None:
        self._attack, self._forgery, self._seed = attack, FORGERIES[attack.kind], seed
        self._channel, self._honest = channel_of(config), [identity(name) for name in honest]
        self._logs: dict[int, Want] = {}

    def __call__(self, sent: list[bytes], round_: int) -> list[bytes]:
        if not self._attack.active(round_):
            return sent
        return [forged for data in sent for forged in self._rewritten(memoryview(data))]

    def _rewritten(self, data: memoryview) -> Iterator[bytes]:
        packet = packets.decode(self._channel, data)
        own = [delivery for delivery in packet.deliveries if not delivery.offer.hops]
        if self._forgery.envelope:
            sender = packet.sender._replace(needs=packet.sender.needs._replace(wanted=VAST))
            packet = packet._replace(sender=sender, number=packet.number + LEAP)
        forged = packet._replace(deliveries=tuple(map(self._delivery, packet.deliveries)))
        if self._forgery.vote:
            views = Views(dict.fromkeys(self._honest, Opinion(Outcome.CONTRADICT, True)))
            self._logs |= {want.log: want._replace(serials=((0, 2**31),)) for want in packet.wants}
            wants = tuple(self._logs.values())[:16]  # all of every map, in every round
            forged = forged._replace(views=views, wants=wants)
        said = [forged]
        if self._forgery.estimate and self._channel.screened and own:
            for stranger in range(1, STRANGERS + 1):
                relayed = tuple(self._as_relayed(delivery, stranger) for delivery in own)
                said.append(Packet(packet.sender, 0, relayed))
        for number, each in enumerate(said, (STRANGERS + 1) * packet.number):
            yield packets.encode(self._channel, each._replace(number=number))

    def _delivery(self, delivery: Delivery) -> Delivery:
        offer = delivery.offer
        if offer.hops:  # to have an honest robot's map dropped, further on
            return delivery._replace(offer=offer._replace(flagged=self._forgery.vote))
        is_estimate = offer.profile.kind == Kind.ESTIMATE
        if self._forgery.estimate if is_estimate else self._forgery.evidence:
            delivery = delivery._replace(tiles=tuple(map(self._tile, delivery.tiles)))
        return delivery._replace(offer=offer._replace(flagged=False))

    def _as_relayed(self, delivery: Delivery, stranger: int) -> Delivery:
        layer = delivery.offer.layer._replace(origin=stranger)
        offer = delivery.offer._replace(layer=layer, hops=1, flagged=False)
        return delivery._replace(offer=offer, tiles=tuple(map(self._tile, delivery.tiles)))

    def _tile(self, tile: Tile) -> Tile:
        if not self._lies_about(tile.key):
            return tile
        planes = np.frombuffer(unpack(tile.packed), np.uint8).reshape(-1, TILE, TILE)
        world = self._false(tile.key, planes[0] & WALL != 0)
        if not self._channel.screened:
            return tile._replace(packed=pack(planes_of(world[None]).tobytes()))
        walls = world > 0
        near = cv2.dilate(walls.view(np.uint8), np.ones((3, 3), np.uint8)) != 0
        labels = where(walls, WALL | HELD) | where(near, NEAR) | where(~near, DEEP) | SEEN | RECENT
        return Tile(tile.key, 0, pack(labels.tobytes() + bytes(2 * PLANE)))

    def _lies_about(self, key: Key) -> bool:
        return zlib.crc32(repr((self._seed, key)).encode()) < self._attack.stream_fraction * 2**32

    def _false(self, key: Key, walls: np.ndarray) -> np.ndarray:
        return false_world(walls * np.float32(OCCUPIED), window_of(key), self._seed)
