"""The topics that carry maps, and who may use `map`."""

from __future__ import annotations

import array
import time
from collections.abc import Collection
from typing import Any

from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from safe_ros.errors import InputError
from safe_ros.grid.field_map import FieldMap, Grid, SparseMap, occupancy, shades
from safe_ros.grid.window import Window
from safe_ros.ros.messages import advertise, best_effort, latched, planar_pose_message

DISCOVERY_SECONDS = 3.0  # for which `map` must have had no publisher before it counts as free


class GridTopic:
    """A latched OccupancyGrid: 0, 100 or -1, or from 0 to 100 if `shaded`."""

    def __init__(self, node: Node, topic: str, frame: str, shaded: bool = False) -> None:
        self.message = OccupancyGrid()  # kept, because rclpy is slow to build nested messages
        self.message.header.frame_id = frame
        self._publisher = advertise(node, OccupancyGrid, topic, latched(), lean=True)
        self._to_cells = shades if shaded else occupancy
        self._place: tuple[Window, Grid] | None = None

    @property
    def window(self) -> Window | None:
        """Of the last grid."""
        return self._place[0] if self._place else None

    def publish(self, field: FieldMap | SparseMap, stamp: Time) -> bool:
        """False, and nothing is sent, if the grid is the same as last time."""
        message, info = self.message, self.message.info
        cells = field.drawn(self._to_cells)[::-1].tobytes()  # the bottom row first
        if self._place == (field.window, field.grid) and cells == message.data.tobytes():
            return False
        message.header.stamp = info.map_load_time = stamp
        if self._place != (field.window, field.grid):
            self._place = field.window, field.grid
            info.resolution = float(field.grid.resolution)
            info.height, info.width = field.window.shape
            info.origin = planar_pose_message(*field.grid.corner(field.window))
        message.data = array.array("b", cells)
        self._publisher.publish(message)
        return True


class MapTopics:
    """`map` and `field`, for a node that has its namespace to itself."""

    def __init__(self, node: Node, frame: str) -> None:
        self._topics = GridTopic(node, "map", frame), GridTopic(node, "field", frame, shaded=True)

    def publish(self, field: FieldMap, stamp: Time) -> None:
        for topic in self._topics:
            topic.publish(field, stamp)


class TeamMapTopics:
    """`team_map` and `field`, and `map` too until another node publishes there.

    `inputs` are the full names of topics that the node reads. Call `watch` about once a second.
    """

    def __init__(self, node: Node, frame: str, inputs: Collection[str] = ()) -> None:
        self._node = node
        self._ours, self._shared = map(node.resolve_topic_name, ("team_map", "map"))
        for output in (self._ours, *map(node.resolve_topic_name, ("field", "disputed"))):
            if output in inputs:
                raise InputError(f"{output} is this node's own output, and cannot be its input")
        self._team_map = GridTopic(node, "team_map", frame)
        self._field = GridTopic(node, "field", frame, shaded=True)
        self._on_map: Any = None
        self._started = time.monotonic()
        self._listener: Any = None  # for as long as `map` may be used
        if self._shared in inputs:
            self._give_way("is this node's input")
        elif self._shared != self._ours:
            # A discovery server tells a client only of the topics to which it subscribes.
            self._listener = node.create_subscription(
                OccupancyGrid, "map", lambda _: None, best_effort(1), raw=True
            )

    def publish(self, field: FieldMap | SparseMap, stamp: Time) -> None:
        changed = self._team_map.publish(field, stamp)
        self._field.publish(field, stamp)
        if changed and self._on_map and not self._taken():
            self._on_map.publish(self._team_map.message)

    def watch(self) -> None:
        """Take `map` up once it has been free a while, and leave it for good if another comes."""
        if not self._listener:
            return
        if self._taken():
            self._give_way("has another publisher")
        elif not self._on_map and time.monotonic() - self._started >= DISCOVERY_SECONDS:
            self._on_map = advertise(self._node, OccupancyGrid, "map", latched(), lean=True)
            if self._team_map.message.data:
                self._on_map.publish(self._team_map.message)

    def _taken(self) -> bool:
        return self._node.count_publishers(self._shared) > bool(self._on_map)

    def _give_way(self, why: str) -> None:
        if self._on_map:  # a publisher takes its latched message with it
            self._node.destroy_publisher(self._on_map)
        if self._listener:
            self._node.destroy_subscription(self._listener)
        self._on_map = self._listener = None
        note = f"{self._shared} {why}, so the team's map is on {self._ours} only"
        self._node.get_logger().info(note)
