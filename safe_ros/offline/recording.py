"""What a bag and a laser log have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from safe_ros.fleet.intake.locator import Placement


class SweptBy(NamedTuple):
    name: str = "laser"  # tells a robot's sensors apart, and names one to the user
    kind: str = "scan"
    topic: str = ""
    camera_info: Any = None


class Sweep(NamedTuple):
    """One measurement from a recording."""

    data: Any  # a Scan, or a ROS message
    placement: Placement
    progress: float  # the share of the recording that has been read
    time: float  # seconds since the recording began
    robot: int = 0
    sensor: SweptBy = SweptBy()

    @property
    def position(self) -> np.ndarray:
        """x, y and z of the sensor."""
        return self.placement.sensor[:3, 3]

    def moved(self, move: np.ndarray) -> Sweep:
        return self._replace(placement=self.placement.moved(move))


class Recording(Protocol):
    @property
    def robots(self) -> Sequence[str]:
        """A name for each robot in it."""

    @property
    def span(self) -> tuple[float, float] | None:
        """When it began and ended, in seconds; None if it has no clock to be trusted."""

    def sweeps(self) -> Iterator[Sweep]:
        """From the start, each time that it is called."""
