"""A large map over a thin, lossy link: small packets of compressed tiles, the changed ones first.

Each packet stands alone, so a lost one costs only its own tiles, and those come round again.
"""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

import numpy as np

from safe_ros.estimation.broadcast import (
    BALLOT,
    GROUP_SLOTS,
    ORPHAN,
    UNKNOWN,
    Broadcast,
    Testimony,
)
from safe_ros.grid.window import NOWHERE, Window, reframed
from safe_ros.protocol.wire import (
    VOTE_BYTES,
    BadMessage,
    Channel,
    Header,
    decode_header,
    decode_vote,
    encode_header,
    encode_vote,
)
from safe_ros.robot.roaming import TILE

PACKET_BYTES = 1200  # under one Ethernet frame, with DDS's own headers
PACKET_OVERHEAD = 160  # Ethernet, IP, UDP and RTPS, which count against the budget too
LARGEST_PACKET = 8192
MOST_TILES = 64  # in a packet
MOST_PARTS = 2000  # packets in a round
# In case it was lost, a tile is sent again after pauses that grow from one round to this many.
REFRESH = 25
BACK_OFF = 1.3
NOTICEABLE = 3  # field units
NO_EVIDENCE = 3
_BLANK = (0, UNKNOWN, NO_EVIDENCE)  # a tile's three planes are value, hops and evidence
_TILE_BYTES = 3 * TILE * TILE
_PLACE, _LENGTH = struct.Struct("<2i"), struct.Struct("<H")


def _packed(raw: bytes) -> bytes:
    squeezed = zlib.compress(raw, 6)
    return _LENGTH.pack(len(squeezed)) + squeezed


def _unpacked(body: memoryview, size: int) -> tuple[bytes, memoryview]:
    try:
        end = _LENGTH.size + _LENGTH.unpack_from(body)[0]
        inflater = zlib.decompressobj()
        raw = inflater.decompress(body[_LENGTH.size : end], size + 1)
    except (struct.error, zlib.error) as error:
        raise BadMessage("bad encoding") from error
    if len(raw) != size or not inflater.eof or end > len(body):
        raise BadMessage("wrong length")
    return raw, body[end:]


