"""Simulated sensors as a ROS node, with the robots that they feed and the scoring of those.

That node knows the truth. A robot gets only its parameters, and what is published to it.
"""

from __future__ import annotations

import array
import dataclasses
import functools
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Image, LaserScan

from safe_ros.field.cameras.lockstep import Lockstep
from safe_ros.field.graph import directed
from safe_ros.grid.field_map import FieldMap
from safe_ros.ros.mesh.verdicts import VerdictLog
from safe_ros.ros.messages import advertise, best_effort, planar_pose_message
from safe_ros.ros.robot.node import RobotNode
from safe_ros.ros.robot.patch_driver import PatchDriver
from safe_ros.ros.robot.sensor_driver import SensorDriver
from safe_ros.settings.config import Config
from safe_ros.simulation.camera_forgers import CameraForger
from safe_ros.simulation.cameras import Cameras
from safe_ros.simulation.lidars import SCANS_PER_ROUND, Lidars, body_radius, on_world, rmse_on_world
from safe_ros.simulation.packet_forgers import PacketForger
from safe_ros.simulation.radio import name_of
from safe_ros.simulation.randomness import LinkFailures
from safe_ros.simulation.scene import Scene
from safe_ros.simulation.scoring import rmse_of


def map_period(scene: Scene) -> float:
    """Slower for a large team, whose maps would otherwise cost as much as its rounds."""
    return max(1.0, scene.robots / 125)


class SimulatedSensors(Node):
    """What both kinds of sensor have in common."""

    def __init__(self, scene: Scene, name: str) -> None:
        super().__init__(name, enable_rosout=False, start_parameter_services=False)
        self.scene = scene
        self.robots: dict[int, RobotNode] = {}
        self.rmse: dict[int, np.ndarray] = {}
        self.verdicts = VerdictLog()
        self.seen = np.empty(0, bool)  # with lidars, a mask of the world
        self._listener, self._speaker, self._link = directed(scene.layout.links)

    def _new_robot(self, robot: int, parameters: dict[str, Any], lean: bool) -> RobotNode:
        scenario = self.scene.scenario
        estimator = dataclasses.asdict(scenario.estimator)
        common = {
            **{f"estimator.{key}": value for key, value in estimator.items()},
            "neighbours": [name_of(n) for n in self._speaker[self._listener == robot]],
            "resolution": self.scene.world.grid.resolution,
            "deadline": scenario.network.deadline,
            "map_period": map_period(self.scene),
        }
        self.rmse[robot] = np.full(scenario.rounds + 1, np.nan, np.float32)
        self.robots[robot] = RobotNode(name_of(robot), common | parameters, lean)
        return self.robots[robot]

    def round_of(self, robot: int) -> int:
        return min(self.robots[robot].status().round, self.scene.scenario.rounds)

    def unheard(self) -> list[int]:
        """The robots of which a neighbour in this process has never had word."""
        names = {name for node in self.robots.values() for name in node.driver.unheard()}
        return [robot for robot in range(self.scene.robots) if name_of(robot) in names]


