"""What cameras tell their neighbours each round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.field.broadcast import UNKNOWN
from safe_ros.grid.window import Packing

# hops: unknown, because its offers conflict. The values above it count the links to such a robot.
CONFLICT = UNKNOWN - 3
GROUP_SLOTS = 512
MAX_GROUP = 9999
CREDIT_LEVELS = 4
SUSPECT, UNSURE = 1, 2  # its camera is accused; it cannot tell which side is the majority

BALLOT = np.dtype(
    [
        ("noise", "<f4"),  # the variance of one reading, from the sensor's own scatter
        ("samples", "<f4"),  # behind that variance
        ("variance", "<f4"),  # of the evidence
        ("group", "<f4"),  # the size of its own, or else of the one that has outvoted it
        ("credit", "<f4", (CREDIT_LEVELS,)),  # the weighted share of neighbours that agree with it
        ("outvoted", "u1"),  # if it is, one more than the links that the news of that may still go
        ("doubt", "u1"),  # zero, SUSPECT, or UNSURE and more, by how large the contest is
        ("purge", "u1"),  # rounds left in which to drop cells that nobody confirms
    ]
)


class SensorReport(NamedTuple):
    """What `safe_plus` adds to a broadcast, so that neighbours can screen one another."""

    evidence: np.ndarray  # (streams,) what the sensor alone says; NaN where it says nothing
    members: np.ndarray  # (robots * GROUP_SLOTS,) hops to the robots that agree with it
    ballots: np.ndarray  # (robots,) of BALLOT


class Broadcast(NamedTuple):
    """The messages of one robot, or of several laid end to end."""

    x: np.ndarray  # (cells,) the estimate; NaN where there is none
    hops: np.ndarray  # (cells,) links to the nearest sensor of each cell
    report: SensorReport | None = None

    @property
    def parts(self) -> tuple[np.ndarray, ...]:
        return self.x, self.hops, *(self.report or ())

    def copy(self) -> Broadcast:
        x, hops, *report = (part.copy() for part in self.parts)
        return Broadcast(x, hops, SensorReport(*report) if report else None)

    def of(self, robot: int, cells: Packing, views: Packing) -> Broadcast:
        """One robot's share, as views."""
        report = self.report and SensorReport(
            self.report.evidence[views.span(robot)],
            self.report.members[robot * GROUP_SLOTS : (robot + 1) * GROUP_SLOTS],
            self.report.ballots[robot : robot + 1],
        )
        return Broadcast(self.x[cells.span(robot)], self.hops[cells.span(robot)], report)
