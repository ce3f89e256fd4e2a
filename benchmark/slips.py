"""Poses that slip at random places of CARMEN logs. Usage: slips.py ROBOTS FIRST_SEED RUNS LOG.gz...

The robots take a log's scans in turn. One's pose is off for 3 to 50 of its scans, by 0.4 to 3 m and
up to 20 degrees. Each map is compared with the clean run's, and so is one without those very scans.
"""

import cmath
import logging
import math
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.offline.carmen import CarmenLog
from safe_ros.offline.recording import Sweep
from safe_ros.offline.recordings import Dealt
from safe_ros.offline.replay import Replayed, replay
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import scenario_from

sys.path.append(str(Path(__file__).parents[1] / "test"))
from helpers import occupied_points, precision_and_recall

SCENARIO = scenario_from({"estimator.name": "safe_plus", "world.resolution": 0.1}, {})
GOOD = 0.98


class Edited:
    span = None

    def __init__(self, sweeps: list[Sweep], changes: dict[int, Sweep]) -> None:
        self.robots = sorted({str(sweep.robot) for sweep in sweeps})
        self._sweeps = [changes.get(n, sweep) for n, sweep in enumerate(sweeps)]

    def sweeps(self) -> Iterator[Sweep]:
        return iter(self._sweeps)

    def replayed(self) -> Replayed:
        return replay(
            SCENARIO, self, SensorParameters(max_range=10), InterestParameters(), lambda _: True
        )


def slipped(sweeps: list[Sweep], robots: int, random: np.random.Generator) -> dict[int, Sweep]:
    own, length = range(random.integers(robots), len(sweeps), robots), random.integers(3, 51)
    scans = own[random.integers(len(own) - length + 1) :][:length]
    shift = cmath.rect(random.uniform(0.4, 3), random.uniform(0, 2 * math.pi))
    turn, (x, y) = math.radians(random.uniform(-20, 20)), sweeps[scans[0]].position[:2]
    error = planar_pose(x + shift.real, y + shift.imag, turn) @ planar_pose(-x, -y, 0)
    return {n: sweeps[n].moved(error) for n in scans}


def blank(sweep: Sweep) -> Sweep:
    return sweep._replace(data=sweep.data._replace(ranges=sweep.data.ranges * 0))


logging.disable(logging.WARNING)
robots, first, runs = map(int, sys.argv[1:4])
print("log | clean scans dropped | good | precise | could be good | median | others flagged")
for log in map(Path, sys.argv[4:]):
    sweeps = list(Dealt(CarmenLog(log), robots).sweeps())
    clean, scores, possible, blamed = Edited(sweeps, {}).replayed(), [], 0, 0
    right = occupied_points(clean.team_map)
    for seed in range(first, first + runs):
        changes = slipped(
            sweeps, robots, np.random.default_rng([seed, zlib.crc32(log.name.encode())])
        )
        run = Edited(sweeps, changes).replayed()
        scores.append(precision_and_recall(occupied_points(run.team_map), right))
        blamed += bool(set(run.summary["ever_flagged"]) - {sweeps[min(changes)].robot})
        if min(scores[-1]) < GOOD:
            run = Edited(sweeps, {n: blank(sweep) for n, sweep in changes.items()}).replayed()
        possible += min(precision_and_recall(occupied_points(run.team_map), right)) >= GOOD
    good = np.array(scores) >= GOOD
    figures = sum(clean.summary["dropped"]), good.all(axis=1).sum(), good[:, 0].sum(), possible
    median = "{:.3f} / {:.3f}".format(*np.median(scores, axis=0))
    print(log.name, *figures, median, blamed, sep=" | ", flush=True)
