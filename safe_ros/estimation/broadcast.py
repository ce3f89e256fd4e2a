"""What robots tell their neighbours each round, and how a listener is wired to hear it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safe_ros.estimation.overlaps import Overlaps
from safe_ros.grid.window import Packing, Window

UNKNOWN = 255  # hops: no sensor has vouched for this cell
FAR = 32  # hops: a cell whose count climbs to this has lost its last sensor
ORPHAN = FAR + 1  # hops: it lost its sensor while nobody was distrusted, so it is kept
GROUP_SLOTS = 512
CREDIT_LEVELS = 4

BALLOT = np.dtype(
    [
        ("noise", "<f4"),  # the variance of one reading, from the sensor's own scatter
        ("samples", "<f4"),  # behind that variance
        ("variance", "<f4"),  # of the evidence
        ("largest_group", "<f4"),  # of robots that agree with one another, in this area
        ("credit", "<f4", (CREDIT_LEVELS,)),  # the weighted share of neighbours that agree with it
        ("outvoted", "u1"),
        ("suspect", "u1"),
        ("purge", "u1"),  # rounds left in which to drop cells that nobody vouches for
    ]
)


class Testimony(NamedTuple):
    """What `safe_plus` adds to a broadcast, so that neighbours can screen one another."""

    evidence: np.ndarray  # (streams,) what the sensor alone says; NaN where it says nothing
    members: np.ndarray  # (robots * GROUP_SLOTS,) hops to the robots that agree with it
    ballots: np.ndarray  # (robots,) of BALLOT


class Broadcast(NamedTuple):
    """The messages of one robot, or of several laid end to end."""

    x: np.ndarray  # (cells,) the estimate; NaN where there is none
    hops: np.ndarray  # (cells,) links to the nearest sensor of each cell
    testimony: Testimony | None = None


def joined(broadcasts: Sequence[Broadcast]) -> Broadcast:
    """Several broadcasts as one."""

    x, hops, testimonies = zip(*broadcasts, strict=True)
    testimony = None
    if testimonies[0]:
        testimony = Testimony(*map(np.concatenate, zip(*testimonies, strict=True)))
    return Broadcast(np.concatenate(x), np.concatenate(hops), testimony)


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