class SimulatedCameras(SimulatedSensors):
    """A camera takes its next frame when its robot ends a round, so the robots set the pace."""

    def __init__(self, scene: Scene, name: str) -> None:
        super().__init__(scene, name)
        self._exchanges: dict[int, Lockstep] = {}
        self._shutters: dict[int, Any] = {}
        self._wanted: set[int] = set()

    def add_robot(self, robot: int) -> RobotNode:
        scene, scenario = self.scene, self.scene.scenario
        interest, view = scene.layout.footprints[robot]
        parameters = {
            "input": "patch",
            "estimator.b": scene.weights.b,
            "patch.origin": scene.world.grid.origin,
            "patch.grid_rows": scene.world.grid.rows,
            "patch.interest": interest,
            "patch.view": view,
            "patch.position": scene.layout.positions[robot].tolist(),
            "patch.neighbour_windows": [
                number
                for neighbour in scene.layout.neighbours[robot]
                for window in scene.layout.footprints[neighbour]
                for number in window
            ],
            "patch.team": scene.robots,
            "patch.identity": robot,
            "patch.rounds": scenario.rounds,
            "patch.join_timeout": scenario.network.join_timeout,
        }
        node = self._new_robot(robot, parameters, lean=True)
        driver = node.driver
        assert isinstance(driver, PatchDriver)
        exchange = driver.exchange
        self._exchanges[robot] = exchange
        links = self._link[self._listener == robot]
        exchange.links_up = LinkFailures(scenario.seed, scenario.network.link_failure, links).up
        if robot in scene.forgers:
            exchange.outgoing = functools.partial(
                CameraForger(scene, robot).packets, exchange.channel
            )

        mapper, camera = exchange.mapper, Cameras(scene, [robot])
        state, score = mapper.estimator, rmse_of(scene, mapper.cells)
        publisher = advertise(self, Image, f"{name_of(robot)}/patch", best_effort(1), lean=True)
        image = Image(height=view.rows, width=view.cols, step=4 * view.cols, encoding="32FC1")

        image.data = array.array("B", bytes(4 * view.size))
        before_pixels = serialize_message(image)[: -len(image.data)]  # the same in every frame

        def shoot() -> None:
            publisher.publish(before_pixels + camera.capture(state).tobytes())

        verdicts = b""

        def on_round() -> None:
            nonlocal verdicts
            self.rmse[robot][state.round] = score(state.x)[0]
            earlier, verdicts = verdicts, mapper.verdicts()
            if verdicts != earlier:  # seldom, and a status is slow to make
                self.verdicts.note(robot, driver.status())
            if state.round == scenario.rounds:
                node.publish()
            else:
                self._want_frame(robot)

        self._shutters[robot], exchange.on_round = shoot, on_round
        return node

    def start(self) -> None:
        for exchange in self._exchanges.values():
            exchange.on_round()
        if self.scene.scenario.sensor.rate:
            self.create_timer(1 / self.scene.scenario.sensor.rate, self._shoot_wanted)

    def round_of(self, robot: int) -> int:
        return min(self._exchanges[robot].round, self.scene.scenario.rounds)

    def finished(self) -> bool:
        return all(exchange.finished for exchange in self._exchanges.values())

    def estimate(self, robot: int) -> FieldMap:
        return self.robots[robot].estimate()

    def _want_frame(self, robot: int) -> None:
        """Frames go out together, so that like work is done in a row, while its code is cached."""
        if not (self._wanted or self.scene.scenario.sensor.rate):
            self.executor.create_task(self._shoot_wanted)
        self._wanted.add(robot)

    def _shoot_wanted(self) -> None:
        while self._wanted:
            self._shutters[self._wanted.pop()]()


class SimulatedLidars(SimulatedSensors):
    """Ordinary `scan` and `pose` topics, for robot nodes that cannot tell them from real ones."""

    def __init__(self, scene: Scene, name: str) -> None:
        super().__init__(scene, name)
        self._lidars = Lidars(scene)
        self.seen = self._lidars.seen
        self._publishers_of: dict[int, tuple[Any, Any]] = {}

    def add_robot(self, robot: int) -> RobotNode:
        parameters = {
            "pose.source": "pose",
            "files.checkpoint": "none",
            "robot_radius": float(body_radius(self.scene.scenario)),
            "sensor.max_range": self.scene.scenario.sensor.max_range,
        }
        node = self._new_robot(robot, parameters, lean=False)
        assert isinstance(node.driver, SensorDriver)
        node.driver.on_round = functools.partial(self._end_round, robot)
        if robot in self.scene.forgers:
            self._forge(robot, node.driver)
        self._publishers_of[robot] = (
            self.create_publisher(PoseStamped, f"{name_of(robot)}/pose", 10),
            self.create_publisher(LaserScan, f"{name_of(robot)}/scan", best_effort(5)),
        )
        return node

    def start(self) -> None:
        for robot in self.robots:
            self._scan(robot)

    def finished(self) -> bool:
        return all(self.round_of(robot) == self.scene.scenario.rounds for robot in self.robots)

    def estimate(self, robot: int) -> FieldMap:
        return on_world(self.scene, self.robots[robot].estimate())

    def _forge(self, robot: int, driver: SensorDriver) -> None:
        scene, scenario = self.scene, self.scene.scenario
        config = Config(scenario.estimator, resolution=scene.world.grid.resolution)
        honest = [name_of(n) for n in range(scene.robots) if n not in scene.compromised]
        forger = PacketForger(scenario.attack, config, scenario.seed, honest)
        driver.on_send = lambda packets: forger(packets, driver.status().round)

    def _end_round(self, robot: int) -> None:
        node = self.robots[robot]
        self.rmse[robot][self.round_of(robot)] = rmse_on_world(self.scene, node.estimate())
        self.verdicts.note(robot, node.status())
        self._scan(robot)

    def _scan(self, robot: int) -> None:
        """A round's scans. On a timer of their own they would swamp a machine that is behind."""
        poses, scans = self._publishers_of[robot]
        for _ in range(SCANS_PER_ROUND):
            place, scan = self._lidars.move_and_scan(robot, self.robots[robot].status().round)
            pose = PoseStamped(pose=planar_pose_message(*place))
            message = LaserScan(**scan._replace(ranges=scan.ranges.tolist())._asdict())
            message.angle_max = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
            pose.header.frame_id, message.header.frame_id = "map", f"robot_{robot}/laser"
            pose.header.stamp = message.header.stamp = self.get_clock().now().to_msg()
            poses.publish(pose)
            scans.publish(message)
