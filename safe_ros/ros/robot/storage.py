"""A robot's files: the `save_map` service, and its checkpoint."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from rclpy.clock import Clock
from rclpy.node import Node
from std_srvs.srv import Trigger

from safe_ros.disk import make_directory
from safe_ros.errors import InputError
from safe_ros.files.checkpoint_place import CheckpointPlace
from safe_ros.files.nav2_map import save_robots_map
from safe_ros.fleet.restarts.persistence import Persistence
from safe_ros.fleet.robot import Robot
from safe_ros.ros.messages import set_period
from safe_ros.settings.robot import FileParameters


class Storage:
    """`missing` gives the reasons for which the map is not whole."""

    def __init__(
        self,
        node: Node,
        files: FileParameters,
        robot: Robot,
        clock: Clock,
        missing: Callable[[], list[str]],
    ) -> None:
        self._missing = missing
        self._robot, self._map_path = robot, _yaml_path(files.map)
        node.create_service(Trigger, "save_map", self._save_map)
        self.persistence: Persistence | None = None
        if (files.checkpoint or "").lower() != "none":
            place = CheckpointPlace(files.checkpoint, robot.name)
            self.persistence = Persistence(robot, place, ThreadPoolExecutor(1, "checkpoint"))
            save = self.persistence.save_if_changed
            self._timer = node.create_timer(files.checkpoint_period, save, clock=clock)

    def retune(self, files: FileParameters) -> None:
        self._map_path = _yaml_path(files.map)
        if self.persistence:
            set_period(self._timer, files.checkpoint_period)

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
            missing = "; ".join(self._missing())
            response.success = not missing
            response.message = f"{path} has only a part: {missing}" if missing else str(path)
        return response


def _yaml_path(name: str) -> Path:
    path = Path(os.path.expanduser(name)).absolute()
    return path if path.suffix in (".yaml", ".yml") else Path(f"{path}.yaml")
