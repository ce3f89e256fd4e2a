"""A sensor topic, turned into observations once each measurement's pose is known."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2

from safe_ros.errors import InputError
from safe_ros.grid.field_map import Grid
from safe_ros.ros.messages import best_effort, latched, subscribe
from safe_ros.ros.robot.pose_sources import pose_source
from safe_ros.sensors import occupancy
from safe_ros.sensors.cloud import cloud_points, observe_cloud
from safe_ros.sensors.image import Lens, brightness, observe_image, obstacle_pixels
from safe_ros.sensors.observation import Observation
from safe_ros.sensors.poses import KEPT_SECONDS, seconds
from safe_ros.sensors.scan import Scan, observe_scan
from safe_ros.settings.robot import RoamingSettings, RobotSettings

# The message type, and how many may wait: scans are small and come fast.
_INPUTS = {
    "scan": (LaserScan, 100),
    "points": (PointCloud2, 10),
    "image": (Image, 10),
    "local_map": (OccupancyGrid, 1),
}
QUIET_SECONDS = 5.0
REPEAT_SECONDS = 30.0


class SensorInput:
    def __init__(
        self,
        node: Node,
        robot: RobotSettings,
        settings: RoamingSettings,
        observe: Callable[[Observation], None],
    ) -> None:
        self.dropped: Counter[str] = Counter()
        self.position: list[float] = []
        self._kind, self._sensor, self._wait = robot.input, settings.sensor, settings.pose.wait
        self._grid, self._observe, self._log = Grid(robot.resolution), observe, node.get_logger()
        self._lens: Lens | None = None
        self._last_arrival = time.monotonic()
        self._last_logged = -REPEAT_SECONDS
        self._complaint = "", 0.0

        message_type, depth = _INPUTS[self._kind]
        of_map = self._kind == "local_map"
        self._poses = pose_source(node, settings.pose, robot.frame, of_map, self._drop_pose)
        self._waiting: deque[tuple[float, Any]] = deque(maxlen=depth)
        qos = best_effort(depth)
        self._topic = node.create_subscription(
            message_type, self._kind, self._arrive, qos
        ).topic_name
        if of_map:  # SLAM nodes latch their map, and may not publish it again for a long time
            subscribe(node, message_type, self._kind, self._arrive, latched(), lean=True)
        if self._kind == "image":
            info = node.create_subscription(CameraInfo, "camera_info", self._calibrate, qos)
            self._info_topic = info.topic_name
            subscribe(node, CameraInfo, "camera_info", self._calibrate, latched(), lean=True)

    def warnings(self) -> list[str]:
        text, when = self._complaint
        return [text] if text and time.monotonic() - when < QUIET_SECONDS else []

    def poll(self) -> None:
        """Use the measurements whose poses have come, and complain if nothing is coming."""
        self._release()
        map_is_in = self._kind == "local_map" and (self.position or self._waiting)
        if time.monotonic() - self._last_arrival > QUIET_SECONDS and not map_is_in:
            self.complain(f"nothing is arriving on {self._topic}")

    def _arrive(self, message: Any) -> None:
        self._last_arrival = time.monotonic()
        if len(self._waiting) == self._waiting.maxlen:
            # The oldest is the nearest to having its pose, but a newer map replaces an older.
            self._release()
        if len(self._waiting) < (self._waiting.maxlen or 0) or self._kind == "local_map":
            self._waiting.append((self._last_arrival, message))
        else:
            self.dropped["too many waiting"] += 1
        self._release()

    def _release(self) -> None:
        while self._waiting:
            arrived, message = self._waiting[0]
            pose = self._poses.at(message.header)
            if pose is None and self._may_wait(arrived, message):
                return
            if pose is None:
                self.complain(f"{self._topic}: {self._poses.missing(message.header)}")
                if self._kind == "local_map":
                    return
                self.dropped["no pose"] += 1
            else:
                self._use(message, pose)
            self._waiting.popleft()

    def _may_wait(self, arrived: float, message: Any) -> bool:
        # When a bag plays fast, a long wait would outlast the poses of the measurements behind.
        behind = seconds(self._waiting[-1][1].header.stamp) - seconds(message.header.stamp)
        return time.monotonic() - arrived < self._wait and behind < KEPT_SECONDS / 2

    def _use(self, message: Any, pose: np.ndarray) -> None:
        try:
            self._observe(self._observation(message, pose))
        except InputError as error:
            self.dropped["bad measurement"] += 1
            self.complain(f"{self._topic}: {error}")
        else:
            self.position = pose[:2, 3].tolist()

    def _observation(self, message: Any, pose: np.ndarray) -> Observation:
        sensor, grid = self._sensor, self._grid
        if self._kind == "scan":
            scan = Scan.from_message(message)
            return observe_scan(scan, pose, grid, sensor.max_range, sensor.clear_infinite)
        if self._kind == "points":
            points = cloud_points(message)
            return observe_cloud(points, pose, grid, sensor.max_range, sensor.height_band)
        if self._kind == "local_map":
            return occupancy.observe_map(occupancy.from_message(message, pose), grid)
        if self._lens is None:
            raise InputError(f"no calibration has come on {self._info_topic}")
        field = obstacle_pixels(brightness(message), sensor.occupied, sensor.threshold)
        return observe_image(field, self._lens, pose, grid, sensor.max_range)

    def _calibrate(self, info: CameraInfo) -> None:
        try:
            self._lens = Lens.from_message(info)
        except InputError as error:
            self.dropped["bad measurement"] += 1
            self.complain(f"{self._info_topic}: {error}")

    def _drop_pose(self, why: str) -> None:
        self.dropped["bad pose"] += 1
        self.complain(why)

    def complain(self, text: str) -> None:
        now = time.monotonic()
        if now - self._last_logged > REPEAT_SECONDS:
            self._log.warning(text)
            self._last_logged = now
        self._complaint = text, now
