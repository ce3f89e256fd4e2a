"""The robot node: estimates from neighbours and a sensor in, its own map out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.validate_full_topic_name import validate_full_topic_name

from safe_ros.errors import InputError
from safe_ros.grid.field_map import FieldMap
from safe_ros.ros.map_topics import MapTopics, TeamMapTopics
from safe_ros.ros.messages import advertise, steady_clock
from safe_ros.ros.parameters import declare, overrides, warn_of_unused
from safe_ros.ros.robot.patch_driver import PatchDriver
from safe_ros.ros.robot.sensor_driver import SensorDriver
from safe_ros.settings.robot import RobotSettings
from safe_ros.trust.agreement import CONTRADICT

STATUS_PREFIX = "safe_ros: "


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
        self.settings = settings = declare(self, RobotSettings)
        self.frame = settings.frame.lstrip("/")
        self.neighbours = self._neighbour_namespaces()
        topics = [f"{neighbour}/estimate" for neighbour in self.neighbours]
        kind = PatchDriver if settings.input == "patch" else SensorDriver
        self.driver = kind(self, settings, topics, lean)
        if not lean:
            warn_of_unused(self)

        inputs = [subscription.topic_name for subscription in self.subscriptions]
        self._maps = (
            MapTopics(self, self.frame) if lean else TeamMapTopics(self, self.frame, inputs)
        )
        self._diagnostics = advertise(self, DiagnosticArray, "/diagnostics", 1, lean)
        self._published_round = -1
        self.create_timer(settings.map_period, self.publish, clock=steady_clock())

    def estimate(self) -> FieldMap:
        mapper = self.driver.exchange.mapper
        return FieldMap(mapper.estimates()[0], mapper.cells.windows[0], self.driver.grid)

    def publish(self) -> None:
        stamp, round_ = self.get_clock().now().to_msg(), self.driver.exchange.round
        if isinstance(self._maps, TeamMapTopics):
            self._maps.watch()
        if round_ != self._published_round:
            self._published_round = round_
            estimate = self.estimate()
            if self.settings.input != "patch":  # RViz paints unknown cells opaque
                estimate = estimate.cropped()
            if estimate.window.size:
                self._maps.publish(estimate, stamp)
        report = DiagnosticArray(status=[self._status()])
        report.header.stamp = stamp
        self._diagnostics.publish(report)

    def _neighbour_namespaces(self) -> list[str]:
        """A plain name is a sibling of this robot's namespace. The robot itself is left out."""
        own = self.get_namespace()
        names = [name.strip().rstrip("/") for name in self.settings.neighbours or ()]
        full = [n if n.startswith("/") else f"{own.rpartition('/')[0]}/{n}" for n in names if n]
        for namespace in full:
            try:
                validate_full_topic_name(namespace)
            except InvalidTopicNameException as error:
                raise InputError(f"neighbours: '{namespace}' is not a ROS namespace") from error
        return [namespace for namespace in dict.fromkeys(full) if namespace != own]

    def _status(self) -> DiagnosticStatus:
        exchange = self.driver.exchange
        mapper = exchange.mapper

        def named(chosen: Any) -> str:
            return " ".join(name for name, yes in zip(self.neighbours, chosen, strict=True) if yes)

        silent = named(exchange.silent)
        contradicts = (
            named(mapper.screening.trust.verdicts == CONTRADICT) if mapper.screening else ""
        )
        dropped = exchange.dropped + self.driver.dropped
        dropped["sensor values"] += mapper.estimator.readings.rejected
        values = {
            "round": exchange.round,
            "flagged": str(bool(mapper.flagged[0])).lower(),
            "position": " ".join(f"{metres:.3f}" for metres in self.driver.position),
            "neighbours": " ".join(self.neighbours),
            "silent": silent,
            "contradicts": contradicts,
            "dropped": sum(dropped.values()),
            **{f"dropped: {reason}": count for reason, count in dropped.items() if count},
        }
        errors = ["sensor distrusted"] * bool(mapper.flagged[0]) + self.driver.errors()
        warnings = self.driver.warnings() + [f"no word from {silent}"] * bool(silent)
        level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if errors else level,
            name=STATUS_PREFIX + self.get_namespace(),
            hardware_id=self.get_namespace(),
            message="; ".join(errors + warnings) or "mapping",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
