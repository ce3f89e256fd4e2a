"""One sensor's measurements, while they wait for their poses. Nodes and `replay` both use this."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from safe_ros.fleet.intake.locator import Locator, Placement
from safe_ros.fleet.intake.pose_watch import Correction, PoseWatch
from safe_ros.fleet.intake.poses import seconds
from safe_ros.fleet.intake.scan import sweep_seconds


@dataclass(eq=False)
class Measurement:
    message: Any
    arrived: Any  # in the terms of whoever added it
    sweep: float  # seconds after its stamp at which it lacks a second pose, if not zero
    placement: Placement | None = None
    correction: Correction | None = None

    @property
    def stamp(self) -> float:
        return seconds(self.message.header.stamp)


class Waiting:
    """`place` them whenever poses have come, and then `give_up` and `take`."""

    def __init__(self, locator: Locator) -> None:
        self.locator, self.watch = locator, PoseWatch()
        self.measurements: list[Measurement] = []

    def add(self, message: Any, arrived: Any) -> None:
        self.measurements.append(Measurement(message, arrived, sweep_seconds(message)))

    def check_clock(self, header: Any) -> None:
        """Call it with the newest measurement, once the poses that came with that are in."""
        if self.locator.kind != "local_map":
            self.watch.compare_stamps(seconds(header.stamp), *self.locator.newest_pose(header))

    def place(self) -> None:
        for each in self.measurements:
            header = each.message.header
            if not each.placement and (start := self.locator.place(header)):
                each.placement, each.correction = start, self.locator.correction(header)
            if each.placement and each.sweep and (end := self.locator.place(header, each.sweep)):
                motion = np.linalg.inv(each.placement.pose) @ end.pose
                each.placement, each.sweep = each.placement._replace(motion=motion), 0

    def give_up(self, is_overdue: Callable[[Measurement], bool]) -> list[Measurement]:
        """On poses that are overdue, or that later ones have passed. Returns those left with none.

        A sweep whose end has no pose is placed by its start alone.
        """
        reached = max((m.stamp for m in self.measurements if m.placement), default=-math.inf)
        kept: list[Measurement] = []
        skipped: list[Measurement] = []
        for each in self.measurements:
            hopeless = each.stamp + each.sweep * bool(each.placement) < reached or is_overdue(each)
            each.sweep *= not hopeless
            (skipped if hopeless and not each.placement else kept).append(each)
        self.measurements = kept
        return skipped

    def take(self) -> tuple[Measurement, Placement] | None:
        """The oldest that has its pose, once that is complete."""
        for n, each in enumerate(self.measurements):
            if each.placement:
                if each.sweep:
                    return None
                relocalised = self.watch.has_jumped(each.correction)
                return self.measurements.pop(n), each.placement._replace(relocalised=relocalised)
        return None
