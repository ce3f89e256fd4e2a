"""The bytes on an `estimate` topic: the header that all messages begin with.

`docs/formats.md` gives the layout. Decoding trusts nothing, and raises `BadMessage`.
"""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

import numpy as np

from safe_ros.grid.field_map import Grid

MAGIC, VERSION = b"SAFE", 5  # a team runs one release, so raise this with any change of layout
ANOTHER_RELEASE = "unknown version"
SNAPSHOT, TILES = 0, 1
METHODS = ("safe", "cirfe", "safe_plus")  # the estimators, by their numbers in a header
MAX_VALUE = 1e7

_HEADER = struct.Struct("<4sBBBxIf")
HEADER_BYTES = _HEADER.size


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

    def header(self) -> bytes:
        return _HEADER.pack(MAGIC, VERSION, *self)

    def body_of(self, data: memoryview) -> memoryview:
        """What follows the header, if that is this channel's."""
        if len(data) < 5 or data[:4] != MAGIC:
            raise BadMessage("not an estimate")
        if data[4] != VERSION:
            raise BadMessage(ANOTHER_RELEASE)
        if len(data) < HEADER_BYTES:
            raise BadMessage("wrong length")
        _, _, kind, method, frame, resolution = _HEADER.unpack_from(data)
        if (kind, method) != self[:2]:
            raise BadMessage("another estimator")
        if resolution != self.resolution:
            raise BadMessage("another resolution")
        if frame != self.frame:
            raise BadMessage("another frame")
        return data[HEADER_BYTES:]
