"""What each camera covers, and which cells a listener shares with those that it hears."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safe_ros.field.cameras.broadcast import GROUP_SLOTS
from safe_ros.field.overlaps import Overlaps
from safe_ros.grid.window import Packing, Window


class Footprint(NamedTuple):
    """The cells that a robot estimates, and the part of them that its sensor covers."""

    interest: Window
    view: Window


def packings(footprints: Sequence[Footprint]) -> tuple[Packing, Packing]:
    """How these robots' cells are packed, and how their streams are."""
    return Packing([f.interest for f in footprints]), Packing([f.view for f in footprints])


@dataclass(frozen=True)
class Wiring:
    """Directed links from speakers to listeners, and what each pair has in common."""

    listener: np.ndarray
    speaker: np.ndarray
    cells: Overlaps
    views: Overlaps
    slots: Overlaps

    @classmethod
    def of(
        cls,
        listeners: Sequence[Footprint],
        speakers: Sequence[Footprint],
        listener: np.ndarray,
        speaker: np.ndarray,
    ) -> Wiring:
        table = Window(0, 0, 1, GROUP_SLOTS)
        mine = *packings(listeners), Packing([table] * len(listeners))
        theirs = *packings(speakers), Packing([table] * len(speakers))
        shared = (
            Overlaps.of_windows(a, b, listener, speaker) for a, b in zip(mine, theirs, strict=True)
        )
        return cls(listener, speaker, *shared)
