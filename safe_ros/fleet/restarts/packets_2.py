"""A layer as a checkpoint of version 2 holds it: in the packets of that time, which are frozen.

After a header, a packet has sections, each with a type and a length. One of them has the layer's
offer, and then some of its tiles. All numbers are little-endian.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import DEEP, HELD, WALL, Kind, Profile
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.planes import PLANE, age_codes, pack, to_planes, unpack
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.saved import SavedLayer, SavedTile
from safe_ros.grid.tiles import TILE

_HEADER_BYTES = 44
_SECTION, _OFFER, _TILE = map(struct.Struct, ("<BH", "<IIBIIIBBB2hI8x", "<2iIH"))
_LEVEL = struct.Struct("<?2f")
_LAYER, _PART, _EXTENT = 0, 9, 10  # a part is laid out as a layer is
_FLAGGED, _ERRATIC, _HAS_HEIGHTS, _THROUGHOUT, _HAS_LEVEL = 1, 2, 4, 8, 32
_PARTIAL = 1  # in the second byte of an extent
_OLDEST = 2**16 - 1  # seconds, at which plain ages stop
# Some deep floor was marked as HELD.
_LABELS = bytes(b if b & WALL or not b & HELD else b & ~HELD | DEEP for b in range(256))


def layer_in(
    packets: Sequence[memoryview], now: int, written: Iterator[int], plain_ages: bool
) -> SavedLayer | None:
    """None if it has no tiles. `now` is the time of the checkpoint, and `written` of each tile."""
    layer, partial, tiles = None, False, []
    for kind, body in (section for packet in packets for section in _sections(packet)):
        if kind == _EXTENT:
            partial = bool(body[1] & _PARTIAL)
        elif kind in (_LAYER, _PART):
            layer, body = _offer(body, now)
            while len(body):
                row, col, age, size = _TILE.unpack_from(body)
                packed, body = bytes(body[_TILE.size :][:size]), body[_TILE.size + size :]
                content = _content(packed, max(now - age, NEVER), plain_ages)
                tiles.append(SavedTile((row, col), *content, None, next(written, 0)))
    if not (layer and tiles):
        return None
    return layer._replace(tiles=tuple(tiles), partial=partial, log=layer.log * (not plain_ages))


def _sections(packet: memoryview) -> Iterator[tuple[int, memoryview]]:
    rest = packet[_HEADER_BYTES:]
    while len(rest):
        kind, size = _SECTION.unpack_from(rest)
        yield kind, rest[_SECTION.size :][:size]
        rest = rest[_SECTION.size + size :]


def _offer(body: memoryview, now: int) -> tuple[SavedLayer, memoryview]:
    """And the rest of the section."""
    *name, log, _, revision, hops, kind, flags, low, high, idle = _OFFER.unpack_from(body)
    rest, heights, level = body[_OFFER.size :], None, None
    if flags & _HAS_HEIGHTS:
        heights = Heights(low / 100, high / 100, bool(flags & _THROUGHOUT))
        level = Level(False, heights.low, heights.low) if kind == Kind.READINGS else None
    if flags & _HAS_LEVEL:
        level, rest = Level(*_LEVEL.unpack_from(rest)), rest[_LEVEL.size :]
    profile = Profile(kind, heights, bool(flags & _ERRATIC), level)
    layer = SavedLayer(LayerId(*name), profile, revision, max(now - idle, NEVER), ())
    return layer._replace(hops=hops, flagged=bool(flags & _FLAGGED), log=log), rest


def _content(packed: bytes, stamp: int, plain_ages: bool) -> tuple[bytes, int]:
    planes = unpack(packed)
    planes = planes[:PLANE].translate(_LABELS) + planes[PLANE:]
    if plain_ages and len(planes) == 3 * PLANE:
        labels, *age_planes = np.frombuffer(planes, np.uint8).reshape(3, 1, TILE, TILE)
        ages = age_codes(*age_planes)
        too_old_to_tell = (ages == _OLDEST) & (labels & WALL == 0)
        stamps = np.where(too_old_to_tell, NEVER, (stamp - ages).clip(min=NEVER))
        ((planes, stamp),) = to_planes(labels, stamps)
    return pack(planes), stamp
