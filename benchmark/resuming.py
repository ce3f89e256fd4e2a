"""Is a resumed map set aside when it should be? Usage: resuming.py FIRST_SEED RUNS LOG.gz...

A robot maps the first half of a CARMEN log, and is started again at a random scan. That is in the
same building and frame; or in the next log's building, placed so that the robot stands on the old
floor; or with a pose that is wrong for 10 s. It stands for 10 s, and then takes 40 scans.
"""

import math
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from safe_ros.files.checkpoint_place import CheckpointPlace
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.fleet.intake.scan import Scan, observe_scan
from safe_ros.fleet.restarts.persistence import Persistence
from safe_ros.fleet.robot import Robot
from safe_ros.offline.carmen import CarmenLog
from safe_ros.offline.recording import Sweep
from safe_ros.settings.config import Config

STANDING, DRIVING = 10, 40  # scans, one a second


def run(path: Path, sweeps: list[Sweep]) -> bool:
    """Whether the robot ends with the map that it resumed."""
    robot = Robot("a", [], Config(rate=1), 1)
    state = Persistence(robot, CheckpointPlace(str(path), "a"), ThreadPoolExecutor(1))
    epoch = robot.clock.tick.epoch
    for sweep in sweeps:
        seen = observe_scan(Scan.from_message(sweep.data), sweep.placement.pose, robot.grid, 12)
        state.observe(seen, 0)
        robot.observe(seen)
        state.review()
        robot.step(1)
    state.close()
    return robot.clock.tick.epoch == epoch


def stretch(sweeps: list[Sweep], random: np.random.Generator) -> list[Sweep]:
    first = random.integers(len(sweeps) - DRIVING)
    return [sweeps[first]] * STANDING + sweeps[first : first + DRIVING]


def placed(sweeps: list[Sweep], among: list[Sweep], random: np.random.Generator) -> list[Sweep]:
    start = among[random.integers(len(among))].placement.pose @ planar_pose(
        0, 0, random.uniform(0, math.tau)
    )
    move = start @ np.linalg.inv(sweeps[0].placement.pose)
    return [sweep.moved(move) for sweep in sweeps]


first_seed, runs = map(int, sys.argv[1:3])
logs = {Path(name).name: list(CarmenLog(Path(name)).sweeps()) for name in sys.argv[3:]}
print(f"Of {runs} runs, those that end with the resumed map")
print("log | same building | another building | wrong first pose")
for (name, sweeps), other in zip(
    logs.items(), [*logs.values()][1:] + [*logs.values()], strict=False
):
    with tempfile.TemporaryDirectory() as folder:
        mapped, path, kept = sweeps[: len(sweeps) // 2], Path(folder, "a.npz"), Counter()
        run(path, mapped)
        stored = path.read_bytes()
        for random in map(np.random.default_rng, range(first_seed, first_seed + runs)):
            known = stretch(mapped, random)
            for kind, scans in enumerate(
                [
                    stretch(sweeps, random),
                    placed(stretch(other, random), mapped, random),
                    placed(known[:STANDING], mapped, random) + known[STANDING:],
                ]
            ):
                path.write_bytes(stored)
                kept[kind] += run(path, scans)
    print(name, *kept.values(), sep=" | ", flush=True)
