"""Which of a bag's topics are sensors, and of what kind."""

from __future__ import annotations

import posixpath
import re
from types import SimpleNamespace
from typing import Any, NamedTuple

from safe_ros.errors import InputError
from safe_ros.fleet.intake.pixels import is_depth
from safe_ros.offline.bags.storage import Bag
from safe_ros.offline.bags.transforms import outermost
from safe_ros.settings.topics import base_topic, info_topic_of

SCAN, CLOUD = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
IMAGES = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
GRID, INFO = "nav_msgs/msg/OccupancyGrid", "sensor_msgs/msg/CameraInfo"
SENSOR_TYPES = SCAN, CLOUD, *IMAGES, GRID
IN_WORDS = "LaserScan, PointCloud2, Image, CompressedImage or OccupancyGrid messages"

_KINDS = {SCAN: "scan", CLOUD: "points", GRID: "local_map"}
_NO_PICTURE = re.compile(r"(^|[/_])(ir|infra\w*|confidence|amplitude|disparity)($|[/_])")
_BEST_FIRST = "scan", "points", "depth", "local_map", "image"


class SensorTopic(NamedTuple):
    topic: str
    kind: str
    frame: str
    camera_info: Any = None

    @property
    def rank(self) -> tuple[int, bool, bool]:
        """Of one robot's topics, those with the lowest are used."""
        is_usual = self.topic.rpartition("/")[2] in ("scan", "map")
        return _BEST_FIRST.index(self.kind), not is_usual, base_topic(self.topic) != self.topic


def usual_topics(bag: Bag) -> list[str]:
    """Those that may be used without being asked for: no costmap, and no image of another kind.

    Beside lidars, a camera must be in the namespace of a robot that has none.
    """
    lidars = bag.topics(SCAN, CLOUD)
    taken = {outermost(topic) for topic in lidars}
    cameras = [
        topic
        for topic in bag.topics(*IMAGES)
        if not _NO_PICTURE.search(topic) and not {"", outermost(topic)} & taken
    ]
    maps = [topic for topic in bag.topics(GRID) if topic.rpartition("/")[2] == "map"]
    return sorted({*lidars, *cameras, *([] if lidars else maps)})


def sensor_on(bag: Bag, topic: str) -> SensorTopic:
    """By its first message."""
    first = next(bag.messages([topic], *SENSOR_TYPES))[2]
    frame = first.header.frame_id.lstrip("/")
    for name, kind in _KINDS.items():
        if topic in bag.topics(name):
            return SensorTopic(topic, kind, frame)
    in_millimetres = getattr(first, "encoding", "") == "mono16" and "depth" in topic
    kind = "depth" if is_depth(first) or in_millimetres else "image"
    return SensorTopic(topic, kind, frame, _camera_info(bag, topic, frame))


def _camera_info(bag: Bag, topic: str, frame: str) -> Any:
    """Of those beside the topic or in its frame, the nearest by name."""
    beside, found = info_topic_of(topic), []
    for name in bag.topics(INFO):
        info = next(bag.messages([name], INFO))[2]
        in_frame = info.header.frame_id.lstrip("/") == frame
        if in_frame or name == beside:
            shared = posixpath.commonpath([name.lstrip("/"), topic.lstrip("/")])
            found.append(((len(shared), in_frame, name == beside), info))
    if not found:
        raise InputError(f"the bag has no CameraInfo on {beside}, nor any in the frame '{frame}'")
    fields = vars(max(found, key=lambda pair: pair[0])[1])
    return SimpleNamespace(**{name.lower(): value for name, value in fields.items()})  # ROS 1 has K
