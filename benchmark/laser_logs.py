"""Walls from CARMEN logs, against a pooled hit count. Usage: laser_logs.py LOG.gz..."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

from safe_ros.offline.carmen import CarmenLog
from safe_ros.offline.recording import Sweep
from safe_ros.offline.recordings import Dealt
from safe_ros.offline.replay import replay
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import scenario_from

sys.path.append(str(Path(__file__).parents[1] / "test"))
from helpers import hit_count_walls, occupied_points, precision_and_recall

COMMON = {"estimator.name": "safe_plus", "world.resolution": 0.1, "sensor.max_range": 10}

ROBOTS, LIARS = 8, [2, 5]


class Stretches:
    """Each robot drives one consecutive part of the log, all at the same time."""

    def __init__(self, log: CarmenLog) -> None:
        dealt = Dealt(log, ROBOTS)
        self.robots, self.span, self._sweeps = dealt.robots, dealt.span, list(log.sweeps())

    def sweeps(self) -> Iterator[Sweep]:
        length = math.ceil(len(self._sweeps) / ROBOTS)
        for number in sorted(range(len(self._sweeps)), key=lambda number: number % length):
            yield self._sweeps[number]._replace(robot=number // length)


print("log | case | ever flagged | safe_plus | cell-wise maximum")
for log in map(Path, sys.argv[1:]):
    for attack in ("stretches", "none", "range_offset", "range_scale"):
        liars = LIARS if attack.startswith("range") else []
        lies = {"attack.kind": attack, "attack.robots": liars} if liars else {}
        source = CarmenLog(log)
        dealt = Stretches(source) if attack == "stretches" else Dealt(source, ROBOTS)
        settings = SensorParameters(max_range=10)
        run = replay(
            scenario_from(COMMON, lies), dealt, settings, InterestParameters(), lambda _: True
        )
        reference = hit_count_walls(log, lambda scan, liars=liars: scan % ROBOTS not in liars)
        scores = (
            precision_and_recall(occupied_points(m), reference) for m in (run.team_map, run.highest)
        )
        figures = (f"{precision:.3f} / {recall:.3f}" for precision, recall in scores)
        print(log.name, attack, run.summary["ever_flagged"], *figures, sep=" | ", flush=True)