class TileSender:
    """Turns a robot's broadcast into at most `budget` bytes of packets a round."""

    def __init__(self, channel: Channel, budget: int) -> None:
        self._channel, self._budget = channel, budget
        self._window = self._tiles = NOWHERE
        self._sent = [np.empty((0, 0), np.uint8)] * 3
        self._waited = self._pause = np.empty((0, 0))
        self._credit = 0

    def resend_all(self) -> None:
        self._waited += REFRESH

    def packets(self, round_: int, interest: Window, broadcast: Broadcast) -> list[bytes]:
        self._follow(interest.aligned(TILE))
        planes = self._planes(interest, broadcast)
        self._pause[self._changed(planes)] = 1
        self._waited += 1
        # Waiting raises any tile's turn, so a busy corner cannot starve the rest.
        urgency = (self._waited / np.floor(self._pause)).ravel()
        due = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency >= 1)]

        vote = _packed(encode_vote(broadcast.testimony)) if broadcast.testimony else b""
        packets: list[list[bytes]] = []

        def start_packet() -> None:
            packets.append(
                [encode_header(self._channel, Header(round_, len(packets), interest)) + vote]
            )
            self._credit -= len(packets[-1][0]) + PACKET_OVERHEAD

        self._credit = min(self._credit, 0) + self._budget
        start_packet()  # even without tiles, it says that this robot is alive
        for tile in due.tolist():
            if self._credit <= 0 or len(packets) == MOST_PARTS:
                break
            entry = self._take(planes, *divmod(tile, self._tiles.cols))
            size, tiles = sum(map(len, packets[-1])), len(packets[-1]) - 1
            if tiles == MOST_TILES or (tiles and size + len(entry) > PACKET_BYTES):
                start_packet()
            packets[-1].append(entry)
            self._credit -= len(entry)
        return [b"".join(parts) for parts in packets]

    def _follow(self, window: Window) -> None:
        if window != self._window:
            tiles = Window(*(cells // TILE for cells in window))
            self._sent = [
                reframed(plane, self._window, window, blank)
                for plane, blank in zip(self._sent, _BLANK, strict=True)
            ]
            self._waited = reframed(self._waited, self._tiles, tiles, 0)
            self._pause = reframed(self._pause, self._tiles, tiles, REFRESH)
            self._window, self._tiles = window, tiles

    def _planes(self, interest: Window, broadcast: Broadcast) -> list[np.ndarray]:
        x, hops, testimony = broadcast
        value = (np.fmax(x, 0).clip(max=255) + 0.5).astype(np.uint8)
        evidence = np.full(len(x), NO_EVIDENCE, np.uint8)
        if testimony:
            evidence = np.fmin(testimony.evidence, NO_EVIDENCE).astype(np.uint8)
        return [
            reframed(plane, interest, self._window, blank)
            for plane, blank in zip((value, hops, evidence), _BLANK, strict=True)
        ]

    def _changed(self, planes: list[np.ndarray]) -> np.ndarray:
        (value, hops, evidence), (sent_value, sent_hops, sent_evidence) = planes, self._sent
        cells = np.maximum(value, sent_value) - np.minimum(value, sent_value) >= NOTICEABLE
        cells |= (hops != sent_hops) | (evidence != sent_evidence)
        rows, cols = self._tiles.shape
        strips = cells.reshape(rows, TILE, cols * TILE).any(axis=1)
        return strips.reshape(rows, cols, TILE).any(axis=2)

    def _take(self, planes: list[np.ndarray], row: int, col: int) -> bytes:
        self._waited[row, col] = 0
        self._pause[row, col] = min(BACK_OFF * self._pause[row, col], REFRESH)
        place = Window(row * TILE, col * TILE, TILE, TILE).within()
        for plane, sent in zip(planes, self._sent, strict=True):
            sent[place] = plane[place]
        raw = b"".join(plane[place].tobytes() for plane in planes)
        return _PLACE.pack(self._tiles.top + row, self._tiles.left + col) + _packed(raw)


class Packet(NamedTuple):
    header: Header
    vote: tuple[np.ndarray, np.ndarray] | None
    tiles: list[tuple[Window, np.ndarray]]


def decode_packet(channel: Channel, data: memoryview) -> Packet:
    header, body = decode_header(channel, data)
    if len(data) > LARGEST_PACKET:
        raise BadMessage("wrong length")
    vote = None
    if channel.screened:
        raw, body = _unpacked(body, VOTE_BYTES)
        vote = decode_vote(raw)
    tiles: list[tuple[Window, np.ndarray]] = []
    while len(body):
        if len(body) < _PLACE.size or len(tiles) == MOST_TILES:
            raise BadMessage("wrong length")
        row, col = _PLACE.unpack_from(body)
        raw, body = _unpacked(body[_PLACE.size :], _TILE_BYTES)
        window = Window(row * TILE, col * TILE, TILE, TILE)
        planes = np.frombuffer(raw, np.uint8).reshape(3, TILE, TILE)
        if not (window & header.interest).size:
            raise BadMessage("impossible region")
        if planes[2].max() > NO_EVIDENCE or np.any((planes[1] > ORPHAN) & (planes[1] != UNKNOWN)):
            raise BadMessage("bad values")
        tiles.append((window, planes))
    return Packet(header, vote, tiles)


class Mirrors:
    """What each neighbour last said about *this* robot's window, whatever the size of its own."""

    def __init__(self, neighbours: int) -> None:
        self._window = NOWHERE
        self._x = self._evidence = np.empty((neighbours, 0, 0), np.float32)
        self._hops = np.empty((neighbours, 0, 0), np.uint8)
        self._members = np.full((neighbours, GROUP_SLOTS), UNKNOWN, np.uint8)
        self._ballots = np.zeros(neighbours, BALLOT)

    def follow(self, window: Window) -> None:
        def moved(stack: np.ndarray, blank: float) -> np.ndarray:
            images = [reframed(image, self._window, window, blank) for image in stack]
            return np.array(images, stack.dtype).reshape(len(stack), *window.shape)

        if window != self._window:
            self._x, self._evidence = moved(self._x, np.nan), moved(self._evidence, np.nan)
            self._hops = moved(self._hops, UNKNOWN)
            self._window = window

    def take(self, neighbour: int, packet: Packet) -> None:
        if packet.vote:
            self._members[neighbour], self._ballots[neighbour : neighbour + 1] = packet.vote
        for window, planes in packet.tiles:
            shared = window & self._window
            if shared.size:
                value, hops, evidence = (plane[shared.within(window)] for plane in planes)
                here = (neighbour, *shared.within(self._window))
                self._x[here] = np.where(hops == UNKNOWN, np.nan, value)
                self._hops[here] = hops
                self._evidence[here] = np.where(evidence == NO_EVIDENCE, np.nan, evidence)

    def forget(self, neighbour: int) -> None:
        self._x[neighbour] = self._evidence[neighbour] = np.nan
        self._hops[neighbour] = UNKNOWN

    def broadcast(self) -> Broadcast:
        testimony = Testimony(self._evidence.ravel(), self._members.ravel(), self._ballots)
        return Broadcast(self._x.ravel(), self._hops.ravel(), testimony)
