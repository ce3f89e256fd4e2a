"""What cameras tell their neighbours each round."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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
