"""Real robots' nodes beside the last release: at rest, with a fast lidar, and their memory.

Usage: real_robot.py [rest] [lidar] [replay] [site]. Together they take about ten minutes.
"""

import array
import contextlib
import functools
import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from measuring import safe_ros
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt8MultiArray

from safe_ros import load_scenario
from safe_ros.ros.environment import configure_dds
from safe_ros.ros.messages import best_effort, latched, planar_pose_message
from safe_ros.simulation import lidars
from safe_ros.simulation.scene import set_scene

RELEASE, CHECKOUT = "da754ad", Path(__file__).resolve().parents[1]
BEAMS, RATE = 1081, 40
OVERHEAD = 160  # bytes that DDS, UDP and IP add to a message
BUSY_LINK = 45_000  # bytes a second; over this, robots are still handing over their maps
FIRST_SAVE = 32.0  # seconds by which a robot has saved its map, and so is at rest
SLAM_PERIOD = 5.0  # seconds between slam_toolbox's maps
_teams = itertools.count()


class Pair:
    """Two neighbours, at their default parameters, from the source in `folder`."""

    def __init__(self, folder: Path, *parameters: str, team: int | None = None) -> None:
        self.team = team = next(_teams) if team is None else team
        self.names = [f"/team{team}/{name}" for name in "ab"]
        self.node, self._executor = rclpy.create_node(f"team{team}"), SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._counts: Counter[str] = Counter()
        self._status: dict[str, dict[str, str]] = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 10)
        link = f"{self.names[0]}/estimate"
        self.node.create_subscription(UInt8MultiArray, link, self._count, best_effort(500))
        command = [sys.executable, "-m", "safe_ros", "robot", "--ros-args", "--log-level", "error"]
        command += [word for p in ("neighbours:=[a,b]", *parameters) for word in ("-p", p)]
        self._robots = [
            psutil.Popen([*command, "-r", f"__ns:={n}"], cwd=folder) for n in self.names
        ]

    def close(self) -> None:
        for robot in self._robots:
            robot.terminate()
            robot.wait()
        self.node.destroy_node()

    def peak_mb(self) -> float:
        status = (Path(f"/proc/{robot.pid}/status").read_text() for robot in self._robots)
        return max(int(re.findall(r"VmHWM:\s*(\d+)", text)[0]) for text in status) * 1.024e-3

    def wait_for_start(self) -> None:
        while not all(name in self._status for name in self.names):
            self.measure(0.2)

    def measure(self, seconds: float) -> dict[str, float]:
        """For each second, and for one robot: CPU seconds, bytes sent, rounds and drops."""
        began, before = time.monotonic(), self._totals()
        while (elapsed := time.monotonic() - began) < seconds:
            self._executor.spin_once(timeout_sec=0.1)
        return {key: (total - before[key]) / elapsed for key, total in self._totals().items()}

    def _totals(self) -> dict[str, float]:
        if any(robot.poll() is not None for robot in self._robots):
            raise SystemExit("a robot has stopped")
        status = self._status.get(self.names[0], {})
        cpu = sum(sum(robot.cpu_times()[:2]) for robot in self._robots) / 2
        counts = {key: int(status.get(key, 0)) for key in ("round", "dropped")}
        return counts | {"cpu": cpu, "bytes": self._counts["bytes"]}

    def _count(self, message: UInt8MultiArray) -> None:
        self._counts["bytes"] += len(message.data) + OVERHEAD

    def _note(self, report: DiagnosticArray) -> None:
        for status in report.status:
            self._status[status.hardware_id] = {pair.key: pair.value for pair in status.values}


def show(scene: str, version: str, rates: dict[str, float]) -> None:
    print(
        f"{scene:<30}{version:<10}{rates['cpu']:6.1%} of a core {rates['bytes'] / 1000:5.1f} kB/s "
        f"{rates['round']:4.1f} rounds/s {rates['dropped']:4.1f} dropped/s"
        + " (it fell behind, so it would take more)"
        * (rates["round"] < 4.5),
        flush=True,
    )


