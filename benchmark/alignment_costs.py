"""What `merge` takes, and what `pose.align` adds at rest. Usage: alignment_costs.py [BUILDING...]

A building is a folder of Nav2 maps, as for alignment.py. Generated offices are always measured.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

from safe_ros.files.nav2_map import save_map
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import InterestParameters
from safe_ros.simulation.radio import RadioTeam

sys.path.append(str(Path(__file__).parents[1] / "test"))
import floor_plans

GRID = Grid(floor_plans.CELL)
rng = np.random.default_rng(0)


def pieces(side, across):
    """Square offices in `across` x `across` maps, each sharing a third of its width."""
    plan = floor_plans.offices(0, side, side)
    values = np.where(ndimage.binary_erosion(plan), np.nan, 255 * plan).astype(np.float32)
    whole, size = FieldMap.whole(values, GRID), int(len(plan) / (across * 2 / 3 + 1 / 3))
    starts = np.linspace(0, len(plan) - size, across).astype(int).tolist()
    return [whole.on(Window(*corner, size, size)) for corner in itertools.product(starts, starts)]


def time_merge(label, paths, out):
    command = [sys.executable, "-m", "safe_ros", "merge", *paths, "--out", out]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    result = json.loads(Path(out, "summary.json").read_text())
    placed = f"{sum(frame is not None for frame in result['frames'])} of {len(paths)}"
    costs = f"{usage.ru_utime + usage.ru_stime:.0f} s", f"{usage.ru_maxrss / 1000:.0f} MB"
    print(label, placed, result["flagged"], *costs, sep=" | ", flush=True)


def at_rest(align):
    maps, margin = pieces(45, 2)[:3], InterestParameters(margin=40.0)
    team = RadioTeam(Config(interest=margin, align=align), 3)
    for robot, field in zip(team.robots, maps, strict=True):
        frame = Frame() if align == "none" else floor_plans.anywhere(rng)
        robot.observe(observe_map(frame.placed(field), GRID))
    for _ in range(200):
        team.step()
    assert all(robot.status().frame for robot in team.robots)
    began = time.process_time()
    sent = sum(len(packet) + 160 for _ in range(1000) for packet in team.step()[0])
    share = (time.process_time() - began) / 3 / 200
    print(f"pose.align: {align} | {share:.2%} of a core | {sent / 200 / 1000:.1f} kB/s")


print("maps | placed | flagged | CPU | memory")
with tempfile.TemporaryDirectory() as scratch:
    for building in map(Path, sys.argv[1:]):
        time_merge(building.name, sorted(building.glob("*.yaml")), scratch)
    for side, across in (45, 2), (142, 2), (80, 4):
        paths = [Path(scratch, f"{n}.yaml") for n in range(across**2)]
        for path, field in zip(paths, pieces(side, across), strict=True):
            save_map(path, floor_plans.anywhere(rng).placed(field))
        time_merge(f"offices, {side} m square", paths, scratch)
for mode in "none", "search":
    at_rest(mode)
