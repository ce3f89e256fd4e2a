"""A node that stands between a lidar and its robot, so that anybody can watch a liar be named."""

from __future__ import annotations

import array

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from safe_ros.errors import InputError
from safe_ros.fleet.intake.scan import Scan
from safe_ros.ros.messages import best_effort
from safe_ros.settings.scenario import AttackSettings
from safe_ros.simulation.attacks import falsified

_ATTACK = AttackSettings(kind="range_offset")


class LyingLidar(Node):
    """Republishes `scan` on `false_scan`, with every range a metre too long."""

    def __init__(self) -> None:
        super().__init__("lying_lidar")
        self._publisher = self.create_publisher(LaserScan, "false_scan", best_effort(10))
        self.create_subscription(LaserScan, "scan", self._falsify, best_effort(10))

    def _falsify(self, message: LaserScan) -> None:
        try:
            lie = falsified(Scan.from_message(message), _ATTACK, seed=0, robot=0)
            message.ranges = array.array("f", lie.ranges.astype(np.float32).tobytes())
        except InputError:
            pass  # the robot's node says what is wrong with it
        self._publisher.publish(message)
