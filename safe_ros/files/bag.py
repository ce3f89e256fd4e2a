"""ROS 1 and ROS 2 bags, read through `rosbags` with no ROS installed."""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.carmen import Sweep
from safe_ros.sensors.cloud import cloud_points
from safe_ros.sensors.frames import FrameGraph
from safe_ros.sensors.poses import pose_vector, seconds
from safe_ros.sensors.scan import Scan

SCAN, CLOUD = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
TF, ODOMETRY = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"), "nav_msgs/msg/Odometry"
SURVEYED = 5000  # TF messages that are read to learn the frames
HELD = 200  # measurements that may wait for their pose

log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix in (".bag", ".db3", ".mcap") or path.name == "metadata.yaml"


def read_bag(path: Path, topic: str | None, frame: str | None) -> Iterator[Sweep]:
    """Each scan or cloud, with the sensor's pose in `frame` at its header's stamp."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("reading bags needs the rosbags package: pip install rosbags") from None
    path = path.parent if path.name == "metadata.yaml" else path
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path}: has no metadata.yaml; name the .db3 or .mcap file instead")
    bag = _Bag()
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
            yield from bag.sweeps(reader, topic, frame)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # rosbags passes on whatever its storage and codecs raise
        place = f"after message {bag.read:,}" if bag.read else "in its header or index"
        raise InputError(f"{path}: the bag is truncated or damaged {place}: {error}") from error
    if bag.skipped:
        log.warning(
            "%s: skipped %d measurements that had no pose, or were unusable", path, bag.skipped
        )


class _Bag:
    def __init__(self) -> None:
        self.read = 0
        self.skipped = 0

    def sweeps(self, reader: Any, topic: str | None, frame: str | None) -> Iterator[Sweep]:
        sensors = _sensor_connections(reader.connections, topic)
        sensor_frame = next(self._messages(reader, sensors))[1].header.frame_id.lstrip("/")
        graph, fixed, movers = self._find_poses(reader, sensors[0].topic, sensor_frame, frame)
        total = sum(connection.msgcount for connection in sensors)
        log.info("mapping %s in the frame %s", sensors[0].topic, fixed)

        def pose_of(message: Any) -> np.ndarray | None:
            return graph.lookup(fixed, message.header.frame_id, seconds(message.header.stamp))

        waiting: deque[Any] = deque()
        placed = self.read = 0

        def release(keep: int) -> Iterator[Sweep]:
            nonlocal placed
            while waiting:
                pose = pose_of(waiting[0])
                # Once a later measurement has its pose, the first one's will never come.
                middle = waiting[len(waiting) // 2]
                if pose is None and len(waiting) <= keep and pose_of(middle) is None:
                    return
                data = _measurement(waiting.popleft())
                if pose is None or data is None:
                    self.skipped += 1
                else:
                    placed += 1
                    yield Sweep(data, pose, (placed + self.skipped) / total)

        for connection, message in self._messages(reader, sensors + movers):
            if connection.msgtype in (SCAN, CLOUD):
                yield from release(keep=HELD)
                waiting.append(message)
            else:
                _add_transforms(graph, connection, message)
        yield from release(keep=0)
        if not placed:
            raise InputError(f"no measurement has a pose in '{fixed}' at its stamp")

    def _messages(self, reader: Any, connections: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
        if connections:  # to rosbags, none means all
            for connection, _, raw in reader.messages(connections):
                yield connection, reader.deserialize(raw, connection.msgtype)
                self.read += 1

    def _find_poses(
        self, reader: Any, topic: str, sensor_frame: str, wanted: str | None
    ) -> tuple[FrameGraph, str, list[Any]]:
        """A graph with the static transforms, the frame to map in, and the topics that move it."""
        transforms = _closest([c for c in reader.connections if c.msgtype in TF], topic)
        statics = [c for c in transforms if c.topic.endswith("tf_static")]
        movers = [c for c in transforms if not c.topic.endswith("tf_static")]
        graph, survey = FrameGraph(), FrameGraph()
        for connection, message in self._messages(reader, statics):
            _add_transforms(graph, connection, message)
            _add_transforms(survey, connection, message)
        for connection, message in itertools.islice(self._messages(reader, movers), SURVEYED):
            _add_transforms(survey, connection, message)

        connected = list(survey.routes_from(sensor_frame))
        if fixed := _fixed_frame(connected, wanted):
            return graph, fixed, movers
        odometry = _preferred(
            _closest([c for c in reader.connections if c.msgtype == ODOMETRY], topic), "odom"
        )
        if len({connection.topic for connection in odometry}) == 1:
            first = next(self._messages(reader, odometry))[1]
            fixed, base = first.header.frame_id.lstrip("/"), first.child_frame_id.lstrip("/")
            if wanted in (None, fixed):
                if base not in connected:
                    log.warning(
                        "no transform from '%s' to '%s': taking them as one", base, sensor_frame
                    )
                    graph.add(base, sensor_frame, None, np.array([0, 0, 0, 0, 0, 0, 1.0]))
                return graph, fixed, movers + odometry
        raise InputError(
            f"neither TF nor odometry places '{sensor_frame}' in '{wanted or 'map or odom'}'; "
            f"choose --frame from: {', '.join(connected)}"
        )


def _sensor_connections(connections: Sequence[Any], topic: str | None) -> list[Any]:
    candidates = [c for c in connections if c.msgtype in (SCAN, CLOUD) and c.msgcount]
    if not candidates:
        topics = ", ".join(sorted({c.topic for c in connections})) or "none"
        raise InputError(f"no LaserScan or PointCloud2 messages; its topics are: {topics}")
    if topic:
        chosen = [c for c in candidates if c.topic.lstrip("/") == topic.lstrip("/")]
    else:
        chosen = _preferred([c for c in candidates if c.msgtype == SCAN] or candidates, "scan")
    if len({c.topic for c in chosen}) != 1:
        topics = ", ".join(sorted({c.topic for c in candidates}))
        raise InputError(f"choose the sensor with --topic, from: {topics}")
    return chosen


def _preferred(connections: list[Any], name: str) -> list[Any]:
    filled = [c for c in connections if c.msgcount]
    return [c for c in filled if c.topic.split("/")[-1] == name] or filled


def _closest(connections: list[Any], topic: str) -> list[Any]:
    """Leave out other robots' namespaces, where the sensor's own has anything to offer."""

    def namespace(name: str) -> str:
        return ("/" + name.lstrip("/")).rpartition("/")[0] + "/"

    own = [c for c in connections if namespace(topic).startswith(namespace(c.topic))]
    return own or connections


def _fixed_frame(connected: list[str], wanted: str | None) -> str | None:
    if wanted:
        return wanted.lstrip("/") if wanted.lstrip("/") in connected else None
    for name in ("map", "world", "odom", "odom_combined"):
        if frames := [frame for frame in connected if frame.split("/")[-1] == name]:
            return min(frames, key=lambda frame: "/" in frame)
    return None


def _add_transforms(graph: FrameGraph, connection: Any, message: Any) -> None:
    if connection.msgtype == ODOMETRY:
        parts = [(message, message.pose.pose.position, message.pose.pose.orientation)]
    else:
        parts = [(t, t.transform.translation, t.transform.rotation) for t in message.transforms]
    for part, position, orientation in parts:
        stamp = None if connection.topic.endswith("tf_static") else seconds(part.header.stamp)
        with contextlib.suppress(InputError):  # as tf2 does, pass over an invalid transform
            vector = pose_vector(position, orientation)
            graph.add(part.header.frame_id, part.child_frame_id, stamp, vector)


def _measurement(message: Any) -> Scan | np.ndarray | None:
    try:
        return Scan.from_message(message) if hasattr(message, "ranges") else cloud_points(message)
    except InputError:
        return None
