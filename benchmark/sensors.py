"""Milliseconds of CPU from a sensor's message to its cells, beside release da754ad.

Run it in a checkout: the release is unpacked from git.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np

RELEASE = "da754ad"
ROOT = Path(__file__).resolve().parents[1]
LENS = Message(
    k=[500, 0, 319.5, 0, 500, 239.5, 0, 0, 1], d=[], distortion_model="", height=480, width=640,
    roi=Message(x_offset=0, y_offset=0, height=0, width=0),
)  # fmt: skip


def ranges_in(size: float, height: float, beams: np.ndarray) -> np.ndarray:
    """Along unit vectors (n, 3), from inside a square hall with posts and a roof at 4 m."""
    start = np.array([0.45 * size, 0.4 * size, height])
    with np.errstate(divide="ignore"):
        ranges = (np.where(beams > 0, (size, size, 4) - start, start) / abs(beams)).min(axis=1)
    on_post = np.arctan2(beams[:, 1], beams[:, 0]) % 0.7 < 0.04
    ranges[on_post] = np.minimum(ranges, size / 6 / np.hypot(*beams.T[:2]))[on_post]
    return ranges + np.random.default_rng(0).normal(0, 0.01, len(ranges))


def fan(azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    a, e = (part.ravel() for part in np.meshgrid(np.radians(azimuths), np.radians(elevations)))
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def scan_message(size: float, beams: int, view: float) -> Message:
    azimuths = np.linspace(-view / 2, view / 2, beams)
    first, second = np.radians(azimuths[:2])
    ranges = ranges_in(size, 0.2, fan(azimuths, np.zeros(1))).astype(np.float32)
    return Message(
        ranges=ranges, angle_min=first, angle_increment=second - first, range_min=0.1, range_max=30
    )


def cloud_message(size: float, height: float) -> Message:
    beams = fan(np.arange(1024) * 360 / 1024, np.linspace(-22.5, 22.5, 64))
    points = np.zeros((len(beams), 8), np.float32)
    points[:, :3] = beams * ranges_in(size, height, beams)[:, None]
    fields = [Message(name=axis, offset=4 * n, datatype=7) for n, axis in enumerate("xyz")]
    layout = {"height": 64, "width": 1024, "point_step": 32, "row_step": 32 * 1024}
    return Message(fields=fields, is_bigendian=False, data=points.view("u1").ravel(), **layout)


def depth_message(size: float, height: float) -> Message:
    down, right = (np.mgrid[:480, :640].reshape(2, -1) - [[239.5], [319.5]]) / 500
    lines = np.column_stack([np.ones(len(down)), -right, -down])
    lengths = np.linalg.norm(lines, axis=1)
    depth = (1000 * ranges_in(size, height, lines / lengths[:, None]) / lengths).astype("<u2")
    layout = {"height": 480, "width": 640, "step": 1280, "is_bigendian": False}
    return Message(encoding="16UC1", data=depth.view("u1"), **layout)


def milliseconds(work) -> float:
    """The least of three batches, each of at least 50 ms."""
    batches = []
    for _ in range(3):
        began, calls = time.process_time(), 0
        while (spent := time.process_time() - began) < 0.05:
            work()
            calls += 1
        batches.append(1000 * spent / calls)
    return min(batches)


def measure() -> dict[str, float]:
    from safe_ros.fleet.intake.locator import Placement
    from safe_ros.fleet.intake.poses import PoseHistory, pose_matrix
    from safe_ros.fleet.intake.sensor import Sensor
    from safe_ros.grid.field_map import Grid
    from safe_ros.settings.robot import SensorParameters

    history = PoseHistory()
    history.add(0, np.array([0, 0, 0, 0, 0, 0, 1.0]))
    history.add(1, np.array([1, 0, 0, 0, 0, 0.6, 0.8]))

    def sensed(kind, message, pose):
        sensor = Sensor(kind, SensorParameters(), Grid(0.05))
        sensor.calibrate(LENS)
        return lambda: sensor.observe(message, Placement(pose))

    def scan(size, beams, view):
        return sensed("scan", scan_message(size, beams, view), pose_matrix(z=0.2, yaw=0.3))

    def cloud(size, height):
        return sensed("points", cloud_message(size, height), pose_matrix(z=height, yaw=0.3))

    def depth(size):
        optical = pose_matrix(z=0.6, roll=-np.pi / 2, yaw=-np.pi / 2)
        return sensed("depth", depth_message(size, 0.6), optical)

    scenes = {
        "Pose between two stamps": lambda: history.at(0.4),
        "Scan, 360 beams, 8 m room": scan(8, 360, 359),
        "Scan, 1,081 beams, 50 m hall": scan(50, 1081, 270),
        "Cloud, 64 x 1024, 8 m room": cloud(8, 0.6),
        "Cloud, 64 x 1024, 20 m hall": cloud(20, 0.6),
        "Cloud, 64 x 1024, 50 m hall": cloud(50, 1.0),
        "Depth, 640 x 480, 8 m room": depth(8),
        "Depth, 640 x 480, 20 m hall": depth(20),
    }
    return {name: milliseconds(work) for name, work in scenes.items()}


def measured_in(tree: Path | str) -> dict[str, float]:
    changes = {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, str(Path(tree, "benchmark/sensors.py")), "--measure"]
    return json.loads(subprocess.check_output(command, env=os.environ | changes))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        turns = [(measured_in(folder), measured_in(ROOT)) for _ in range(5)]
    before, now = ({name: min(t[n][name] for t in turns) for name in turns[0][n]} for n in (0, 1))
    print(f"work | {RELEASE}, ms | now, ms | share")
    for name in now:
        print(f"{name} | {before[name]:.3g} | {now[name]:.3g} | {now[name] / before[name]:.2f}")


if __name__ == "__main__":
    print(json.dumps(measure())) if sys.argv[1:] == ["--measure"] else main()
