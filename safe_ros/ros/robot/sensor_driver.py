"""Drives a `Robot` that has real sensors: rounds at a set rate, on whatever has come."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from std_srvs.srv import Trigger

from safe_ros.errors import InputError
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.status import Status
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.ros.map_topics import GridTopic, TeamMapTopics
from safe_ros.ros.messages import steady_clock
from safe_ros.ros.parameters import Parameters
from safe_ros.ros.robot.complaints import Complaints, with_help
from safe_ros.ros.robot.inputs import Inputs
from safe_ros.ros.robot.neighbours import NeighbourTopics
from safe_ros.ros.robot.storage import Storage
from safe_ros.settings.config import Config
from safe_ros.settings.keys import build, keys_of
from safe_ros.settings.robot import RoamingSettings, RobotSettings
from safe_ros.settings.sensors import sensor_keys, sensor_setups

MAX_POLL_PERIOD = 0.2  # seconds between two looks at the inboxes
SENSING_SHARE = 0.7  # of the time, under overload: rounds go on however fast the sensors are
MAX_SENSING_TIME = 0.5  # seconds at a stretch
CLOCK_PATIENCE = 3.0  # seconds
_UPTIME = getattr(time, "CLOCK_BOOTTIME", None)  # on Linux, a clock that runs on in a suspend


class SensorDriver:
    def __init__(self, node: Node, parameters: Parameters, neighbours: Sequence[str]) -> None:
        parameters.declare(keys_of(RoamingSettings))
        parameters.declare(sensor_keys(parameters.values.get("sensors", ())))
        settings, config = build(RoamingSettings, parameters.values), _config(parameters.values)
        self.on_round: Callable[[], None] = lambda: None
        self.on_send: Callable[[list[bytes]], list[bytes]] = lambda packets: packets
        self.position: Sequence[float] = ()
        self.heading: float | None = None
        self._node, self._simulated = node, node.get_parameter("use_sim_time").value
        self._clock = node.get_clock() if self._simulated else steady_clock()
        self._started = self._last_poll = time.monotonic()
        self._last_round = self._seconds()
        self._period = 1 / config.rate
        self._poll_period = min(self._period, MAX_POLL_PERIOD)

        searches = ThreadPoolExecutor(1, "align")  # its thread starts with the first search
        boot = secrets.randbits(32)
        self._robot = Robot(node.get_namespace(), neighbours, config, boot, searches)
        self._storage = Storage(node, settings.files, self._robot, self._clock, self._missing)
        self._persistence = self._storage.persistence
        self._complaints = Complaints(node.get_logger())
        setups, grid = sensor_setups(parameters.values), Grid(config.resolution)
        self._inputs = Inputs(node, setups, settings.pose, config.frame, grid, self._complaints)
        self.kinds = self._inputs.kinds
        self._maps = TeamMapTopics(node, config.frame, self._inputs.topics)
        self._disputed = GridTopic(node, "disputed", config.frame)
        self._published: object = None
        self._logged_errors: list[str] = []
        node.create_service(Trigger, "reset", self._reset)

        self._links = NeighbourTopics(node, self._robot)
        node.create_timer(self._period, self._step, clock=self._clock)
        if self._simulated or self._period > MAX_POLL_PERIOD:
            node.create_timer(MAX_POLL_PERIOD, self._poll, clock=steady_clock())

    def status(self) -> Status:
        status = self._robot.status()
        warnings = (*self._complaints.current(), *status.warnings)
        return replace(status, dropped=status.dropped + self._inputs.dropped, warnings=warnings)

    def map(self) -> FieldMap:
        return self._robot.map()

    def unheard(self) -> list[str]:
        return [peer.name for peer in self._robot.links.peers if not peer.spoke]

    def errors(self) -> list[str]:
        unsaved = [self._persistence.error] if self._persistence else []
        return [*self._missing(), *filter(None, unsaved)]

    def retune(self, values: Mapping[str, Any]) -> None:
        """Take up changed parameters. If they are refused, nothing has changed."""
        settings, setups = build(RoamingSettings, values), sensor_setups(values)
        self._robot.retune(_config(values))
        self._inputs.retune(setups, settings.pose)
        self._storage.retune(settings.files)

    def close(self) -> None:
        if self._persistence:
            self._persistence.close()
            self._log_errors()

    def publish(self, stamp: Time) -> None:
        """Take stock, and publish the grids if they have changed."""
        self._check()
        self._maps.watch()
        if self._published != self._robot.revision:
            self._published, (field, disputed) = self._robot.revision, self._robot.grids()
            # A map that was set aside must not stay latched.
            if window := field.window if field.window.size else self._disputed.window:
                self._maps.publish(field._replace(window=window), stamp)
                self._disputed.publish(disputed._replace(window=window), stamp)

    def _check(self) -> None:
        self._inputs.check()
        waited = time.monotonic() - self._started > CLOCK_PATIENCE
        if self._simulated and waited and not self._clock.now().nanoseconds:
            self._complaints.add("clock", "use_sim_time is set, but nothing is arriving on /clock")
        self._log_errors()

    def _missing(self) -> list[str]:
        return [*self._robot.errors(), *self._inputs.errors()]

    def _log_errors(self) -> None:
        before, self._logged_errors = self._logged_errors, self.errors()
        for error in (error for error in self._logged_errors if error not in before):
            self._node.get_logger().error(with_help(error))

    def _poll(self) -> None:
        self._links.take()
        # After a slow round there is more to catch up on.
        away = min(time.monotonic() - self._last_poll, MAX_SENSING_TIME)
        budget = max(SENSING_SHARE * self._poll_period, away)
        for sensor, observation in self._inputs.observations(budget):
            if self._persistence:
                self._persistence.observe(observation, sensor)
            self._robot.observe(observation, sensor)
        if place := self._inputs.place():
            self.position, self.heading = place[:2], place.heading
            if place.heading is not None or self.kinds != ["local_map"]:  # not just a map's origin
                self._robot.stand_at(place.x, place.y)
        self._last_poll = time.monotonic()

    def _step(self) -> None:
        self._poll()
        self._round()

    def _round(self) -> None:
        if self._persistence:
            self._persistence.review()
        self._links.send(self._robot.step(self._elapsed()), self.on_send)
        for event in self._robot.news():
            if event.fault:
                self._node.get_logger().warning(with_help(event.text))
            else:
                self._node.get_logger().info(event.text)
        self.on_round()

    def _elapsed(self) -> float:
        """Since the last round. Simulated time may jump, as when a bag begins."""
        before, self._last_round = self._last_round, self._seconds()
        seconds = self._last_round - before
        if self._simulated:
            return min(seconds, 2 * self._period) if seconds > 0 else self._period
        return seconds

    def _seconds(self) -> float:
        if self._simulated or _UPTIME is None:
            return self._clock.now().nanoseconds / 1e9
        return time.clock_gettime(_UPTIME)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._robot.reset(self._inputs.unpublished())
        except InputError as error:
            response.message = f"{error}; reset needs estimator.name: safe_plus"
            return response
        self._inputs.reset()
        if self._persistence:
            self._persistence.accept()
        self._round()  # so that the checkpoint's map is without them too
        if self._persistence:
            self._persistence.save()
        response.success = True
        response.message = "; ".join(["this robot's own readings are withdrawn", *self.errors()])
        self._node.get_logger().warning(f"reset: {response.message}")
        return response


def _config(values: Mapping[str, Any]) -> Config:
    robot, roaming = build(RobotSettings, values), build(RoamingSettings, values)
    return Config(
        estimator=robot.estimator,
        interest=roaming.interest,
        frame=robot.frame.lstrip("/"),
        resolution=robot.resolution,
        deadline=robot.deadline,
        rate=roaming.rate,
        memory=roaming.memory,
        bandwidth=roaming.bandwidth,
        robot_radius=max(setup.robot_radius for setup in sensor_setups(values)),
        align=roaming.pose.align,
        sensors=tuple(values.get("sensors") or [robot.input]),
    )
