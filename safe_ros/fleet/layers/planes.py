"""A tile's labels and stamps as planes of bytes, in which they are sent and stored.

Where a stamp cannot be exact, a wall's is never too early and a floor's is never too late. So
rounding may keep an obstacle that has gone, but clears none that is there.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import DEEP, HELD, NEAR, RECENT, SEEN, WALL
from safe_ros.grid.tiles import TILE
from safe_ros.records import Impossible

PLANE = TILE * TILE
MAX_PLANES = 3
EXACT = 2**15  # seconds; a greater age goes in steps of 0.03%, so that 16 bits reach any
AGES = np.append(np.arange(EXACT), np.geomspace(EXACT, -NEVER, EXACT).round()).astype(np.int32)


def _plausible(label: int) -> int:
    """The nearest label that an honest sensor could give."""
    if not label & SEEN:
        return label & NEAR
    if label & WALL:
        return (label | NEAR | RECENT * bool(label & HELD)) & ~DEEP
    return label & ~HELD & ~(DEEP if label & NEAR else 0)


LABELS = bytes(map(_plausible, range(256)))  # for each byte of the first plane


def pack(planes: bytes) -> bytes:
    squeezer = zlib.compressobj(3, wbits=-12, memLevel=5)  # small tables, as tiles are small
    return squeezer.compress(planes) + squeezer.flush()


@functools.lru_cache(maxsize=4096)
def unpack(packed: bytes) -> bytes:
    """Raises `ValueError` unless those are whole planes, and not too many."""
    inflater = zlib.decompressobj(wbits=-15)
    try:
        planes = inflater.decompress(packed, MAX_PLANES * PLANE + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from error
    if not planes or len(planes) % PLANE or not inflater.eof or inflater.unused_data:
        raise Impossible
    return planes


Packed = Annotated[bytes, unpack]  # as a record has them


def to_planes(labels: np.ndarray, stamps: np.ndarray) -> Iterator[tuple[bytes, int]]:
    """Each tile of a stack, and the time from which its ages count back: its newest stamp."""
    dated = labels & (WALL | DEEP) != 0
    newest = ((stamps - NEVER) * dated).max(axis=(1, 2), keepdims=True, initial=0) + NEVER
    ages = (newest - stamps) * dated
    if ages.max(initial=0) >= EXACT:
        rounded = ages >= EXACT
        up = labels[rounded] & DEEP != 0
        ages[rounded] = np.searchsorted(AGES, ages[rounded] - up, "right") - 1 + up
        ages = ages.clip(max=len(AGES) - 1)
    planes = np.stack([labels, ages.astype(np.uint8), (ages >> 8).astype(np.uint8)], axis=1)
    return zip((tile.tobytes() for tile in planes), newest.ravel().tolist(), strict=True)


def age_codes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From the second and third plane, each cell's place in `AGES`."""
    return low + 256 * high.astype(np.int32)


def seen_during(labels: np.ndarray, stamps: np.ndarray, since: int, until: int) -> np.ndarray:
    """The cells of a stack that were last seen after the one time and up to the other.

    Floor beside walls is sent with no stamp, so unless RECENT it goes with the rest of its tile.
    """
    dated = labels & (WALL | DEEP) != 0
    during = (labels & SEEN != 0) & (stamps > since) & (stamps <= until)
    return during | (during.any(axis=(1, 2), keepdims=True) & ~dated & (labels & RECENT == 0))
