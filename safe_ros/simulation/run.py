"""A scenario from start to end, without ROS."""

from __future__ import annotations

import time

import numpy as np

from safe_ros.cameras.mapper import FixedMapper
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.graph import directed
from safe_ros.grid.field_map import FieldMap
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.attacks import Attack
from safe_ros.simulation.cameras import Cameras
from safe_ros.simulation.lidars import LidarTeam
from safe_ros.simulation.randomness import LinkFailures
from safe_ros.simulation.scene import Scene, set_scene
from safe_ros.simulation.scoring import Result, over_robots, rmse_of


class CameraTeam:
    """All robots of a scene in one mapper, which hears its own broadcast."""

    def __init__(self, scene: Scene) -> None:
        scenario, footprints = scene.scenario, scene.layout.footprints
        listener, speaker, link = directed(scene.layout.links)
        self._grid = scene.world.grid
        self._wiring = Wiring.of(footprints, footprints, listener, speaker)
        self._mapper = FixedMapper(
            scenario.estimator.name, scene.weights, footprints, np.arange(scene.robots), len(link)
        )
        self._cameras = Cameras(scene, range(scene.robots))
        self._failures = LinkFailures(scenario.seed, scenario.network.link_failure, link)
        self._rmse = rmse_of(scene, self._mapper.cells)

    def step(self) -> None:
        mapper = self._mapper
        mapper.measure(self._cameras.capture(mapper.estimator))
        mapper.step(mapper.broadcast(), self._wiring, self._failures.up(mapper.estimator.round))

    def rmse(self) -> np.ndarray:
        return self._rmse(self._mapper.estimator.x)

    def maps(self) -> list[FieldMap]:
        images, windows = self._mapper.estimates(), self._mapper.cells.windows
        return [FieldMap(*pair, self._grid) for pair in zip(images, windows, strict=True)]

    def flagged(self) -> list[int]:
        return [int(robot) for robot in np.flatnonzero(self._mapper.flagged)]


class Run:
    """A simulation that can be looked at, or stopped, between rounds."""

    def __init__(self, scene: Scene) -> None:
        started = time.perf_counter()
        self.scene = scene
        self._team = (
            LidarTeam(scene) if scene.scenario.sensor.kind == "lidar" else CameraTeam(scene)
        )
        self._errors = [over_robots(self._team.rmse())]
        self._startup_s = time.perf_counter() - started
        self._round_times: list[float] = []
        self._ever_flagged: set[int] = set()

    @property
    def round(self) -> int:
        return len(self._round_times)

    def step(self) -> None:
        started = time.perf_counter()
        self._team.step()
        self._errors.append(over_robots(self._team.rmse()))
        self._round_times.append(time.perf_counter() - started)
        self._ever_flagged.update(self.flagged())

    def flagged(self) -> list[int]:
        return self._team.flagged()

    def result(self) -> Result:
        # Leaving out the slowest few, which pay for compiling the loops.
        times = sorted(self._round_times) or [0.0]
        round_s = float(np.mean(times[: len(times) - min(3, len(times) // 2)]))
        maps = dict(enumerate(self._team.maps()))
        errors, flagged = np.array(self._errors), self.flagged()
        ever = sorted(self._ever_flagged)
        seen = self._team.seen_walls.copy() if isinstance(self._team, LidarTeam) else None
        return Result(self.scene, maps, errors, flagged, self._startup_s, round_s, ever, seen)


def simulate(scenario: Scenario, attack: Attack | None = None) -> Result:
    """Run a scenario without ROS. A callable `attack` takes the place of `attack.kind`."""
    run = Run(set_scene(scenario, attack))
    for _ in range(scenario.rounds):
        run.step()
    return run.result()
