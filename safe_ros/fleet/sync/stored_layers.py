"""Layers as a checkpoint holds them: in packets, with the time at which each tile was written."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import Layer
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.packets import MAX_PACKET_BYTES, MAX_TILES, Delivery, Offer, Packet, Tile
from safe_ros.fleet.sync.remote import RemoteLayer
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.window import NOWHERE
from safe_ros.wire import HEADER_BYTES, Channel, Header

_CHANNEL = Channel(0, 0, 0, 0.0, version=2)  # the checkpoint's note says what the packets are of
_ROOM = MAX_PACKET_BYTES - HEADER_BYTES - 4 - packets.LAYER_OVERHEAD  # bytes for tiles


class StoredLayer(NamedTuple):
    via: str | None  # None for the robot's own
    retired: bool
    offer: Offer
    tiles: list[Tile]
    written: list[int]  # for each of those

    @classmethod
    def of(
        cls, via: str | None, retired: bool, offer: Offer, layer: Layer, log: TileLog, now: int
    ) -> StoredLayer:
        tiles = [Tile(key, now - entry.stamp, entry.packed) for key, entry in log.entries.items()]
        written = [layer.written(tile.key) for tile in tiles]
        return cls(via, retired, offer._replace(serial=0), tiles, written)

    def load(self, saved: int, into: RemoteLayer | None = None) -> RemoteLayer:
        """`saved` is the time of the checkpoint."""
        layer = into or RemoteLayer("", self.offer, TileLog(0))
        layer.retired, layer.last_reading = self.retired, max(saved - self.offer.idle, NEVER)
        for (key, age, packed), written in zip(self.tiles, self.written, strict=True):
            layer.write(key, packed, max(saved - age, NEVER), written)
        return layer


def encode_layers(layers: Iterable[StoredLayer]) -> tuple[list[dict[str, Any]], bytes, list[int]]:
    """A note on each layer, all their packets, and all their tiles' times."""
    notes, data, written = [], [], []
    for layer in layers:
        batches: list[list[Tile]] = []
        room = 0
        for tile in layer.tiles:
            size = len(tile.packed) + packets.TILE_OVERHEAD
            if size > room or len(batches[-1]) == MAX_TILES:
                batches.append([])
                room = _ROOM
            batches[-1].append(tile)
            room -= size
        said = (Packet(Header(0, 0, NOWHERE), 0, [Delivery(layer.offer, tiles=b)]) for b in batches)
        own = [packets.encode(_CHANNEL, packet) for packet in said]
        notes.append({"via": layer.via, "retired": layer.retired, "packets": list(map(len, own))})
        data += own
        written += layer.written
    return notes, b"".join(data), written


def decode_layers(
    notes: Sequence[dict[str, Any]], data: memoryview, written: np.ndarray | None
) -> list[StoredLayer]:
    """Without `written`, every tile counts as written at time zero."""
    layers, times = [], iter(() if written is None else written.clip(NEVER, -NEVER).tolist())
    for note in notes:
        deliveries = []
        for size in note["packets"]:
            deliveries += packets.decode(_CHANNEL, data[:size]).deliveries
            data = data[size:]
        if tiles := [tile for delivery in deliveries for tile in delivery.tiles]:
            via, offer = None if note["via"] is None else str(note["via"]), deliveries[0].offer
            when = [next(times, 0) for _ in tiles]
            layers.append(StoredLayer(via, bool(note["retired"]), offer, tiles, when))
    return layers
