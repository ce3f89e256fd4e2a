"""Robots that wander through a world with a lidar each."""

from __future__ import annotations

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from safe_ros.errors import InputError
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.fleet.intake.scan import Scan
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.grid.field_map import OCCUPIED, ON_EDGE, FieldMap, Grid
from safe_ros.grid.window import Packing, Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import SensorParameters
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.attacks import falsified
from safe_ros.simulation.radio import RadioTeam
from safe_ros.simulation.randomness import Purpose, generator
from safe_ros.simulation.scene import Scene
from safe_ros.simulation.scoring import rmse_of

BEAMS = 360
RANGE_NOISE = 0.01  # metres
CLEARANCE = 0.3  # metres
STRIDE = 0.15  # metres between scans
SCANS_PER_ROUND = 2
PERSON_RADIUS = 0.2  # metres
STRETCH = 24  # steps along the beams that are traced at a time


def body_radius(scenario: Scenario) -> float:
    return scenario.robot_radius * scenario.team.bodies


class Lidars:
    """Poses and scans in a frame whose origin is the world's bottom left corner."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        world = scene.world
        self._grid = Grid(world.grid.resolution, rows=world.window.rows)
        self._walls = world.values >= OCCUPIED / 2
        self.seen = np.zeros_like(self._walls)  # the cells that an honest robot's beam has reached
        floor = np.pad(world.values < OCCUPIED / 2, 1)
        roomy = (
            ndimage.distance_transform_edt(floor)[1:-1, 1:-1] * world.grid.resolution > CLEARANCE
        )
        areas, count = ndimage.label(roomy)
        if not count:
            raise InputError(f"the world has no floor that is {CLEARANCE} m clear of obstacles")
        self._roomy = areas == 1 + np.bincount(areas[roomy] - 1).argmax()
        places = np.argwhere(self._roomy)
        self._random = [
            generator(scene.scenario.seed, Purpose.ROUTE, n) for n in range(scene.robots)
        ]
        self._poses = [
            (*self._grid.to_metres(places[np.hypot(*(places - start).T).argmin()] + 0.5), 0.0)
            for start in scene.layout.positions
        ]
        # People walk as robots do, and follow them in these lists.
        for person in range(scene.scenario.world.people):
            self._random.append(random := generator(scene.scenario.seed, Purpose.PEOPLE, person))
            x, y = self._grid.to_metres(random.choice(places) + 0.5)
            self._poses.append((x, y, random.uniform(-math.pi, math.pi)))
        self._radii = np.full(len(self._poses), PERSON_RADIUS)
        self._radii[: scene.robots] = body_radius(scene.scenario)

    def move_and_scan(self, robot: int, round_: int) -> tuple[tuple[float, float, float], Scan]:
        scenario = self._scene.scenario
        if robot == 0:
            for person in range(self._scene.robots, len(self._poses)):
                self._poses[person] = self._moved(person)
        self._poses[robot] = pose = self._moved(robot)
        scan = self._scan(robot)
        if robot in self._scene.compromised and scenario.attack.active(round_):
            scan = falsified(scan, scenario.attack, scenario.seed, robot)
        return pose, scan

    def _moved(self, robot: int) -> tuple[float, float, float]:
        """Straight on, or in a random other direction when the way is blocked."""
        x, y, yaw = self._poses[robot]
        for _ in range(20):
            ahead = x + STRIDE * math.cos(yaw), y + STRIDE * math.sin(yaw)
            if self._look_up(self._roomy, *ahead) and not self._bumps(robot, ahead):
                return *ahead, yaw
            yaw = self._random[robot].uniform(-math.pi, math.pi)
        return x, y, yaw

    def _others(self, robot: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the other bodies are, as complex numbers, and their radii."""
        others = [n for n in np.flatnonzero(self._radii).tolist() if n != robot]
        centres = np.array([complex(*self._poses[n][:2]) for n in others], complex)
        return centres, self._radii[others]

    def _bumps(self, robot: int, ahead: tuple[float, float]) -> bool:
        centres, radii = self._others(robot)
        now, then = (abs(centres - complex(*place[:2])) for place in (self._poses[robot], ahead))
        return bool(np.any((then < radii + CLEARANCE) & (then < now)))

    def _to_bodies(self, robot: int, angles: np.ndarray) -> np.ndarray:
        """How far each beam gets before it meets a person or a team-mate."""
        centres, radii = self._others(robot)
        seen = np.outer(np.exp(-1j * angles), centres - complex(*self._poses[robot][:2]))
        with np.errstate(invalid="ignore"):
            ranges = seen.real - np.sqrt(radii**2 - seen.imag**2)
        return np.where(ranges > 0, ranges, math.inf).min(axis=1, initial=math.inf)

    def _scan(self, robot: int) -> Scan:
        pose = self._poses[robot]
        reach, increment = self._scene.scenario.sensor.max_range, 2 * math.pi / BEAMS
        diagonal = math.hypot(*self._walls.shape) * self._grid.resolution
        step = self._grid.resolution / 3
        distances = np.arange(step, max(min(reach, diagonal), 2 * step), step)
        angles = pose[2] - math.pi + increment * np.arange(BEAMS)
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        ranges = np.full(BEAMS, math.inf)
        for start in range(0, len(distances), STRETCH):  # most beams end early
            beams, stretch = np.flatnonzero(np.isinf(ranges)), distances[start : start + STRETCH]
            x, y = (pose[axis] + np.outer(directions[beams, axis], stretch) for axis in (0, 1))
            blocked = self._look_up(self._walls, x, y)
            ranges[beams] = np.where(blocked.any(axis=1), stretch[blocked.argmax(axis=1)], math.inf)
        to_bodies = self._to_bodies(robot, angles)
        on_wall, ranges = ranges < to_bodies, np.minimum(ranges, to_bodies)
        if robot not in self._scene.compromised:
            ends = pose[:2] + directions * np.where(ranges < reach, ranges, 0)[:, None]
            self._note_seen(np.array(pose[:2]), ends, on_wall)
        ranges += self._random[robot].normal(0, RANGE_NOISE, BEAMS)
        return Scan(ranges.astype(np.float32), -math.pi, increment, 0.0, reach)

    def _note_seen(self, start: np.ndarray, ends: np.ndarray, on_wall: np.ndarray) -> None:
        points = np.stack(np.broadcast_arrays(start, ends), axis=1)
        beams = np.floor(self._grid.to_cells(points)).astype(np.int32)
        low, high = beams.min(axis=(0, 1)), beams.max(axis=(0, 1)) + 1
        part = Window.between(*low, *high) & self._scene.world.window
        crossed = np.zeros(part.shape, np.uint8)
        lines = (beams - part[:2]).astype(np.int32)[..., ::-1].copy()
        cv2.polylines(crossed, list(lines), False, 1)
        self.seen[part.within()] |= crossed > self._walls[part.within()]
        self.seen[tuple(beams[on_wall, 1].T)] = True

    def _look_up(self, mask: np.ndarray, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """As with `Grid.to_cells`, but an axis at a time, which is several times quicker."""
        up, across = (np.divide(metres, self._grid.resolution) + ON_EDGE for metres in (y, x))
        rows, cols = np.floor(self._grid.rows - up).astype(int), np.floor(across).astype(int)
        inside = (rows >= 0) & (rows < mask.shape[0]) & (cols >= 0) & (cols < mask.shape[1])
        return inside & mask.take(rows * mask.shape[1] + cols, mode="clip")


def on_world(scene: Scene, own: FieldMap) -> FieldMap:
    """A robot's map, whose rows count from y = 0, in the world's rows."""
    window = own.window._replace(top=own.window.top + scene.world.window.rows)
    return FieldMap(own.values, window, scene.world.grid).on(window & scene.world.window)


def rmse_on_world(scene: Scene, own: FieldMap) -> float:
    placed = on_world(scene, own)
    return float(rmse_of(scene, Packing([placed.window]))(placed.values.ravel())[0])


class LidarTeam:
    """The moving robots of a scene, without ROS."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._lidars = Lidars(scene)
        self.seen = self._lidars.seen
        scenario = scene.scenario
        config = Config(
            scenario.estimator,
            resolution=scene.world.grid.resolution,
            robot_radius=body_radius(scenario),
        )
        self._team = RadioTeam(
            config, scene.robots, scene.layout.links, scenario.seed, scenario.network.link_failure
        )
        self._team.forge(scenario.attack, scene.compromised, scenario.seed)
        lidar = SensorParameters(scenario.sensor.max_range), self._team.grid, config.robot_radius
        self._sensors = [Sensor("scan", *lidar) for _ in range(scene.robots)]

    def step(self) -> None:
        team = self._team
        for number, (robot, sensor) in enumerate(zip(team.robots, self._sensors, strict=True)):
            for _ in range(SCANS_PER_ROUND):
                pose, scan = self._lidars.move_and_scan(number, team.round)
                robot.observe(sensor.observe(scan, Placement(planar_pose(*pose))))
                if self._scene.scenario.team.bodies:
                    robot.stand_at(*pose[:2])
        team.step()

    def rmse(self) -> np.ndarray:
        return np.array([rmse_on_world(self._scene, own) for own in self._team.maps()])

    def maps(self) -> list[FieldMap]:
        return [on_world(self._scene, own) for own in self._team.maps()]

    def flagged(self) -> list[int]:
        return self._team.flagged()
