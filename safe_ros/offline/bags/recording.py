"""A bag's measurements, each with its robot and its pose."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import FrameGraph
from safe_ros.fleet.intake.locator import Frames, Locator
from safe_ros.fleet.intake.poses import KEPT_SECONDS, seconds
from safe_ros.fleet.intake.waiting import Waiting
from safe_ros.offline.bags.robots import Placed, find_robots
from safe_ros.offline.bags.storage import Bag
from safe_ros.offline.bags.topics import SENSOR_TYPES
from safe_ros.offline.bags.transforms import POSE_TYPES, Link, transforms_in
from safe_ros.offline.recording import Sweep, SweptBy

HELD = 200  # measurements of one sensor that may wait for their poses
WAIT = 0.8 * KEPT_SECONDS  # by their stamps; any longer, and their poses would be gone again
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
            sensor.topic: _Topic(sensor, robot, member.frame)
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
                queues[topic].waiting.add(message, (read / total, time - self.span[0]))
                queues[topic].waiting.check_clock(message.header)
                yield from queues[topic].release(seconds(message.header.stamp))
                continue
            for transform in transforms_in(topic, message):
                for queue in queues.values():
                    queue.add_transform(*transform)
        for queue in queues.values():
            yield from queue.release(math.inf)
        for topic, queue in queues.items():
            self._report(topic, queue)
        self._was_read = True

    def _report(self, topic: str, queue: _Topic) -> None:
        path, skipped, warnings = self._bag.path, queue.skipped, queue.waiting.watch.warnings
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


class _Topic(Locator):
    """One sensor, with those of the bag's transforms that place it."""

    def __init__(self, sensor: Placed, robot: int, fixed: str) -> None:
        super().__init__(FrameGraph(), sensor.source.kind)
        self.links, self.waiting, self.placed = sensor.links, Waiting(self), 0
        self.skipped: Counter[str] = Counter()
        self._sensor, self._robot, self._fixed = sensor, robot, fixed
        for link, sample in self.links.items():
            if sample.stamp is None:  # it may have been recorded after the first measurements
                self.graph.add(link.parent, link.child, None, sample.vector)

    def frames(self, header: Any) -> Frames:
        return Frames(self._fixed, header.frame_id, self._sensor.seen_from or header.frame_id)

    def add_transform(self, link: Link, stamp: float | None, vector: np.ndarray) -> None:
        sample = self.links.get(link)
        if sample and (sample.changes or sample.stamp is not None):
            self.graph.add(link.parent, link.child, stamp, vector)

    def release(self, newest: float) -> Iterator[Sweep]:
        """All that need not wait on, now that a measurement with that stamp has been read."""
        surplus = self.waiting.measurements[:-HELD]
        self.waiting.place()
        for each in self.waiting.give_up(lambda m: m in surplus or abs(newest - m.stamp) > WAIT):
            self.skipped[self.missing(each.message.header)] += 1
        topic, kind, _, info = self._sensor.source
        for each, placement in iter(self.waiting.take, None):
            self.placed += 1
            frame, (progress, time) = each.message.header.frame_id.lstrip("/"), each.arrived
            sensor = SweptBy(f"{topic} ('{frame}')", kind, topic, info)
            yield Sweep(each.message, placement, progress, time, self._robot, sensor)
