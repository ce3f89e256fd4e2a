"""A robot's files: the `save_map` service, and its checkpoint."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from rclpy.clock import Clock
from rclpy.node import Node
from std_srvs.srv import Trigger

from safe_ros.errors import InputError
from safe_ros.files.disk import make_directory
from safe_ros.files.nav2_map import save_robots_map
from safe_ros.robot.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.robot.robot import Robot
from safe_ros.ros.messages import set_period
from safe_ros.ros.robot.complaints import with_help
from safe_ros.settings.robot import FileParameters


class Storage:
    def __init__(self, node: Node, files: FileParameters, robot: Robot, clock: Clock) -> None:
        self.error = ""
        self._robot, self._log = robot, node.get_logger()
        self._map_path = _yaml_path(files.map)
        node.create_service(Trigger, "save_map", self._save_map)
        self._checkpoint = Path(os.path.expanduser(files.checkpoint)) if files.checkpoint else None
        self._unreadable = False
        if self._checkpoint:
            make_directory(self._checkpoint.parent)
            self._resume(self._checkpoint)
            self._timer = node.create_timer(
                files.checkpoint_period, self.save_checkpoint, clock=clock
            )

    def retune(self, files: FileParameters) -> None:
        self._map_path = _yaml_path(files.map)
        if self._checkpoint:
            set_period(self._timer, files.checkpoint_period)

    def save_checkpoint(self) -> None:
        if not self._checkpoint or (self._unreadable and self._checkpoint.exists()):
            return
        self._unreadable = False
        try:
            save_checkpoint(self._checkpoint, self._robot)
        except OSError as error:
            self._report(f"cannot write {self._checkpoint}: {error.strerror}")
        else:
            self.error = ""

    def _resume(self, path: Path) -> None:
        if not path.exists():
            return
        try:
            load_checkpoint(path, self._robot)
        except InputError as error:
            self._unreadable = True
            self._report(f"{error}; starting afresh, and saving no state until that file is moved")
        else:
            self._log.info(f"resumed from {path} at round {self._robot.status().round}")

    def _report(self, error: str) -> None:
        if error != self.error:
            self._log.error(with_help(error))
        self.error = error

    def _save_map(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        known = self._robot.map()
        if np.isnan(known.values).all():
            response.message = "nothing has been mapped yet"
            return response
        try:
            make_directory(self._map_path.parent)
            path = save_robots_map(self._map_path, known, self._robot.name)
        except (InputError, OSError) as error:
            response.message = str(error)
        else:
            response.success, response.message = True, str(path)
        return response


def _yaml_path(name: str) -> Path:
    path = Path(os.path.expanduser(name)).absolute()
    return path if path.suffix in (".yaml", ".yml") else Path(f"{path}.yaml")
