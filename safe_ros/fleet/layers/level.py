"""The storey on which a layer was drawn. Its sensor may since have climbed, or taken the lift."""

from __future__ import annotations

from typing import NamedTuple

from safe_ros.fleet.intake.band import STOREY
from safe_ros.fleet.intake.observation import Observation


class Level(NamedTuple):
    outside_band: bool  # its robot has always stood above the height band, or far below
    low: float  # z, in metres
    high: float

    def is_possible(self) -> bool:
        return self.low <= self.high

    @classmethod
    def of(cls, seen: Observation) -> Level | None:
        return cls(seen.outside_band, seen.heights.low, seen.heights.low) if seen.heights else None


def joined(old: Level | None, new: Level | None) -> Level | None:
    """Within the band the first level stands, or a lift would lead to another storey by steps.

    Outside it, a slope cannot be told from a lift, so a layer belongs to each height it has had.
    """
    if not (old and new and old.outside_band):
        return old or new
    return Level(new.outside_band, min(old.low, new.low), max(old.high, new.high))


def are_apart(a: Level | None, b: Level | None) -> bool:
    """Within the band there is one storey, however tall a mast may be."""
    if not (a and b and (a.outside_band or b.outside_band)):
        return False
    return max(a.low - b.high, b.low - a.high) > STOREY
