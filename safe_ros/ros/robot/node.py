"""The robot node: estimates from neighbours and a sensor in, its own map out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_full_topic_name import validate_full_topic_name

from safe_ros.errors import InputError
from safe_ros.fleet.status import Status
from safe_ros.fleet.sync.patterns import WILDCARD, is_pattern
from safe_ros.grid.field_map import FieldMap
from safe_ros.ros.map_topics import MapTopics
from safe_ros.ros.messages import advertise, set_period, steady_clock
from safe_ros.ros.parameters import Parameters, overrides, warn_of_unused
from safe_ros.ros.robot.diagnostics import diagnosis, real_robot_values
from safe_ros.ros.robot.patch_driver import PatchDriver
from safe_ros.ros.robot.sensor_driver import SensorDriver
from safe_ros.settings.keys import build, keys_of
from safe_ros.settings.robot import RobotSettings, why_fixed


class RobotNode(Node):
    """A `lean` node has no rosout and no parameter services, so that hundreds fit in a process."""

    def __init__(
        self,
        namespace: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        lean: bool = False,
    ) -> None:
        super().__init__(
            "safe",
            namespace=namespace,
            parameter_overrides=overrides(
                {**(parameters or {}), "start_type_description_service": False if lean else None}
            ),
            enable_rosout=not lean,
            start_parameter_services=not lean,
        )
        declared = Parameters(self, why_fixed)
        declared.declare(keys_of(RobotSettings))
        self.settings = settings = build(RobotSettings, declared.values)
        self.neighbours = self._neighbour_namespaces()
        self.driver: PatchDriver | SensorDriver
        if settings.input == "patch":
            if any(map(is_pattern, self.neighbours)):
                raise InputError("neighbours: a fixed camera needs each one's name, not a pattern")
            topics = [f"{neighbour}/estimate" for neighbour in self.neighbours]
            self.driver = PatchDriver(self, settings, topics, lean)
            self._patch_maps = MapTopics(self, settings.frame.lstrip("/"))
            self._published_round = -1
        else:
            self.driver = SensorDriver(self, declared, self.neighbours)
        if not lean:
            warn_of_unused(self)
            declared.follow(self._retune)
        self._diagnostics = advertise(self, DiagnosticArray, "/diagnostics", 1, lean=True)
        self._timer = self.create_timer(settings.map_period, self.publish, clock=steady_clock())

    def status(self) -> Status:
        return self.driver.status()

    def estimate(self) -> FieldMap:
        return self.driver.map()

    def publish(self) -> None:
        """The maps, if they have changed, and diagnostics."""
        driver, stamp = self.driver, self.get_clock().now().to_msg()
        if isinstance(driver, SensorDriver):
            driver.publish(stamp)
        status = driver.status()
        own = diagnosis(self.get_namespace(), status, driver.position, driver.errors())
        if isinstance(driver, SensorDriver):
            own.values += real_robot_values(status, driver.heading, driver.kinds)
        elif status.round != self._published_round:
            self._published_round = status.round
            self._patch_maps.publish(driver.map(), stamp)
        report = DiagnosticArray(status=[own])
        report.header.stamp = stamp
        self._diagnostics.publish(report)

    def close(self) -> None:
        """Save what should outlast the node."""
        if isinstance(self.driver, SensorDriver):
            self.driver.close()

    def _retune(self, values: Mapping[str, Any]) -> None:
        if not isinstance(self.driver, SensorDriver):
            raise InputError("a simulated camera's parameters are its scenario's")
        self.driver.retune(values)
        set_period(self._timer, values["map_period"])

    def _neighbour_namespaces(self) -> list[str]:
        """A plain name is a sibling of this robot's namespace. The robot itself is left out."""
        own = self.get_namespace()
        names = [name.strip().rstrip("/") for name in self.settings.neighbours or ()]
        full = [n if n.startswith("/") else f"{own.rpartition('/')[0]}/{n}" for n in names if n]
        for namespace in full:
            try:
                validate_full_topic_name(WILDCARD.sub("x", namespace))
            except InvalidTopicNameException as error:
                raise InputError(f"neighbours: '{namespace}' is not a ROS namespace") from error
        return [namespace for namespace in dict.fromkeys(full) if namespace != own]
