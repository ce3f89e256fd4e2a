"""One sensor's topic, turned into observations once each measurement's pose is known."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, LaserScan, PointCloud2

from safe_ros.errors import InputError, TooLarge
from safe_ros.fleet.intake.observation import Heights, Observation
from safe_ros.fleet.intake.pose_watch import PoseWatch
from safe_ros.fleet.intake.poses import seconds
from safe_ros.fleet.intake.scan import sweep_seconds
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.grid.field_map import Grid
from safe_ros.ros.robot.complaints import Complaints
from safe_ros.ros.robot.inbox import MatchingInbox, full_name
from safe_ros.ros.robot.placement import Placement, PoseSource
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


@dataclass
class Measurement:
    message: Any
    arrived: float
    duration: float  # seconds after its stamp at which a second pose is wanted, if not zero
    placement: Placement | None = None


class SensorInput:
    def __init__(self, node: Node, setup: SensorSetup, grid: Grid, complaints: Complaints) -> None:
        self.setup = setup
        self.latest: Measurement | None = None  # the last that was mapped
        self.too_large = ""  # why the last map was refused, if for that
        topic = full_name(node, setup.topic)
        self._sensor = Sensor(setup.kind, setup.settings, grid, setup.robot_radius, topic)
        self._node, self._complaints = node, complaints
        self._is_map = setup.kind == "local_map"  # SLAM latches it, and each replaces the last
        self._waiting: list[Measurement] = []
        self._watch, self._unwatched = PoseWatch(), None  # and the header that came last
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
            self._waiting.clear()
            self.latest = None if self._is_map else self.latest

    def place(self, poses: PoseSource) -> None:
        for waiting in self._waiting:
            header = waiting.message.header
            start = waiting.placement = waiting.placement or poses.place(header, self.setup)
            if (
                start
                and waiting.duration
                and (end := poses.place(header, self.setup, waiting.duration))
            ):
                waiting.placement = start._replace(motion=np.linalg.inv(start.pose) @ end.pose)
                waiting.duration = 0

    def watch(self, poses: PoseSource) -> None:
        """Complain of a clock that is off, and of a jump of the localiser."""
        if self._unwatched and not self._is_map:
            self._watch.compare_stamps(
                seconds(self._unwatched.stamp), *poses.newest(self._unwatched)
            )
        self._unwatched = None
        while self._watch.warnings:
            self._complain(*self._watch.warnings.popitem())

    def give_up(self, poses: PoseSource, wait: float) -> None:
        """On the measurements that have waited that many seconds for a pose. A map waits on."""
        latest = time.monotonic() - wait
        for measurement in self._waiting:  # a sweep whose end has no pose is placed by its start
            if measurement.placement and measurement.arrived <= latest + wait / 2:
                measurement.duration = 0
        if late := [m for m in self._waiting if m.placement is None and m.arrived <= latest]:
            # Poses start a moment after measurements: AMCL stamps its first one a second ahead.
            if latest > self._first_arrival + QUIET_SECONDS / 2:
                self._complain("no pose", poses.missing(late[-1].message.header, self.setup))
            if not self._is_map:
                self._dropped["no pose"] += len(late)
                self._waiting = [m for m in self._waiting if m.placement or m.arrived > latest]

    def observe_next(self) -> Observation | None:
        """Map the oldest measurement that has its pose, is valid, and says something new."""
        while ready := [n for n, m in enumerate(self._waiting) if m.placement and not m.duration]:
            measurement = self._waiting.pop(ready[0])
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
        map_is_in = self._is_map and (self.latest or self._waiting)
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
        self._unwatched = message.header
        if self._is_map:
            self._waiting.clear()
        elif len(self._waiting) == self._depth:
            self._dropped["too many waiting"] += 1
            if not self._waiting[0].placement:  # the oldest is the nearest to having its pose
                return
            del self._waiting[0]
        duration = sweep_seconds(message) * self._sensor.settings.deskew
        self._waiting.append(Measurement(message, self._last_arrival, duration))

    def _observation(self, measurement: Measurement) -> Observation:
        assert measurement.placement
        if self._sensor.needs_calibration:
            raise InputError(f"no calibration has come on {self.inboxes[1].topic}")
        pose, viewpoint, base, motion, correction = measurement.placement
        observation = self._sensor.observe(measurement.message, pose, viewpoint, base, motion)
        lidar_height = self.setup.mount[2]
        if self._is_map and lidar_height:
            return observation._replace(heights=Heights(lidar_height, lidar_height))
        return observation._replace(relocalised=self._watch.has_jumped(correction))

    def _calibrate(self, info: CameraInfo) -> None:
        try:
            self._sensor.calibrate(info)
        except InputError as error:
            self._dropped["bad measurement"] += 1
            self._complaints.add(self.inboxes[1].topic, f"{self.inboxes[1].topic}: {error}")

    def _complain(self, fault: str, words: str) -> None:
        self._complaints.add(f"{self.topic} {fault}", f"{self.topic}: {words}")


def _same_map(new: Measurement, old: Measurement) -> bool:
    """SLAM publishes its map again every few seconds, changed or not."""
    assert new.placement and old.placement
    a, b = new.message, old.message
    return (
        all(getattr(a.info, k) == getattr(b.info, k) for k in ("width", "resolution", "origin"))
        and np.allclose(new.placement.pose, old.placement.pose, rtol=0, atol=1e-6)
        and np.array_equal(np.frombuffer(a.data, np.int8), np.frombuffer(b.data, np.int8))
    )
