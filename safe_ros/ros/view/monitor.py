"""The monitor node: the team's map and markers, for viewing. No robot depends on it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from safe_ros.errors import InputError
from safe_ros.grid.field_map import FieldMap, Grid, extent, merged
from safe_ros.grid.window import Window
from safe_ros.protocol.wire import MOST_CELLS
from safe_ros.ros.map_topics import TeamMapTopics
from safe_ros.ros.messages import latched, subscribe
from safe_ros.ros.parameters import declare, overrides
from safe_ros.ros.robot.node import STATUS_PREFIX
from safe_ros.ros.view.markers import RobotStatus, team_markers
from safe_ros.sensors.occupancy import from_message
from safe_ros.settings.keys import setting
from safe_ros.settings.scenario import MOST_ROBOTS


@dataclass(frozen=True)
class MonitorSettings:
    frame: str = setting("map", "The frame that the team shares")
    period: float = setting(1.0, "Seconds between updates", least=0.05, most=3600)
    robots: tuple[str, ...] | None = setting(None, "Namespaces to watch from the start")
    compromised: tuple[str, ...] | None = setting(None, "Namespaces to draw as known attackers")
    marker_size: float = setting(0.4, "Metres across a robot's marker", least=1e-4)


class MonitorNode(Node):
    """Finds robots by their diagnostics, and merges their `field` topics."""

    def __init__(self, parameters: Mapping[str, Any] | None = None) -> None:
        super().__init__("monitor", parameter_overrides=overrides(parameters or {}))
        self._settings = declare(self, MonitorSettings)
        self._grid: Grid | None = None
        self._watched: set[str] = set()
        self._fields: dict[str, FieldMap] = {}
        self._unread: dict[str, OccupancyGrid] = {}
        self._statuses: dict[str, RobotStatus] = {}
        self._drawn: dict[str, RobotStatus] = {}
        self._maps = TeamMapTopics(self, self._settings.frame)
        self._team = self.create_publisher(MarkerArray, "team", latched())
        robots = self._settings.robots or ()
        self.create_subscription(DiagnosticArray, "/diagnostics", self._note, 1000 + len(robots))
        for namespace in robots:
            self._watch(namespace)
        self.create_timer(self._settings.period, self._publish)

    def _watch(self, namespace: str) -> None:
        # A robot without a namespace has the monitor's own topic for its field.
        if namespace not in self._watched and namespace != self.get_namespace():
            self._watched.add(namespace)
            keep = functools.partial(self._keep, namespace)
            with contextlib.suppress(InvalidTopicNameException):
                subscribe(self, OccupancyGrid, f"{namespace}/field", keep, latched(), lean=True)

    def _keep(self, namespace: str, message: OccupancyGrid) -> None:
        self._unread[namespace] = message

    def _note(self, report: DiagnosticArray) -> None:
        for status in report.status:
            if status.name.startswith(STATUS_PREFIX) and len(self._watched) <= MOST_ROBOTS:
                self._watch(status.hardware_id)
                with contextlib.suppress(KeyError, ValueError):  # it has no position yet
                    values = {pair.key: pair.value for pair in status.values}
                    self._statuses[status.hardware_id] = RobotStatus.parse(values)

    def _publish(self) -> None:
        settings, stamp = self._settings, self.get_clock().now().to_msg()
        self._maps.watch()
        if self._unread:
            self._read_fields()
            maps = list(self._fields.values())
            window = extent(maps)
            if self._grid and 0 < window.size <= MOST_CELLS:
                self._maps.publish(merged(maps, window, self._grid), stamp)
        if self._statuses != self._drawn:
            self._drawn = dict(self._statuses)
            attackers = set(settings.compromised or ())
            self._team.publish(
                team_markers(self._drawn, attackers, settings.frame, settings.marker_size)
            )

    def _read_fields(self) -> None:
        while self._unread:
            namespace, message = self._unread.popitem()
            with contextlib.suppress(InputError):
                values, window, grid = from_message(message)
                self._grid = self._grid or grid
                if grid.resolution == self._grid.resolution:
                    bottom, left = (
                        np.rint(self._grid.to_cells(np.array(grid.origin))).astype(int).tolist()
                    )
                    place = Window(bottom - window.rows, left, *window.shape)
                    self._fields[namespace] = FieldMap(values, place, self._grid)
