"""What one occupancy sensor says of the ground, in the form in which sensors are compared."""

from __future__ import annotations

import enum
from collections.abc import Sequence, Set
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from safe_ros.fleet.intake.observation import FLOOR_VIEW, Heights
from safe_ros.fleet.layers.level import Level
from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.grid.tiles import Key

# The bits of a cell's label.
SEEN = 1
WALL = 2
NEAR = 4  # a wall lies within the clearing radius
DEEP = 8  # free for that far all round, so that a wall here would have been seen
RECENT = 16  # seen in the sensor's latest readings, on which it is judged
HELD = 32  # a wall that the sensor is looking at
FADED = 64  # a wall not seen for longer than the robot's `memory`
FAINT = 128  # a single hit, a camera's shadow, or floor that was seen only from high above
SHAPE = SEEN | WALL | NEAR | DEEP | FAINT  # the bits that do not change with time alone

HELD_SECONDS = 2  # for which a wall stays HELD, so that a few scans may miss it
LEVEL = 0.06  # metres by which two heights may differ and still be one, as on an uneven floor
MAX_RADIUS = 96  # cells, as labelling costs its square

_VALUES = np.array([np.nan, FREE, OCCUPIED, OCCUPIED] * 64, np.float32)  # by the two lowest bits


class Kind(enum.IntEnum):
    READINGS = 0  # each cell has the time at which it was last seen
    MAP = 1  # a SLAM map, all of which stands until the next one comes
    UNDATED = 2  # from a checkpoint that does not say who saw it, when, or at what height
    ESTIMATE = 3  # no sensor's word but a robot's conclusion, as `safe` and `cirfe` send


class Profile(NamedTuple):
    kind: Kind
    heights: Heights | None = None
    erratic: bool = False  # it keeps finding walls where it has just seen open floor
    level: Level | None = None  # where it was drawn; `heights` follow the sensor

    @property
    def has_shadows(self) -> bool:
        """Whether it is a camera's, whose FAINT walls may be floor that an obstacle hides."""
        return self.heights == FLOOR_VIEW


class Layer(Protocol):
    """Tiles are in the frame, and times in whole seconds on the clock, of the robot that asks."""

    last_reading: int

    @property
    def profile(self) -> Profile: ...

    @property
    def version(self) -> int:
        """Changes whenever a label does."""

    @property
    def keys(self) -> Set[Key]: ...

    @property
    def recent(self) -> Set[Key]:
        """The tiles that have a RECENT cell."""

    @property
    def changed(self) -> Set[Key]:
        """The tiles that have changed in this round."""

    @property
    def restamped(self) -> Set[Key]:
        """Others that were seen again in this round, and so have new stamps."""

    def labels(self, keys: Sequence[Key]) -> np.ndarray: ...

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        """When each WALL or DEEP cell was last seen to be so."""

    def written(self, key: Key) -> int:
        """The time at which that tile last changed."""


def where(condition: Any, bits: int) -> np.ndarray:
    """Those bits where the condition holds, and otherwise zero. Quicker than `np.where`."""
    return condition.view(np.uint8) * np.uint8(bits)


def last_seen(layer: Layer, labels: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Of some of its walls. One that is HELD is seen again before its stamp is sent again."""
    return np.where(labels & HELD, layer.last_reading + HELD_SECONDS, stamps)


def values_of(labels: np.ndarray) -> np.ndarray:
    """Free, occupied or NaN."""
    if not labels.size:
        return np.empty(labels.shape, np.float32)
    return cv2.LUT(labels.reshape(len(labels), -1), _VALUES).reshape(labels.shape)


def clearing_radius(slack: float, resolution: float) -> int:
    """Cells by which two honest sensors may put a wall apart: `slack` each, heading and noise."""
    return min(max(1, round((2 * slack + 0.1) / resolution)), MAX_RADIUS)


def could_see(looker: Profile, holder: Profile) -> bool | None:
    """Whether one sensor would have seen the other's obstacles. None if that is not known."""
    if Kind.UNDATED in (looker.kind, holder.kind):
        return True
    looks, held = looker.heights, holder.heights
    if looks is None or held is None:
        return None
    if looks.throughout:
        return looks.low - LEVEL <= held.low and held.high <= looks.high + LEVEL
    return max(abs(looks.high - held.low), abs(held.high - looks.low)) <= LEVEL


def passes_under(looker: Profile, holder: Profile) -> bool:
    """Whether it looks no higher than the other. Most obstacles reach down to the floor."""
    looks, held = looker.heights, holder.heights
    if looks is None or held is None:
        return False
    return (looks.low if looks.throughout else looks.high) <= held.low + 2 * LEVEL
