"""The monitor node: the team's map and a picture of the team, for RViz. No robot depends on it."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from safe_ros.grid.field_map import FREE, OCCUPIED, FieldMap, Grid, coarsened
from safe_ros.ros.map_topics import GridTopic, TeamMapTopics
from safe_ros.ros.messages import latched, steady_clock, subscribe
from safe_ros.ros.parameters import declare, overrides
from safe_ros.ros.robot.diagnostics import STATUS_PREFIX
from safe_ros.ros.view.maps import TOPICS, TeamMaps
from safe_ros.ros.view.markers import as_markers
from safe_ros.ros.view.members import Member, MemberTable, Report
from safe_ros.ros.view.picture import Picture
from safe_ros.ros.view.truth import Truth
from safe_ros.settings.keys import setting
from safe_ros.settings.scenario import MAX_ROBOTS

OWN_FRAME = "safe_ros_monitor"
REST = 3  # times as long as laying the maps together took, before doing so again
# For a layer that has nothing to show: RViz warns of one that has had no grid at all.
_NOTHING = FieldMap.whole(np.zeros((1, 1), np.float32), Grid(0.001))
# In RViz's costmap colours 0 is clear, and 99 is cyan, where a disputed cell's 100 is magenta.
_CYAN = np.float32(0.99 * OCCUPIED)


@dataclass(frozen=True)
class MonitorSettings:
    frame: str = setting("map", "The frame that the team shares")
    period: float = setting(1.0, "Seconds between updates", least=0.05, most=3600)
    robots: tuple[str, ...] | None = setting(None, "Namespaces to watch from the start")
    compromised: tuple[str, ...] | None = setting(None, "Namespaces to draw as known attackers")
    marker_size: float | None = setting(
        None, "Metres across a robot's marker; by default it suits the map", least=1e-4
    )


class MonitorNode(Node):
    """Finds robots by their diagnostics. A simulation also tells it the `truth`."""

    def __init__(
        self, parameters: Mapping[str, Any] | None = None, truth: Truth | None = None
    ) -> None:
        super().__init__("monitor", parameter_overrides=overrides(parameters or {}))
        settings = declare(self, MonitorSettings)
        self._frame, self._truth = settings.frame.lstrip("/"), truth
        robots = [_namespace(name) for name in settings.robots or ()]
        attackers = {_namespace(name) for name in settings.compromised or ()}
        world, cameras = (truth.world, truth.cameras) if truth else (None, False)
        # A simulation gives its robots the monitor's period.
        self._table = MemberTable(robots, settings.period if truth else 0)
        self._maps = TeamMaps(world.grid if world else None, averaged=cameras)
        self._picture = Picture(world, attackers, settings.marker_size)
        self._topics = TOPICS[:1] if cameras else TOPICS  # each endpoint slows a mesh's start
        self._watched: set[str] = set()
        self._silent: set[str] = set()
        self._team: FieldMap | None = None
        self._chosen_map: FieldMap | None = None
        self._busy_seconds = self._resting_until = 0.0

        self._team_topics = TeamMapTopics(self, self._frame)
        self._disputed = GridTopic(self, "disputed", self._frame)
        self._overview = GridTopic(self, "overview", self._frame)
        self._chosen_topic = GridTopic(self, "chosen_map", self._frame, shaded=True)
        self._markers = self.create_publisher(MarkerArray, "team", latched())
        self._announce_frame()
        for layer in (self._disputed, self._overview, self._chosen_topic):
            layer.publish(_NOTHING, self._stamp())
        if world:
            GridTopic(self, "truth", self._frame, shaded=True).publish(world, self._stamp())
            self._error = GridTopic(self, "error", self._frame, shaded=True)
            self._publish_map(world._replace(values=np.full_like(world.values, np.nan)), {})
        self._refresh()

        self.create_subscription(DiagnosticArray, "/diagnostics", self._note, 1000 + len(robots))
        self.create_subscription(PointStamped, "clicked_point", self._click, 5)
        self.create_subscription(String, "choose_robot", self._choose, 5)
        for namespace in robots:
            self._watch(namespace)
        self.create_timer(settings.period, self._refresh, clock=steady_clock())
        self.create_timer(0.5, self._look_round, clock=steady_clock())

    def _announce_frame(self) -> None:
        """RViz wants its fixed frame in TF. A leaf of our own claims no frame of anyone else's."""
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:  # then there is no RViz here either
            return
        leaf = TransformStamped(child_frame_id=OWN_FRAME)
        leaf.header.frame_id = self._frame
        self.create_publisher(TFMessage, "/tf_static", latched()).publish(
            TFMessage(transforms=[leaf])
        )

    def _watch(self, namespace: str) -> None:
        # A robot without a namespace has the monitor's own topics for its grids.
        if namespace not in self._watched and namespace != self.get_namespace():
            self._watched.add(namespace)
            for topic in self._topics:
                keep = functools.partial(self._maps.keep, namespace, topic)
                with contextlib.suppress(InvalidTopicNameException):
                    full = f"{namespace.rstrip('/')}/{topic}"
                    subscribe(self, OccupancyGrid, full, keep, latched(), lean=True)

    def _note(self, diagnostics: DiagnosticArray) -> None:
        for status in diagnostics.status:
            name = status.hardware_id
            has_room = name in self._watched or len(self._watched) < MAX_ROBOTS
            if status.name.startswith(STATUS_PREFIX) and has_room:
                self._watch(name)
                values = {pair.key: pair.value for pair in status.values}
                self._table.note(name, Report.parse(values, status.message), self._now())

    def _click(self, click: PointStamped) -> None:
        if click.header.frame_id.lstrip("/") not in (self._frame, ""):
            self.get_logger().warning(f"to choose a robot, set RViz's fixed frame to {self._frame}")
            return
        self._picture.click(complex(click.point.x, click.point.y))
        self._refresh()

    def _choose(self, name: String) -> None:
        self._picture.chosen = name.data and _namespace(name.data)
        self._refresh()

    def _look_round(self) -> None:
        """What cannot wait for a long `period`."""
        self._team_topics.watch()
        if self._table.silent(self._now()) != self._silent:
            self._refresh()

    def _now(self) -> float:
        """Seconds spent listening. No robot falls silent while a large map is being made."""
        return time.monotonic() - self._busy_seconds

    def _refresh(self) -> None:
        now, picture = self._now(), self._picture
        members, self._silent = self._table.members(now), self._table.silent(now)
        if now >= self._resting_until and members and self._maps.changed(members):
            if team := self._maps.team(members):
                self._publish_map(team, members)
            took = self._now() - now
            self._busy_seconds += took
            self._resting_until = now + REST * took
        chosen = members.get(picture.chosen)
        self._publish_chosen(self._maps.of_robot(chosen) if chosen else None)
        picture.frame(self._team, members)
        never_heard = self._table.never_heard()
        shapes = picture.draw(members, never_heard, self._maps.problems, self._chosen_map)
        self._markers.publish(as_markers(shapes, picture.viewport, self._frame))

    def _publish_map(self, team: FieldMap, members: Mapping[str, Member]) -> None:
        self._picture.frame(team, members)
        # RViz shows one cell in each pixel, so on a large site thin walls would vanish.
        cells = math.ceil(self._picture.viewport.pixel / team.grid.resolution)
        self._overview.publish(coarsened(team, cells) if cells > 1 else _NOTHING, self._stamp())
        self._team = team
        self._team_topics.publish(team, self._stamp())
        disputed = self._maps.disputed(members, team)
        self._disputed.publish(disputed, self._stamp())
        self._picture.mark_disputes(disputed)
        if self._truth:
            layer, self._picture.error = self._truth.error(team)
            self._error.publish(layer, self._stamp())

    def _publish_chosen(self, own: FieldMap | None) -> None:
        if own is not self._chosen_map:
            self._chosen_map, shown = own, _NOTHING
            if own and own.window.size:
                cells = np.where(own.values < OCCUPIED / 2, np.float32(FREE), _CYAN)
                shown = own._replace(values=np.where(np.isnan(own.values), own.values, cells))
            self._chosen_topic.publish(shown, self._stamp())

    def _stamp(self) -> Any:
        return self.get_clock().now().to_msg()


def _namespace(name: str) -> str:
    return "/" + name.strip().strip("/")
