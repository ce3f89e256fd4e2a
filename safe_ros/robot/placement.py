"""Where the other robots' layers lie in this robot's frame.

Every robot sends its evidence in its own frame, and each listener places it for itself.
A layer that is left out neither judges nor is judged.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from safe_ros.grid.tiles import Key
from safe_ros.layers.layer import Layer
from safe_ros.sync.remote import RemoteLayer


class Placed(NamedTuple):
    mirror: RemoteLayer
    testimony: Layer  # the mirror, in this robot's frame; the same object while that holds
    changed: set[Key]  # the tiles of `testimony` that have changed since the last round


class Stance(NamedTuple):
    """What a robot that has to find the others' frames knows as a round begins."""

    seconds: float
    round: int
    layers: Sequence[Layer]  # its own
    distrusted: Collection[str]  # which may include itself
    contradicted: Collection[str]
    leaders: Mapping[str, str]  # whose frame each neighbour takes as the team's


def as_they_lie(mirrors: Iterable[RemoteLayer]) -> list[Placed]:
    """For a team that shares one frame. `own_frames` serves the others."""
    placed = []
    for mirror in mirrors:
        placed.append(Placed(mirror, mirror, mirror.changed))
        mirror.changed = set()
    return placed
