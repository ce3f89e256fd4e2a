"""What a robot saves: the whole of `state.msgpack` in a checkpoint of version 3.

Users' files hold these records, and those that they name. So a field is never removed or moved,
and a new one goes at the end, with a default. Times are on the saving robot's clock.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from safe_ros.fleet.layers.clock import OwnTime, SavedClock
from safe_ros.fleet.layers.layer import Profile
from safe_ros.fleet.layers.planes import PLANE, Packed
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.dating import Span
from safe_ros.fleet.sync.receipts import Area
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.field_map import MAX_COORDINATE, MAX_RECTANGLE
from safe_ros.grid.tiles import Key, TileKey
from safe_ros.records import Count, Name
from safe_ros.settings.robot import MAX_SENSORS

MAX_RELAPSES = 5  # each doubles the time for which a sensor must agree, to be trusted again

Metres = Annotated[float, lambda metres: abs(metres) < 10 * MAX_COORDINATE]
Length = Annotated[float, lambda metres: 0 <= metres < 10 * MAX_COORDINATE]
Place = tuple[Metres, Metres]


class SavedTile(NamedTuple):
    key: TileKey
    packed: Packed
    stamp: OwnTime  # from which its cells' ages count back
    mask: Packed | None
    written: OwnTime


class SavedLayer(NamedTuple):
    id: LayerId
    profile: Profile
    revision: Count
    last_reading: OwnTime
    tiles: tuple[SavedTile, ...]
    # Of a copy. By default, it is one that this robot has made itself.
    via: str = ""
    hops: Count = 1
    retired: bool = False
    flagged: bool = False
    partial: bool = False
    complete: bool = True
    resumes: tuple[Name, Count] | None = None
    log: Name = 0  # its sender's numbering of the tiles
    # Of a sensor's own layer: each cell's count of hits, as int8.
    scores: bytes = b""

    def is_possible(self) -> bool:
        keys = {tile.key for tile in self.tiles}
        whole = len(keys) == len(self.tiles) and len(self.scores) in (0, len(keys) * PLANE)
        return whole and not self.id.provisional


class SavedNeighbour(NamedTuple):
    epoch: Name | None = None
    spans: tuple[Span, ...] = ()
    lies: tuple[tuple[OwnTime, OwnTime], ...] = ()


class SavedVerdict(NamedTuple):
    """The fields of a `TrustStatus` that outlast a restart."""

    valid_until: OwnTime
    lying: bool = False
    why: str = ""
    self_flagged: bool = False
    admitted: bool = False
    confirmed: bool = False
    relapses: Annotated[int, range(MAX_RELAPSES + 1)] = 0
    epoch: int = -1


class Group(NamedTuple):
    """Layers that share a frame. A relayed copy is a group apart, as it may be forged."""

    via: str
    origin: int
    epoch: int


class SavedMatch(NamedTuple):
    """A `Match`, by which the robot has placed one group's map in another's."""

    between: tuple[Group, Group]
    frame: tuple[Metres, Metres, Metres]
    evidence: tuple[Length, Length, Length]
    anchors: tuple[Place, Place, Place, Place]


class Saved(NamedTuple):
    clock: SavedClock
    interest: Area
    cropped_at: Count = 0
    neighbours: Mapping[str, SavedNeighbour] = {}
    tombstones: Mapping[str, tuple[Tombstone, ...]] = {}
    not_told: tuple[str, ...] = ()  # of a reset
    reset_at: Count = 0  # the generation that began with it
    # The rest is `safe_plus`'s alone.
    has_layers: bool = False
    own: tuple[SavedLayer, ...] = ()
    copies: tuple[SavedLayer, ...] = ()
    sensors: Mapping[str, Annotated[int, range(MAX_SENSORS)]] = {}
    verdicts: Mapping[str, SavedVerdict] = {}
    matches: tuple[SavedMatch, ...] = ()

    def is_possible(self) -> bool:
        return self.interest.size <= MAX_RECTANGLE


class Estimate(NamedTuple):
    """The map as `safe` keeps it. Every checkpoint has it, so that any estimator can resume."""

    keys: list[Key]
    planes: dict[str, np.ndarray]  # x, mean, count and age, as stacks of those tiles
