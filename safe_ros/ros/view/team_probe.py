"""A brief look at a running team, for a launch file that is about to open RViz on it."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from nav_msgs.msg import OccupancyGrid
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from safe_ros.ros.messages import latched
from safe_ros.ros.view.markers import viewport_of
from safe_ros.ros.view.viewport import EMPTY, Viewport

SETTLED_SECONDS = 2.0
PATIENCE_SECONDS = 15.0


class TeamProbe:
    def __init__(self, node: Node, executor: Any) -> None:
        self._node, self._executor = node, executor
        self._viewport, self._has_map = EMPTY, False
        node.create_subscription(MarkerArray, "team", self._note_picture, latched())
        node.create_subscription(OccupancyGrid, "team_map", self._note_map, latched(), raw=True)

    def finds_a_monitor(self) -> bool:
        """A large mesh is discovered bit by bit, so wait for as long as new topics appear."""
        node = self._node
        self._wait(lambda: bool(node.count_publishers("team")), node.get_topic_names_and_types)
        return bool(node.count_publishers("team"))

    def wait_for_a_map(self) -> None:
        self._wait(lambda: self._has_map, time.monotonic)

    def viewport(self) -> Viewport:
        """The monitor's layout, once it has had time to hear every robot's map."""
        self._node.get_logger().info("waiting for the team's map, to frame the view on it")
        self._wait(lambda: False, lambda: self._viewport if self._has_map else time.monotonic())
        return self._viewport

    def choose(self, robot: str) -> None:
        publisher = self._node.create_publisher(String, "choose_robot", 1)
        self._wait(lambda: bool(publisher.get_subscription_count()), time.monotonic)
        publisher.publish(String(data=robot))
        publisher.wait_for_all_acked(Duration(seconds=SETTLED_SECONDS))

    def _wait(self, done: Callable[[], bool], changing: Callable[[], object]) -> None:
        """Until `done`, or `changing` has kept its value for a while, or patience runs out."""
        began = changed = time.monotonic()
        value = changing()
        while not done() and (now := time.monotonic()) - began < PATIENCE_SECONDS:
            if (latest := changing()) != value:
                value, changed = latest, now
            elif now - changed > SETTLED_SECONDS:
                return
            self._executor.spin_once(timeout_sec=0.1)

    def _note_picture(self, picture: MarkerArray) -> None:
        self._viewport = viewport_of(picture) or self._viewport

    def _note_map(self, _: bytes) -> None:
        self._has_map = True


@contextlib.contextmanager
def probe_team() -> Iterator[TeamProbe]:
    """With a context of its own, and no signal handlers, so as not to disturb `launch`."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("safe_ros_probe", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield TeamProbe(node, executor)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown(context=context, uninstall_handlers=False)
