"""Where a sensor was when it measured, by its robot's frame graph."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

import numpy as np

from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.pose_watch import Correction
from safe_ros.fleet.intake.poses import Point, seconds


class Placement(NamedTuple):
    """Of one measurement. Poses are 4 x 4 matrices, in the team's frame."""

    pose: np.ndarray  # of the measurement's frame
    viewpoint: np.ndarray | None = None  # of its sensor or robot, for a cloud in a fixed frame
    base: Point = (0, 0, 0)  # the centre of its robot, from the sensor
    motion: np.ndarray | None = None  # a lidar's pose at its last beam, in the frame of its first
    relocalised: bool = False  # its localiser has made a jump since the sensor's last

    @property
    def sensor(self) -> np.ndarray:
        return self.pose if self.viewpoint is None else self.viewpoint

    @property
    def centre(self) -> np.ndarray:
        """x, y and z of the robot."""
        return self.sensor[:3] @ (*self.base, 1)

    def moved(self, move: np.ndarray) -> Placement:
        viewpoint = None if self.viewpoint is None else move @ self.viewpoint
        return self._replace(pose=move @ self.pose, viewpoint=viewpoint)


class Frames(NamedTuple):
    fixed: str  # that the map is in
    data: str  # that a measurement is in
    sensor: str | None  # from which its rays start; None while that is not known


class Locator(abc.ABC):
    """For one sensor of that `kind`. Its methods take the header of a measurement.

    TF, a pose topic and a bag differ only in which of the graph's frames a header stands for.
    """

    def __init__(self, graph: FrameGraph, kind: str) -> None:
        self.graph, self.kind = graph, kind

    @abc.abstractmethod
    def frames(self, header: Any) -> Frames: ...

    def place(self, header: Any, later: float = 0) -> Placement | None:
        """At its stamp, or some seconds `later`. None if that is not known yet."""
        (fixed, data, sensor), stamp = self.frames(header), self._stamp(header, later)
        if sensor is None or (pose := self.graph.lookup(fixed, data, stamp)) is None:
            return None
        if sensor == data:
            return Placement(pose, None, self.graph.base_in(sensor))
        viewpoint = self.graph.lookup(fixed, sensor, stamp)
        return None if viewpoint is None else Placement(pose, viewpoint, self.graph.base_in(sensor))

    def correction(self, header: Any) -> Correction | None:
        (fixed, data, _), stamp = self.frames(header), self._stamp(header)
        return None if stamp is None else self.graph.correction(fixed, data, stamp)

    def newest_pose(self, header: Any) -> tuple[float, str]:
        """The last stamp of its robot's poses, or NaN, and where those come from."""
        return self.graph.newest_odometry(*self.frames(header)[:2])

    def missing(self, header: Any) -> str:
        """Words for a pose that never came."""
        return self.graph.missing(*self.frames(header)[:2], self._stamp(header))

    def _stamp(self, header: Any, later: float = 0) -> float | None:
        """A latched map may be far older than any transform that is kept."""
        return None if self.kind == "local_map" else seconds(header.stamp) + later
