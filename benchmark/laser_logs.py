"""Walls from CARMEN logs, against a pooled hit count. Usage: laser_logs.py LOG.gz..."""

import sys
from pathlib import Path

from safe_ros.files.carmen import CarmenLog
from safe_ros.offline.recordings import Dealt
from safe_ros.offline.replay import replay
from safe_ros.settings.robot import SensorParameters
from safe_ros.settings.scenario import scenario_from

sys.path.append(str(Path(__file__).parents[1] / "test"))
from helpers import hit_count_walls, occupied_points, precision_and_recall

COMMON = {"estimator.name": "safe_plus", "world.resolution": 0.1, "sensor.max_range": 10}

print("log | attack | flagged | safe_plus | cell-wise maximum")
for log in map(Path, sys.argv[1:]):
    for attack in ("none", "range_offset", "range_scale"):
        liars = [] if attack == "none" else [2, 5]
        scenario = scenario_from(COMMON, {"attack.kind": attack, "attack.robots": liars})
        run = replay(
            scenario, Dealt(CarmenLog(log), 8), SensorParameters(max_range=10), lambda _: True
        )
        reference = hit_count_walls(log, lambda scan, liars=liars: scan % 8 not in liars)
        scores = (
            precision_and_recall(occupied_points(m), reference) for m in (run.team_map, run.highest)
        )
        print(
            log.name,
            attack,
            run.summary["flagged"],
            *(f"{p:.3f} / {r:.3f}" for p, r in scores),
            sep=" | ",
        )
