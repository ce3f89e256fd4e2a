"""A bag's measurements, each with its robot and its pose."""

from __future__ import annotations

import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.pose_watch import PoseWatch
from safe_ros.fleet.intake.poses import KEPT_SECONDS, seconds
from safe_ros.fleet.intake.scan import sweep_seconds
from safe_ros.offline.bags.robots import Placed, find_robots
from safe_ros.offline.bags.storage import Bag
from safe_ros.offline.bags.topics import SENSOR_TYPES
from safe_ros.offline.bags.transforms import POSE_TYPES, Link, transforms_in
from safe_ros.offline.recording import Sweep, SweptBy

HELD = 200  # measurements of one sensor that may wait for their poses
SWEEPS_WAITED = 10  # for the pose at the end of one; it is then placed by its start alone
MAX_CAUSES = 3  # of skipping them, that are told

log = logging.getLogger(__name__)


class BagRecording:
    """Each of `members` needs its frame chosen before this is read."""

    def __init__(self, bag: Bag, topics: Sequence[str], frame: str | None) -> None:
        self._bag, self.span = bag, bag.span
        try:
            self.members = find_robots(bag, topics, frame)
        except InputError as error:
            named = str(error).startswith(str(bag.path))
            raise InputError(str(error) if named else f"{bag.path}: {error}") from error
        self.robots = [f"{bag.path} {member.name}".strip() for member in self.members]
        self._was_read = False

    def describe(self, first_robot: int) -> None:
        """Say which robots, topics and frames were chosen."""
        unused = self._bag.topics(*SENSOR_TYPES)
        for number, (name, member) in enumerate(zip(self.robots, self.members, strict=True)):
            sensors = " and ".join(f"{s.topic} ('{s.frame}')" for s in member.sensors)
            sources = {link.topic for sensor in member.sensors for link in sensor.links} - {""}
            log.info(
                "robot %d is %s: %s in the frame '%s', through %s",
                *(first_robot + number, name, sensors, member.frame, ", ".join(sorted(sources))),
            )
            for sensor in member.sensors:
                unused.remove(sensor.topic)
                if sensor.doubt:
                    log.warning("%s: %s: %s", self._bag.path, sensor.topic, sensor.doubt)
        if unused:
            log.info("%s: not used, unless named by --topic: %s", self._bag.path, ", ".join(unused))

    def sweeps(self) -> Iterator[Sweep]:
        """Each at its header's stamp, whatever the time at which it was recorded."""
        queues = {
            sensor.topic: _Queue(sensor, robot, member.frame)
            for robot, member in enumerate(self.members)
            for sensor in member.sensors
        }
        sources = {link.topic for queue in queues.values() for link in queue.links}
        total = sum(count for (topic, _), count in self._bag.counts.items() if topic in queues)
        read = 0
        for topic, time, message in self._bag.messages(
            {*queues, *sources}, *SENSOR_TYPES, *POSE_TYPES
        ):
            if topic in queues:
                read += 1
                yield from queues[topic].release(keep=HELD)
                queues[topic].hold(message, read / total, time - self.span[0])
                continue
            for transform in transforms_in(topic, message):
                for queue in queues.values():
                    queue.add(*transform)
        for queue in queues.values():
            yield from queue.release(keep=0)
        for topic, queue in queues.items():
            self._report(topic, queue)
        self._was_read = True

    def _report(self, topic: str, queue: _Queue) -> None:
        path, skipped, warnings = self._bag.path, queue.skipped, queue.watch.warnings
        if skipped and not queue.placed:
            cause = warnings.get("clock") or skipped.most_common(1)[0][0]
            raise InputError(f"{path}: no measurement on {topic} has a pose: {cause}")
        if self._was_read:
            return
        for rank, (cause, count) in enumerate(skipped.most_common(MAX_CAUSES)):
            share = f"{skipped.total()} of {skipped.total() + queue.placed}"
            share = f"{count} of those" if rank else share
            log.warning("%s: skipped %s measurements on %s: %s", path, share, topic, cause)
        for warning in warnings.values():
            log.warning("%s: %s: %s", path, topic, warning)


class _Queue:
    """One topic's measurements, waiting for the transforms on both sides of their stamps."""

    def __init__(self, sensor: Placed, robot: int, fixed: str) -> None:
        self.links, self.placed = sensor.links, 0
        self.skipped: Counter[str] = Counter()
        self.watch = PoseWatch()
        self._sensor, self._robot, self._fixed = sensor, robot, fixed
        self._waiting: deque[tuple[Any, float, float]] = deque()
        self._graph = FrameGraph()
        for link, sample in self.links.items():
            if sample.stamp is None:  # it may have been recorded after the first measurements
                self._graph.add(link.parent, link.child, None, sample.vector)

    def add(self, link: Link, stamp: float | None, vector: np.ndarray) -> None:
        sample = self.links.get(link)
        if sample and (sample.changes or sample.stamp is not None):
            self._graph.add(link.parent, link.child, stamp, vector)

    def hold(self, message: Any, progress: float, time: float) -> None:
        self._waiting.append((message, progress, time))
        if self._sensor.source.kind != "local_map":
            odometry = self._graph.newest_odometry(self._fixed, message.header.frame_id)
            self.watch.compare_stamps(seconds(message.header.stamp), *odometry)

    def release(self, keep: int) -> Iterator[Sweep]:
        while self._waiting:
            message, progress, time = self._waiting[0]
            frame, stamp = message.header.frame_id.lstrip("/"), seconds(message.header.stamp)
            if poses := self._poses(message):
                duration = sweep_seconds(message)
                end = self._graph.lookup(self._fixed, frame, stamp + duration) if duration else None
                if duration and end is None and len(self._waiting) <= min(keep, SWEEPS_WAITED):
                    return
                self.placed += 1
                topic, kind, _, info = self._sensor.source
                yield Sweep(
                    *(message, poses[0], progress, time, self._robot),
                    sensor=SweptBy(f"{topic} ('{frame}')", kind, topic, info),
                    viewpoint=poses[1],
                    base=self._graph.base_in(frame),
                    motion=None if end is None else np.linalg.inv(poses[0]) @ end,
                    relocalised=self.watch.has_jumped(
                        self._graph.correction(self._fixed, frame, stamp)
                    ),
                )
            elif len(self._waiting) > keep or self._is_hopeless(stamp):
                self.skipped[self._graph.missing(self._fixed, frame, stamp)] += 1
            else:
                return
            self._waiting.popleft()

    def _poses(self, message: Any) -> tuple[np.ndarray, np.ndarray | None] | None:
        place = self._fixed, message.header.frame_id, seconds(message.header.stamp)
        if (pose := self._graph.lookup(*place)) is None:
            return None
        if self._sensor.source.kind != "points" or not self._sensor.in_fixed_frame:
            return pose, None
        viewpoint = self._graph.viewpoint(*place, self._sensor.topic)
        return None if viewpoint is None else (pose, viewpoint)

    def _is_hopeless(self, stamp: float) -> bool:
        """A later measurement has its pose, or would lose it by waiting."""
        middle, newest = self._waiting[len(self._waiting) // 2][0], self._waiting[-1][0]
        behind = abs(seconds(newest.header.stamp) - stamp)
        return behind > 0.8 * KEPT_SECONDS or self._poses(middle) is not None
