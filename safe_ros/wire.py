"""The bytes on an `estimate` topic: what all messages have in common.

`docs/formats.md` gives the layout. Decoding trusts nothing, and raises `BadMessage`.
"""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

import numpy as np

from safe_ros.grid.field_map import MAX_RECTANGLE, Grid
from safe_ros.grid.window import Window

MAGIC, VERSION = b"SAFE", 4  # a team runs one release, so raise this with any change of layout
ANOTHER_RELEASE = "unknown version"
SNAPSHOT, TILES = 0, 1
METHODS = ("safe", "cirfe", "safe_plus")  # the estimators, by their numbers in a header
LAST_ROUND = 2**31
MAX_VALUE = 1e7

_HEADER = struct.Struct("<4sBBBxIfII4i")
HEADER_BYTES = _HEADER.size
ROUND_BYTES = slice(16, 20)


class BadMessage(Exception):
    """Its text is one of a few fixed reasons, under which it is counted in the diagnostics."""


class Channel(NamedTuple):
    """What two robots must have in common for their estimates to mean the same."""

    kind: int
    method: int
    frame: int
    resolution: float
    version: int = VERSION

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
    *agreed, version = channel
    return _HEADER.pack(MAGIC, version, *agreed, header.round, header.part, *header.interest)


def decode_header(channel: Channel, data: memoryview) -> tuple[Header, memoryview]:
    """The header, and the rest of the message."""
    if len(data) < 5 or data[:4] != MAGIC:
        raise BadMessage("not an estimate")
    if data[4] != channel.version:
        raise BadMessage(ANOTHER_RELEASE)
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
    if min(interest.shape) < 0 or interest.size > MAX_RECTANGLE:
        raise BadMessage("impossible region")
    return Header(round_, part, interest), data[_HEADER.size :]
