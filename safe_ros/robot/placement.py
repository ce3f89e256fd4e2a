"""Where the other robots' layers lie in this robot's frame.

Every robot sends its evidence in its own frame, and each listener places it for itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from safe_ros.grid.tiles import Key
from safe_ros.robot.mirror import Mirror
from safe_ros.trust.testimony import Testimony


class Placed(NamedTuple):
    mirror: Mirror
    testimony: Testimony  # the mirror, in this robot's frame; the same object while that holds
    changed: set[Key]  # the tiles of `testimony` that have changed since the last round


class Placement:
    """For a team that shares one frame. A layer that is left out neither judges nor is judged."""

    def __init__(self) -> None:
        self.frame: tuple[float, float, float] | None = (0.0, 0.0, 0.0)
        self.warnings: tuple[str, ...] = ()

    def place(self, mirrors: Iterable[Mirror]) -> list[Placed]:
        placed = []
        for mirror in mirrors:
            placed.append(Placed(mirror, mirror, mirror.changed))
            mirror.changed = set()
        return placed
