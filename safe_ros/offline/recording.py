"""What a bag and a laser log have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from safe_ros.fleet.intake.poses import Point


class SweptBy(NamedTuple):
    name: str = "laser"  # tells a robot's sensors apart, and names one to the user
    kind: str = "scan"
    topic: str = ""
    camera_info: Any = None


class Sweep(NamedTuple):
    """One measurement from a recording."""

    data: Any  # a Scan, or a ROS message
    pose: np.ndarray  # of the data's frame
    progress: float  # the share of the recording that has been read
    time: float  # seconds since the recording began
    robot: int = 0
    sensor: SweptBy = SweptBy()
    viewpoint: np.ndarray | None = None  # where a cloud was taken from
    base: Point = (0, 0, 0)  # the centre of the robot, from the sensor
    motion: np.ndarray | None = None  # a lidar's pose at its last beam, in the frame of its first
    relocalised: bool = False  # its localiser has made a jump since the sensor's last

    @property
    def position(self) -> np.ndarray:
        """x, y and z of the sensor."""
        return (self.pose if self.viewpoint is None else self.viewpoint)[:3, 3]

    @property
    def centre(self) -> np.ndarray:
        """And of its robot."""
        return (self.pose if self.viewpoint is None else self.viewpoint)[:3] @ (*self.base, 1)


class Recording(Protocol):
    @property
    def robots(self) -> Sequence[str]:
        """A name for each robot in it."""

    @property
    def span(self) -> tuple[float, float] | None:
        """When it began and ended, in seconds; None if it has no clock to be trusted."""

    def sweeps(self) -> Iterator[Sweep]:
        """From the start, each time that it is called."""