def slam_map(width: int, height: int) -> OccupancyGrid:
    """Rooms of 5 m, with doors and furniture, at 5 cm."""
    rows, cols, random = 20 * height, 20 * width, np.random.default_rng(0)
    line = np.arange(max(rows, cols)) % 100
    wall, door = line < 2, (line > 40) & (line < 60)
    cells = 100 * ((wall[:, None] & ~door) | (wall & ~door[:, None])).astype(np.int8)[:rows, :cols]
    for row, col in random.integers(0, (rows, cols), (width * height // 12, 2)):
        cells[row : row + 14, col : col + 14] = 100
        cells[row + 2 : row + 12, col + 2 : col + 12] = -1
    grid = OccupancyGrid(data=array.array("b", cells.tobytes()))
    grid.header.frame_id, grid.info.origin = "map", planar_pose_message(0, 0, 0)
    grid.info.height, grid.info.width, grid.info.resolution = rows, cols, 0.05
    return grid


def rest(version: str, folder: Path) -> None:
    for metres in (45, 140):
        with contextlib.closing(Pair(folder, "input:=local_map", "pose.source:=fixed")) as pair:
            grid = slam_map(metres, metres)
            topics = (f"{name}/local_map" for name in pair.names)
            slams = [pair.node.create_publisher(OccupancyGrid, t, latched()) for t in topics]

            def publish(slams: list = slams, grid: OccupancyGrid = grid) -> None:
                for slam in slams:
                    slam.publish(grid)

            publish()
            pair.wait_for_start()
            first = pair.measure(FIRST_SAVE)["cpu"] * FIRST_SAVE
            print(f"{f'taking in {metres} m':<30}{version:<10}{first:6.2f} s of a core")
            for _ in range(20):
                if pair.measure(2)["bytes"] < BUSY_LINK:
                    break
            pair.measure(2)
            show(f"at rest, {metres} m", version, pair.measure(10))
            if metres == 140:
                pair.node.create_timer(SLAM_PERIOD, publish)
                pair.measure(SLAM_PERIOD / 2)
                show("the same, SLAM republishing", version, pair.measure(2 * SLAM_PERIOD))


@functools.cache
def recorded_scans(steps: int, beams: int) -> list:
    """Scans from all over a warehouse of 50 m x 50 m."""
    world = {"world.size": [500, 500], "sensor.max_range": 30, "attack.kind": "none"}
    lidars.BEAMS, lidars.STRIDE = beams, 0.5
    rig = lidars.Lidars(
        set_scene(load_scenario("patrol", world | {"team.rows": 6, "team.cols": 6}))
    )
    return [rig.move_and_scan(step % 36, 0) for step in range(steps)]


def lidar(version: str, folder: Path) -> None:
    scans, steps = recorded_scans(216, BEAMS), itertools.count()
    with contextlib.closing(Pair(folder, "pose.source:=pose")) as pair:
        create = pair.node.create_publisher
        poses = [create(PoseStamped, f"{name}/pose", 100) for name in pair.names]
        lasers = [create(LaserScan, f"{name}/scan", best_effort(5)) for name in pair.names]

        def send() -> None:
            step = next(steps)
            for robot in (0, 1):
                pose, scan = scans[(step + robot * len(scans) // 2) % len(scans)]
                message = LaserScan(**scan._replace(ranges=array.array("f", scan.ranges))._asdict())
                where = PoseStamped(pose=planar_pose_message(*pose))
                where.header.stamp = message.header.stamp = pair.node.get_clock().now().to_msg()
                poses[robot].publish(where)
                lasers[robot].publish(message)

        pair.wait_for_start()
        pair.node.create_timer(1 / RATE, send)
        pair.measure(10)
        show(f"a lidar at {RATE} Hz", version, pair.measure(18))


def site(version: str, folder: Path) -> None:
    """Both drive through the doors of a served map, and then start again from their checkpoints."""
    grid, team = slam_map(300, 200), None
    walls = np.reshape(grid.data, (grid.info.height, -1)) == 100
    beams = np.exp(2j * np.pi * np.arange(360) / 360)[:, None] * np.arange(4, 240)  # in cells
    for run in ("300 m x 200 m", "the same, resumed") * (version != RELEASE):  # which drops it
        parameters = "sensors:=[scan,map]", "pose.source:=pose"
        with contextlib.closing(Pair(folder, *parameters, team=team)) as pair:
            team, create, steps = pair.team, pair.node.create_publisher, itertools.count()
            for name in pair.names:
                create(OccupancyGrid, f"{name}/map", latched()).publish(grid)
                pair.node.create_subscription(
                    OccupancyGrid, f"{name}/team_map", lambda _: None, latched(), raw=True
                )
            poses = [create(PoseStamped, f"{name}/pose", 100) for name in pair.names]
            lasers = [create(LaserScan, f"{name}/scan", best_effort(5)) for name in pair.names]

            def send(pair: Pair = pair, topics: tuple = (poses, lasers, steps)) -> None:
                step = next(topics[2])
                for robot in (0, 1):
                    cell = complex(1050.5 + 2 * step, 1050.5 + 100 * robot)
                    hits = walls[(cell + beams).imag.astype(int), (cell + beams).real.astype(int)]
                    ranges = np.where(hits.any(axis=1), 0.05 * (4 + hits.argmax(axis=1)), np.inf)
                    scan = LaserScan(angle_increment=2 * np.pi / 360, range_max=12.0)
                    scan.ranges = array.array("f", ranges)
                    where = PoseStamped(pose=planar_pose_message(cell.real / 20, cell.imag / 20, 0))
                    where.header.stamp = scan.header.stamp = pair.node.get_clock().now().to_msg()
                    topics[0][robot].publish(where)
                    topics[1][robot].publish(scan)

            pair.wait_for_start()
            pair.node.create_timer(0.1, send)
            pair.measure(20)
            show(run, version, pair.measure(50))
            print(f"{'  at its peak':<40}{pair.peak_mb():.0f} MB")


def replay(version: str, folder: Path) -> None:
    lines = []
    for (x, y, yaw), scan in recorded_scans(360, 360):
        ranges = " ".join(f"{min(r, 80):.2f}" for r in scan.ranges[90:270])
        lines.append(f"FLASER 180 {ranges} {x} {y} {yaw} 0 0 0 0 host 0\n")
    with tempfile.TemporaryDirectory() as scratch:
        for times in (1, 10):
            (log := Path(scratch, "log")).write_text("".join(lines) * times)
            run = safe_ros("replay", log, "--robots=4", "--set=world.resolution=0.1", source=folder)
            print(
                f"{'replay of ' + str(run['scans']) + ' scans':<30}{version:<10}{run['mb']:.0f} MB"
            )


@contextlib.contextmanager
def versions() -> Iterator[dict[str, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {RELEASE: Path(folder), "checkout": CHECKOUT}


if __name__ == "__main__":
    parts = {"rest": rest, "lidar": lidar, "replay": replay, "site": site}
    if not set(sys.argv[1:]) <= parts.keys():
        raise SystemExit(__doc__)
    configure_dds("localhost")
    rclpy.init()
    with versions() as folders, tempfile.TemporaryDirectory() as os.environ["ROS_HOME"]:
        for name in sys.argv[1:] or parts:
            for version, folder in folders.items():
                parts[name](version, folder)
