"""Teams of real robot cores in made-up rooms, on the simulated radio."""

import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from helpers import ROOM, closeness, loop, occupied_points, tour, wall_points

from safe_ros.files.checkpoint_place import CheckpointPlace
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.scan import Scan, observe_scan
from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.restarts.persistence import Persistence
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import InterestParameters, RobotEstimator
from safe_ros.simulation.radio import RadioTeam

GRID = Grid(0.1)
ANGLES = np.radians(np.arange(360) - 180)


def config(method="safe_plus", interest=(), **changes):
    interest = InterestParameters(**dict(interest))
    return Config(RobotEstimator(name=method), interest, **{"resolution": 0.1} | changes)


def box(left, bottom, right, top):
    return loop([(left, bottom), (right, bottom), (right, top), (left, top)])


def cast(walls, x, y, yaw):
    """The distance to the nearest wall for each beam, or inf."""
    ends = (np.array(walls) - (x, y)) @ [1, 1j]
    a, b = (end * np.exp(-1j * (yaw + ANGLES))[:, None] for end in ends.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
    return np.where((a.imag * b.imag <= 0) & (reach > 0), reach, np.inf).min(axis=1)


@dataclass
class Lidar:
    """It takes the next place of `track` in each round. `error` is that of its pose."""

    track: list = field(default_factory=lambda: tour(30))
    walls: list = field(default_factory=lambda: ROOM)
    z: float = 0.2
    error: tuple = (0, 0, 0)
    offset: float = 0.0
    scale: float = 1.0
    reach: float = 12.0
    noise: float = 0.01
    step: int = 0

    def look(self, grid=GRID):
        x, y, yaw = self.track[self.step % len(self.track)]
        self.step += 1
        noise = np.random.default_rng([self.step, int(1e3 * abs(x))]).normal(0, self.noise, 360)
        ranges = cast(self.walls, x, y, yaw) * self.scale + self.offset + noise
        scan = Scan(ranges.astype(np.float32), -math.pi, math.radians(1), 0.05, self.reach)
        dx, dy, turn = self.error
        seen = observe_scan(scan, pose_matrix(x + dx, y + dy, self.z, yaw=yaw + turn), grid, 30)
        return seen._replace(outside_band=not -1.7 <= self.z <= 2.2)


class Patrol(RadioTeam):
    """Robot n carries `lidars[n]`, or none if that is None."""

    def __init__(self, lidars, settings=None, **radio):
        if isinstance(lidars, int):
            lidars = [Lidar(step=10 * n) for n in range(lidars)]
        super().__init__(settings or config(), len(lidars), **radio)
        self.lidars, self.checkpoints = list(lidars), {}

    def run(self, rounds, check=None):
        """Return the bytes that each robot has sent, with 160 of overhead for each packet."""
        sent = np.zeros(len(self.robots))
        for _ in range(rounds):
            for n, lidar in enumerate(self.lidars):
                if lidar and n not in self.absent:
                    self.observe(n, lidar.look(self.grid))
            for n, packets in self.step().items():
                sent[n] += sum(len(packet) + 160 for packet in packets)
            if check:
                check()
        return sent

    def observe(self, robot, seen, sensor=0):
        self.robots[robot].observe(seen, sensor)

    def stop(self, *robots, save=True):
        """Without `save`, that is a power cut."""
        for robot in robots:
            if save:
                self.save(robot)
            self.leave(robot)

    def save(self, robot):
        with tempfile.TemporaryDirectory() as folder:
            save_checkpoint(path := Path(folder, "state.npz"), self.robots[robot])
            if path.exists():
                self.checkpoints[robot] = path.read_bytes()

    def resume(self, *robots):
        """From the last checkpoint that each has saved, if any."""
        for robot in robots:
            self.join(robot)
            if robot in self.checkpoints:
                with tempfile.TemporaryDirectory() as folder:
                    (path := Path(folder, "state.npz")).write_bytes(self.checkpoints[robot])
                    load_checkpoint(path, self.robots[robot])

    def wait(self, hours):
        """Those that are running stand still, with their sensors off."""
        for robot in set(range(len(self.robots))) - self.absent:
            self.robots[robot].clock.advance(3600 * hours)

    def park(self):
        self.lidars = [None] * len(self.lidars)


class Nodes(Patrol):
    """Each robot keeps its state as a node does, by default under ROS_HOME."""

    def __init__(self, lidars, settings=None, files=None, **radio):
        super().__init__(lidars, settings, **radio)
        self.files, self.states, self.log = files or {}, {}, []
        self._disk = ThreadPoolExecutor(1)
        self.absent = set(range(len(self.robots)))
        self.resume(*self.absent)

    def place(self, robot):
        return CheckpointPlace(self.files.get(robot), self.robots[robot].name)

    def observe(self, robot, seen, sensor=0):
        self.states[robot].observe(seen, sensor)
        super().observe(robot, seen, sensor)

    def step(self, elapsed=None):
        for robot, state in self.states.items():
            state.review()
            self.log += [(robot, event.text) for event in self.robots[robot].news()]
        return super().step(elapsed)

    def save(self, robot):
        self.states[robot].save()

    def leave(self, robot):
        self.states.pop(robot)._place.release()
        super().leave(robot)

    def resume(self, *robots):
        for robot in robots:
            self.join(robot)
            self.states[robot] = Persistence(self.robots[robot], self.place(robot), self._disk)

    def restart(self):
        self.stop(*(running := list(self.states)))
        self.resume(*running)

    def said(self, words):
        return [robot for robot, text in self.log if words in text]


def kept(field, walls=ROOM, within=0.15):
    """The share of those walls that a map has."""
    return closeness(wall_points(walls), occupied_points(field), within)


def invented(field, walls=ROOM, beyond=0.25):
    """The share of a map's obstacles that are none of those walls."""
    return 1 - closeness(occupied_points(field), wall_points(walls), beyond)


def wall_at(row, col):
    return Observation.of_field(Window(row, col, 1, 1), np.full((1, 1), 255.0))


def slam_map(walls, shift=(0, 0, 0), grid=GRID):
    """As SLAM draws it: free between the outermost walls. `shift` is how far off it lies."""
    points = wall_points(walls)
    corner = np.floor(points.min(axis=0)) - 1
    cols, rows = np.ceil((points.max(axis=0) + 1 - corner) / grid.resolution).astype(int)
    solid = np.zeros((rows, cols), bool)
    solid[tuple(((points - corner) / grid.resolution).astype(int).T[::-1])] = True
    inside = np.maximum.accumulate(solid, 1) & np.maximum.accumulate(solid[:, ::-1], 1)[:, ::-1]
    values = np.where(inside, 255 * solid, np.nan)[::-1].astype(np.float32)
    place = complex(*corner) * np.exp(1j * shift[2]) + complex(*shift[:2])
    origin = place.real, place.imag, shift[2]
    return observe_map(FieldMap.whole(values, Grid(grid.resolution, origin, rows)), grid)


def moved(walls, x, y):
    return [(np.add(a, (x, y)), np.add(b, (x, y))) for a, b in walls]


def disputed(robot):
    return robot.grids()[1].dense()


def same(field, other):
    return field.window == other.window and np.array_equal(field.values, other.values, True)
