"""The bytes on an `estimate` topic: the header of every message, and whole-window snapshots.

`docs/formats.md` gives the layout. Decoding trusts nothing, and raises `BadMessage`.
"""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

import numpy as np

from safe_ros.estimation.broadcast import (
    BALLOT,
    FAR,
    GROUP_SLOTS,
    UNKNOWN,
    Broadcast,
    Footprint,
    Testimony,
)
from safe_ros.estimation.mapper import METHODS
from safe_ros.estimation.window import Window
from safe_ros.sensors.grid import Grid

MAGIC, VERSION = b"SAFE", 1
SNAPSHOT, TILES = 0, 1
MOST_CELLS = 50_000_000
LAST_ROUND = 2**31
LARGEST_VALUE = 1e7

_HEADER = struct.Struct("<4sBBBxIfIH4i")
_VIEW = struct.Struct("<4i")
_BALLOT = struct.Struct("<5f3B")


class BadMessage(Exception):
    """Its text is one of a few fixed reasons, under which it is counted in the diagnostics."""


class Channel(NamedTuple):
    """What two robots must have in common for their estimates to mean the same."""

    kind: int
    method: int
    frame: int
    resolution: float

    @classmethod
    def of(cls, kind: int, method: str, frame: str, grid: Grid) -> Channel:
        placement = frame.encode() + struct.pack("<3dq", *grid.origin, grid.rows)
        resolution = float(np.float32(grid.resolution))
        return cls(kind, METHODS.index(method), zlib.crc32(placement), resolution)

    @property
    def screened(self) -> bool:
        return METHODS[self.method] == "safe_plus"


class Header(NamedTuple):
    round: int
    part: int  # a round of tiles takes several messages
    interest: Window


def encode_header(channel: Channel, header: Header) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, *channel, header.round, header.part, *header.interest)


def decode_header(channel: Channel, data: memoryview) -> tuple[Header, memoryview]:
    """The header, and the rest of the message."""
    if len(data) < 5 or data[:4] != MAGIC:
        raise BadMessage("not an estimate")
    if data[4] != VERSION:
        raise BadMessage("unknown version")
    if len(data) < _HEADER.size:
        raise BadMessage("wrong length")
    _, _, kind, method, frame, resolution, round_, part, *place = _HEADER.unpack_from(data)
    if (kind, method) != channel[:2]:
        raise BadMessage("another estimator")
    if resolution != channel.resolution:
        raise BadMessage("another resolution")
    if frame != channel.frame:
        raise BadMessage("another frame")
    if round_ > LAST_ROUND:
        raise BadMessage("future round")
    interest = Window(*place)
    if min(interest.shape) < 0 or interest.size > MOST_CELLS:
        raise BadMessage("impossible region")
    return Header(round_, part, interest), data[_HEADER.size :]


def encode_vote(testimony: Testimony) -> bytes:
    return testimony.ballots.tobytes() + testimony.members.tobytes()


VOTE_BYTES = BALLOT.itemsize + GROUP_SLOTS


def decode_vote(data: bytes | memoryview) -> tuple[np.ndarray, np.ndarray]:
    """The members and the ballot."""
    noise, samples, variance, group, agreement, _, _, purge = _BALLOT.unpack_from(data)
    statistics = 0 <= noise < 1e30 and 0 <= samples < 1e30 and 0 <= variance < 1e30
    if not (statistics and 0 <= group < 1e4 and 0 <= agreement <= 1 and purge <= 4 * FAR):
        raise BadMessage("bad values")
    members = np.frombuffer(data, np.uint8, GROUP_SLOTS, BALLOT.itemsize)
    return members, np.frombuffer(data, BALLOT, 1)


class Snapshot(NamedTuple):
    round: int
    footprint: Footprint
    broadcast: Broadcast


def encode_snapshot(channel: Channel, snapshot: Snapshot) -> bytes:
    round_, (interest, view), (x, hops, testimony) = snapshot
    parts = [encode_header(channel, Header(round_, 0, interest)), _VIEW.pack(*view), x.tobytes()]
    if testimony:
        parts += [testimony.evidence.tobytes(), encode_vote(testimony)]
    return b"".join([*parts, hops.tobytes()])


def decode_snapshot(channel: Channel, data: memoryview) -> Snapshot:
    (round_, _, interest), body = decode_header(channel, data)
    if len(body) < _VIEW.size:
        raise BadMessage("wrong length")
    view, cells = Window(*_VIEW.unpack_from(body)), interest.size
    if min(view.shape) < 1 or view.size > cells:
        raise BadMessage("impossible region")
    floats = cells + view.size * channel.screened
    votes_at = _VIEW.size + 4 * floats
    if len(body) != votes_at + VOTE_BYTES * channel.screened + cells:
        raise BadMessage("wrong length")

    values = np.frombuffer(body, "<f4", floats, _VIEW.size)
    x, hops = values[:cells], np.frombuffer(body, np.uint8, cells, len(body) - cells)
    if not np.abs(values).max() <= LARGEST_VALUE:
        # NaN stands for "unknown", but only where the hop counts say the same.
        if (np.abs(values) > LARGEST_VALUE).any() or (np.isnan(x) & (hops != UNKNOWN)).any():
            raise BadMessage("bad values")
    testimony = (
        Testimony(values[cells:], *decode_vote(body[votes_at:])) if channel.screened else None
    )
    return Snapshot(round_, Footprint(interest, view), Broadcast(x, hops, testimony))
