"""Version 1 of a real robot's `estimate` message, for neighbours that run release 0.1.

Nothing in it is acknowledged, so every tile is repeated for ever, after pauses that grow.
"""

from __future__ import annotations

import heapq
import struct
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.estimation.broadcast import ORPHAN, UNKNOWN
from safe_ros.grid.tiles import TILE, Key, touches
from safe_ros.layers.planes import PLANE
from safe_ros.sync.packets import (
    MAX_PACKET_BYTES,
    MAX_PARTS,
    MAX_TILES,
    PACKET_BYTES,
    PACKET_OVERHEAD,
)
from safe_ros.wire import BadMessage, Channel, Header, decode_header, encode_header

CLEAR, NEAR_WALL, WALL, NO_EVIDENCE = range(4)  # in the third plane, after value and hops
PURGE = 128  # rounds; this and the pauses are as release 0.1 has them
SPARE_BYTE = 7  # of the header: 1 if the sender speaks version 2 as well
MAX_PAUSE, BACK_OFF = 25, 1.5  # rounds
_SLOTS = 512
_BALLOT, _PLACE, _LENGTH = struct.Struct("<8f3B"), struct.Struct("<2i"), struct.Struct("<H")


class Vote(NamedTuple):
    """All of a version 1 vote that this release sets. It reads none of it."""

    identity: int
    credit: float  # the share of neighbours that agree with the sender
    suspect: bool
    purge: int  # rounds left in which to drop cells that no sensor confirms
    group: float = 0  # the size of the largest group nearby


class Packet(NamedTuple):
    header: Header
    keys: list[Key]
    planes: np.ndarray  # (tiles, 3, TILE, TILE)


def encode_vote(vote: Vote) -> bytes:
    members = bytearray([UNKNOWN] * _SLOTS)
    members[vote.identity % _SLOTS] = 0
    ballot = _BALLOT.pack(
        0, 0, 0, vote.group, *[vote.credit] * 4, vote.suspect, vote.suspect, vote.purge
    )
    return squeezed(ballot + members)


def encode_tile(key: Key, planes: np.ndarray) -> bytes:
    return _PLACE.pack(*key) + squeezed(planes.tobytes())


def squeezed(raw: bytes) -> bytes:
    data = zlib.compress(raw, 3)
    return _LENGTH.pack(len(data)) + data


def _inflated(body: memoryview, size: int) -> tuple[bytes, memoryview]:
    try:
        end = _LENGTH.size + _LENGTH.unpack_from(body)[0]
        inflater = zlib.decompressobj()
        raw = inflater.decompress(body[_LENGTH.size : end], size + 1)
    except (struct.error, zlib.error) as error:
        raise BadMessage("bad encoding") from error
    if len(raw) != size or not inflater.eof or end > len(body):
        raise BadMessage("wrong length")
    return raw, body[end:]


def decode(channel: Channel, data: memoryview) -> Packet:
    header, body = decode_header(channel, data, (1,))
    if len(data) > MAX_PACKET_BYTES:
        raise BadMessage("wrong length")
    if channel.screened:
        vote, body = _inflated(body, _BALLOT.size + _SLOTS)
        *numbers, _, _, purge = _BALLOT.unpack_from(vote)
        if not all(0 <= number < 1e30 for number in numbers) or purge > PURGE:
            raise BadMessage("bad values")
    keys: list[Key] = []
    raws = []
    while len(body):
        if len(body) < _PLACE.size or len(keys) == MAX_TILES:
            raise BadMessage("wrong length")
        keys.append(_PLACE.unpack_from(body))
        raw, body = _inflated(body[_PLACE.size :], 3 * PLANE)
        raws.append(raw)
        if not touches(header.interest, keys[-1]):
            raise BadMessage("impossible region")
    planes = np.frombuffer(b"".join(raws), np.uint8).reshape(-1, 3, TILE, TILE)
    hops = planes[:, 1]
    if np.any(planes[:, 2] > NO_EVIDENCE) or np.any((hops > ORPHAN) & (hops != UNKNOWN)):
        raise BadMessage("bad values")
    return Packet(header, keys, planes)


class Sender:
    """`planes` gives the three planes of some tiles, as a `Packet` holds them."""

    def __init__(self, channel: Channel, planes: Callable[[Sequence[Key]], np.ndarray]) -> None:
        self._channel, self._planes = channel, planes
        self._clock = 0
        self._credit = 0.0
        self._due: dict[Key, tuple[float, float]] = {}  # the round, and the pause after it

    def changed(self, keys: Iterable[Key]) -> None:
        for key in keys:  # one that is overdue keeps its turn, so that a busy corner starves none
            self._due[key] = min(self._due.get(key, (self._clock,))[0], self._clock), 1

    def packets(self, header: Header, vote: Vote, budget: float) -> list[bytes]:
        self._clock += 1
        self._credit = min(self._credit, 0) + budget
        if self._credit <= 0:
            return []
        ballot = encode_vote(vote) if self._channel.screened else b""
        packets: list[list[bytes]] = []

        def start_packet() -> None:
            start = bytearray(encode_header(self._channel, header._replace(part=len(packets)), 1))
            start[SPARE_BYTE] = 1
            packets.append([bytes(start) + ballot])
            self._credit -= len(packets[-1][0]) + PACKET_OVERHEAD

        start_packet()
        due = (key for key, (when, _) in self._due.items() if when <= self._clock)
        keys = heapq.nsmallest(min(int(budget) // 50 + 1, MAX_PARTS), due, self._due.__getitem__)
        for key, planes in zip(keys, self._planes(keys), strict=True):
            if self._credit <= 0:
                break
            pause = self._due[key][1]
            self._due[key] = self._clock + pause, min(BACK_OFF * pause, MAX_PAUSE)
            if touches(header.interest, key):
                entry = encode_tile(key, planes)
                size, tiles = sum(map(len, packets[-1])), len(packets[-1]) - 1
                if tiles == MAX_TILES or (tiles and size + len(entry) > PACKET_BYTES):
                    start_packet()
                packets[-1].append(entry)
                self._credit -= len(entry)
        return [b"".join(parts) for parts in packets]
