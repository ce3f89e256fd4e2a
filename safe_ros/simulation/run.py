"""A scenario from start to end, without ROS."""

from __future__ import annotations

import time

import numpy as np

from safe_ros.field.cameras.broadcast import Broadcast
from safe_ros.field.cameras.mapper import new_mapper
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.graph import directed
from safe_ros.fleet.trust.reputation import Word, flagged_by_team
from safe_ros.grid.field_map import FieldMap
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.attacks import Attack
from safe_ros.simulation.camera_forgers import CameraForger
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
        robots = np.arange(scene.robots)
        self._mapper = new_mapper(
            scenario.estimator.name, scene.weights, footprints, Place(robots, listener, len(robots))
        )
        self._cameras = Cameras(scene, range(scene.robots))
        self._forgers = {n: CameraForger(scene, n) for n in scene.forgers}
        self._failures = LinkFailures(scenario.seed, scenario.network.link_failure, link)
        self._rmse = rmse_of(scene, self._mapper.cells)
        self._neighbours = scene.layout.neighbours
        self._verdict: tuple[bytes, list[int]] = b"", []

    def step(self) -> None:
        mapper = self._mapper
        mapper.measure(self._cameras.capture(mapper.estimator))
        mapper.step(self._as_heard(), self._wiring, self._failures.up(mapper.round))

    def _as_heard(self) -> Broadcast:
        mapper = self._mapper
        said = mapper.broadcast().copy() if self._forgers else mapper.broadcast()
        for robot, forger in self._forgers.items():
            own = said.of(robot, mapper.cells, mapper.views)
            for part, forged in zip(
                own.parts, forger.rewrite(mapper.round, own).parts, strict=True
            ):
                part[:] = forged
        return said

    def rmse(self) -> np.ndarray:
        return self._rmse(self._mapper.estimator.x)

    def maps(self) -> list[FieldMap]:
        images, windows = self._mapper.estimates(), self._mapper.cells.windows
        return [FieldMap(*pair, self._grid) for pair in zip(images, windows, strict=True)]

    def flagged(self) -> list[int]:
        """As the robots' words have it, which seldom change and are slow to add up."""
        said = self._mapper.verdicts()
        if said != self._verdict[0]:
            flagged, by_link = self._mapper.flagged, iter(self._mapper.distrusts.tolist())
            words = {
                robot: Word(flagged[robot], others, [n for n in others if next(by_link)])
                for robot, others in enumerate(self._neighbours)
            }
            self._verdict = said, sorted(flagged_by_team(words))
        return list(self._verdict[1])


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
        seen = self._team.seen.copy() if isinstance(self._team, LidarTeam) else None
        return Result(self.scene, maps, errors, flagged, self._startup_s, round_s, ever, seen)


def simulate(scenario: Scenario, attack: Attack | None = None) -> Result:
    """Run a scenario without ROS. A callable `attack` takes the place of `attack.kind`."""
    run = Run(set_scene(scenario, attack))
    for _ in range(scenario.rounds):
        run.step()
    return run.result()
