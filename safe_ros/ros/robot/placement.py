"""What every source of poses gives: where a sensor was when it measured."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from std_msgs.msg import Header

from safe_ros.fleet.intake.pose_watch import Correction
from safe_ros.fleet.intake.poses import Point
from safe_ros.ros.robot.inbox import MatchingInbox
from safe_ros.settings.sensors import SensorSetup

QUEUE = 1000  # messages of poses


class Placement(NamedTuple):
    """Poses in the team's frame, as 4 x 4 matrices."""

    pose: np.ndarray  # of a measurement's frame
    viewpoint: np.ndarray | None = None  # of its sensor, for a cloud in a fixed frame
    base: Point = (0, 0, 0)  # the centre of its robot, from the sensor
    motion: np.ndarray | None = None  # a lidar's pose at its last beam, in the frame of its first
    correction: Correction | None = None


class PoseSource(Protocol):
    @property
    def inboxes(self) -> Sequence[MatchingInbox]: ...

    def place(self, header: Header, sensor: SensorSetup, later: float = 0) -> Placement | None:
        """Where a sensor was at that stamp, or some seconds `later`; None if not known yet."""

    def newest(self, header: Header) -> tuple[float, str]:
        """The last stamp of the poses of that sensor's robot, or NaN, and where those come from."""

    def missing(self, header: Header, sensor: SensorSetup) -> str:
        """Words for a pose that never came."""

    def base(self, header: Header, sensor: SensorSetup) -> np.ndarray | None:
        """The latest pose of the robot that took this measurement, if that is known."""
