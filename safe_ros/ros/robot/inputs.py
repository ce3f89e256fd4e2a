"""All that a robot senses: its sensors' topics, and the poses that they share."""

from __future__ import annotations

import importlib.util
import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rclpy.node import Node

from safe_ros.errors import InputError
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.grid.field_map import Grid
from safe_ros.ros.robot.complaints import Complaints
from safe_ros.ros.robot.inbox import POSE_QUEUE, MatchingInbox, full_name
from safe_ros.ros.robot.pose_topic import PoseTopic
from safe_ros.ros.robot.sensor_input import SensorInput
from safe_ros.settings.robot import PoseParameters
from safe_ros.settings.sensors import SensorSetup

if TYPE_CHECKING:  # it needs tf2_msgs
    from safe_ros.ros.robot.tf_poses import TfPoses

POSES_AT_A_TIME = 8


class Place(NamedTuple):
    x: float
    y: float
    heading: float | None  # None where only a sensor's place is known, and not the robot's own


class Inputs:
    def __init__(
        self,
        node: Node,
        setups: Sequence[SensorSetup],
        pose: PoseParameters,
        frame: str,
        grid: Grid,
        complaints: Complaints,
    ) -> None:
        topics = [full_name(node, setup.topic) for setup in setups]
        if shared := [topic for topic in topics if topics.count(topic) > 1]:
            raise InputError(f"two sensors read {shared[0]}; give each its sensor.NAME.topic")
        self.topics, self.kinds = topics, [setup.kind for setup in setups]
        self._wait, self._complaints, self._bad_poses = pose.wait, complaints, 0
        self._poses = _pose_source(node, pose, frame, setups, self._drop_pose)
        self._locators = [self._poses.locator(setup) for setup in setups]
        self._start = planar_pose(*pose.start)
        self._sensors = [
            SensorInput(node, setup, locator, self._start, grid, complaints)
            for setup, locator in zip(setups, self._locators, strict=True)
        ]
        self._turns = itertools.cycle(enumerate(self._sensors))

    @property
    def dropped(self) -> Counter[str]:
        counts = (sensor.dropped for sensor in self._sensors)
        return sum(counts, Counter({"bad pose": self._bad_poses}))

    def retune(self, setups: Sequence[SensorSetup], pose: PoseParameters) -> None:
        self._wait = pose.wait
        for sensor, setup in zip(self._sensors, setups, strict=True):
            sensor.retune(setup.settings)

    def observations(self, seconds: float) -> Iterator[tuple[int, Observation]]:
        """What has come, with its sensor's number. Sensors take turns, for up to `seconds`."""
        self._collect()
        deadline, idle = time.monotonic() + seconds, 0
        while idle < len(self._sensors):
            number, sensor = next(self._turns)
            if (observation := sensor.observe_next()) is None:
                idle += 1
                continue
            idle = 0
            yield number, observation
            if time.monotonic() > deadline:
                return

    def errors(self) -> list[str]:
        return [sensor.too_large for sensor in self._sensors if sensor.too_large]

    def unpublished(self) -> list[int]:
        """The sensors whose topics have no publisher."""
        return [n for n, sensor in enumerate(self._sensors) if not sensor.is_published]

    def reset(self) -> None:
        for sensor in self._sensors:
            sensor.reset()

    def check(self) -> None:
        """Complain of whatever is wrong with the topics."""
        for inbox in self._inboxes():
            if inbox.mismatch:
                self._complaints.add(f"{inbox.topic} type", f"{inbox.topic}: {inbox.mismatch}")
        for sensor in self._sensors:
            sensor.check()

    def place(self) -> Place | None:
        """Where the robot is, once something has been mapped. Failing that, where a sensor was."""
        for sensor, locator in zip(self._sensors, self._locators, strict=True):
            if sensor.latest and (pose := locator.robot(sensor.latest.message.header)) is not None:
                (cos, _, _, x), (sin, _, _, y) = (self._start @ pose)[:2].tolist()
                return Place(x, y, math.atan2(sin, cos))
        for sensor in sorted(self._sensors, key=lambda each: each.setup.kind == "local_map"):
            if sensor.latest:
                x, y = sensor.latest.placement.sensor[:2, 3].tolist()
                return Place(x, y, None)
        return None

    def _inboxes(self) -> list[MatchingInbox]:
        return [*self._poses.inboxes, *(box for sensor in self._sensors for box in sensor.inboxes)]

    def _collect(self) -> None:
        for inbox in self._inboxes():
            inbox.watch()
        for sensor in self._sensors:
            for inbox in sensor.inboxes:
                inbox.take()
        # A few at a time: when a bag plays fast, the last poses would push out the first.
        for _ in range(POSE_QUEUE // POSES_AT_A_TIME):
            more = [inbox.take(POSES_AT_A_TIME) for inbox in self._poses.inboxes]
            for sensor in self._sensors:
                sensor.waiting.place()
            if not any(more):
                break
        for sensor in self._sensors:
            sensor.review(self._wait)

    def _drop_pose(self, why: str) -> None:
        self._bad_poses += 1
        self._complaints.add("bad pose", why)


def _pose_source(
    node: Node,
    settings: PoseParameters,
    frame: str,
    sensors: Sequence[SensorSetup],
    on_bad: Callable[[str], None],
) -> TfPoses | PoseTopic:
    source, has_tf = settings.source, importlib.util.find_spec("tf2_msgs") is not None
    if source == "tf" and not has_tf:
        raise InputError("pose.source is tf, but tf2_msgs is not installed; use pose or odom")
    if source == "tf" or (source == "auto" and has_tf):
        from safe_ros.ros.robot.tf_poses import TfPoses, tf_topics

        topics = [settings.tf_topic] if settings.tf_topic else tf_topics(node, sensors[0].topic)
        return TfPoses(node, topics, frame, settings.frame, on_bad)
    if sum(sensor.kind != "local_map" and not sensor.has_own_mount for sensor in sensors) > 1:
        raise InputError("without TF, each of several sensors needs its sensor.NAME.mount")
    return PoseTopic(node, "odom" if source == "auto" else source, frame, on_bad)
