"""One sensor's topic, turned into observations once each measurement's pose is known."""

from __future__ import annotations

import math
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, LaserScan, PointCloud2

from safe_ros.errors import InputError, TooLarge
from safe_ros.fleet.intake.locator import Locator, Placement
from safe_ros.fleet.intake.observation import Heights, Observation
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.fleet.intake.waiting import Waiting
from safe_ros.grid.field_map import Grid
from safe_ros.ros.robot.complaints import Complaints
from safe_ros.ros.robot.inbox import MatchingInbox, full_name
from safe_ros.settings.robot import CAMERAS, SensorParameters
from safe_ros.settings.sensors import SensorSetup
from safe_ros.settings.topics import base_topic

# The message type, and how many may wait: scans are small and come fast.
_INPUTS = {
    "scan": (LaserScan, 100),
    "points": (PointCloud2, 16),
    "depth": (Image, 16),
    "image": (Image, 16),
    "local_map": (OccupancyGrid, 1),
}
QUIET_SECONDS = 5.0
NOTABLE_LOSS = 0.1  # the share of messages, lost within QUIET_SECONDS, that earns a warning


class Mapped(NamedTuple):
    message: Any
    placement: Placement


class SensorInput:
    """`start` is the pose, in the team's frame, of the frame in which `locator` places it."""

    def __init__(
        self,
        node: Node,
        setup: SensorSetup,
        locator: Locator,
        start: np.ndarray,
        grid: Grid,
        complaints: Complaints,
    ) -> None:
        self.setup, self.waiting, self._start = setup, Waiting(locator), start
        self.latest: Mapped | None = None
        self.too_large = ""  # why the last map was refused, if for that
        topic = full_name(node, setup.topic)
        self._sensor = Sensor(setup.kind, setup.settings, grid, setup.robot_radius, topic)
        self._node, self._complaints = node, complaints
        self._is_map = setup.kind == "local_map"  # SLAM latches it, and each replaces the last
        self._unchecked = None  # the header that came last
        self._dropped: Counter[str] = Counter()
        self._first_arrival, self._last_arrival = math.inf, time.monotonic()
        self._tally = self._last_arrival, 0, 0  # when losses were last weighed; received; lost

        kind, self._depth = _INPUTS[setup.kind]
        kind = CompressedImage if kind is Image and base_topic(topic) != topic else kind
        self._inbox = MatchingInbox(node, kind, setup.topic, self._depth, self._keep, self._is_map)
        self.topic, self.inboxes = self._inbox.topic, [self._inbox]
        if setup.kind in CAMERAS:
            info = MatchingInbox(node, CameraInfo, setup.info_topic, 1, self._calibrate, True)
            self.inboxes.append(info)

    @property
    def dropped(self) -> Counter[str]:
        return self._dropped + Counter(lost=0 if self._is_map else self._inbox.lost)

    def retune(self, settings: SensorParameters) -> None:
        self._sensor.settings = settings

    @property
    def is_published(self) -> bool:
        return bool(self._node.count_publishers(self.topic))

    def reset(self) -> None:
        """Drop the readings that wait. A map whose publisher has gone counts as not yet come."""
        self._sensor.reset()
        if not (self._is_map and self.is_published):
            self.waiting.measurements.clear()
            self.latest = None if self._is_map else self.latest

    def review(self, wait: float) -> None:
        """Once the poses are in. Measurements wait that many seconds for theirs; a map waits on."""
        waiting, latest = self.waiting, time.monotonic() - wait
        if self._unchecked:
            waiting.check_clock(self._unchecked)
        self._unchecked = None
        while waiting.watch.warnings:
            self._complain(*waiting.watch.warnings.popitem())
        if self._is_map:
            late = [m for m in waiting.measurements if not m.placement and m.arrived <= latest]
        else:
            late = waiting.give_up(lambda measurement: measurement.arrived <= latest)
            self._dropped["no pose"] += len(late)
        # Poses start a moment after measurements: AMCL stamps its first one a second ahead.
        if late and latest > self._first_arrival + QUIET_SECONDS / 2:
            self._complain("no pose", waiting.locator.missing(late[-1].message.header))

    def observe_next(self) -> Observation | None:
        """Map the oldest measurement that has its pose, is valid, and says something new."""
        while taken := self.waiting.take():
            measurement = Mapped(taken[0].message, taken[1].moved(self._start))
            if self._is_map and self.latest and _same_map(measurement, self.latest):
                continue
            try:
                observation = self._observation(measurement)
            except InputError as error:
                self._dropped["bad measurement"] += 1
                self._complain("bad measurement", str(error))
                if self._is_map and isinstance(error, TooLarge):
                    self.too_large = f"{self.topic} is not in the map: {error}"
            else:
                self.latest = measurement
                self.too_large = ""
                return observation
        return None

    def check(self) -> None:
        """Complain of silence, of losses, and of a setting that throws the data away."""
        now, inbox = time.monotonic(), self._inbox
        hint = ""
        if inbox.best_effort_publisher and self.setup.kind != "scan":
            hint = f"; {inbox.best_effort_publisher} sends best effort, which loses large messages"
        map_is_in = self._is_map and (self.latest or self.waiting.measurements)
        if now - self._last_arrival > QUIET_SECONDS and not map_is_in:
            self._complaints.add(self.topic, f"nothing is arriving on {self.topic}{hint}")
        elif warning := self._sensor.warning():
            self._complain("filtered", warning)
        since, received_before, lost_before = self._tally
        if now - since > QUIET_SECONDS / 2 and not self._is_map:
            overflow = self._dropped["too many waiting"]
            self._tally = now, inbox.received - overflow, inbox.lost + overflow
            kept, lost = self._tally[1] - received_before, self._tally[2] - lost_before
            if lost > NOTABLE_LOSS * (kept + lost):
                words = f"{lost} of the last {kept + lost} messages were lost, or came too fast"
                self._complain("lost", words + hint)

    def _keep(self, message: Any) -> None:
        self._last_arrival = time.monotonic()
        self._first_arrival = min(self._first_arrival, self._last_arrival)
        self._unchecked, waiting = message.header, self.waiting.measurements
        if self._is_map:
            waiting.clear()
        elif len(waiting) == self._depth:
            self._dropped["too many waiting"] += 1
            if not waiting[0].placement:  # the oldest is the nearest to having its pose
                return
            del waiting[0]
        self.waiting.add(message, self._last_arrival)

    def _observation(self, measurement: Mapped) -> Observation:
        if self._sensor.needs_calibration:
            raise InputError(f"no calibration has come on {self.inboxes[1].topic}")
        observation = self._sensor.observe(*measurement)
        if self._is_map and (lidar_height := self.setup.mount[2]):
            return observation._replace(heights=Heights(lidar_height, lidar_height))
        return observation

    def _calibrate(self, info: CameraInfo) -> None:
        try:
            self._sensor.calibrate(info)
        except InputError as error:
            self._dropped["bad measurement"] += 1
            self._complaints.add(self.inboxes[1].topic, f"{self.inboxes[1].topic}: {error}")

    def _complain(self, fault: str, words: str) -> None:
        self._complaints.add(f"{self.topic} {fault}", f"{self.topic}: {words}")


def _same_map(new: Mapped, old: Mapped) -> bool:
    """SLAM publishes its map again every few seconds, changed or not."""
    a, b = new.message, old.message
    return (
        all(getattr(a.info, k) == getattr(b.info, k) for k in ("width", "resolution", "origin"))
        and np.allclose(new.placement.pose, old.placement.pose, rtol=0, atol=1e-6)
        and np.array_equal(np.frombuffer(a.data, np.int8), np.frombuffer(b.data, np.int8))
    )
