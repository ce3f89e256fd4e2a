"""What one lidar robot costs as the fleet grows. Usage: fleet_cost.py PLOT RADIO ROUNDS SIDE...

Each robot of a SIDE x SIDE team keeps to its own hall of a site, and sees into the next through
the doors. RADIO is `near` for up to eight neighbours, or `all`. A twentieth of the lidars lie.
Time is that of the robots alone. Simulating their scans is the same work in any team, so its time
shows how busy the machine was. Each team runs in a process of its own.
"""

import itertools
import math
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
import psutil

from safe_ros import load_scenario
from safe_ros.fleet.robot import Robot
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.offline.pictures import panels
from safe_ros.simulation.layout import lay_out
from safe_ros.simulation.lidars import Lidars
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import Scene, set_scene

HALL, DOOR = 120, 30  # cells of 0.1 m
RESTING_ROUNDS, RATE = 50, 5


def site(side: int, seed: int) -> np.ndarray:
    """Halls with five crates each, and a door in every inner wall."""
    random, walls = np.random.default_rng(seed), np.zeros((side * HALL + 2,) * 2, np.float32)
    for row, col in itertools.product(range(0, side * HALL, HALL), repeat=2):
        down, along = random.integers(10, HALL - DOOR - 10, 2)
        walls[row : row + 2, col : col + HALL] = walls[row : row + HALL, col : col + 2] = 255
        walls[row : row + 2, col + along :][:, :DOOR] = walls[row + down :][
            :DOOR, col : col + 2
        ] = 0
        for top, left in random.integers(15, 90, (5, 2)) + np.array([row, col]):
            walls[top : top + random.integers(5, 16), left : left + random.integers(5, 16)] = 255
    walls[[0, 1, -2, -1]] = walls[:, [0, 1, -2, -1]] = 255
    return walls


def scene_of(radio: str, side: int, rounds: int) -> Scene:
    reach = 1.5 * side * HALL / (side - 1) if radio == "near" else 100_000
    team = {"team.rows": side, "team.cols": side, "team.radio_range": reach}
    team["team.sense_radius"] = HALL // 2  # lidars ignore it, but the limit on cells goes by it
    attack = {"attack.count": round(side**2 / 20), "rounds": rounds, "seed": 100}
    scene, walls = set_scene(load_scenario("patrol", team | attack)), site(side, 100)
    world = FieldMap.whole(walls, Grid(0.1, rows=len(walls)))
    middles = (np.array(list(np.ndindex(side, side))) + 0.5) * HALL
    layout = replace(lay_out(scene.scenario.team, world.window), positions=middles)
    return replace(scene, world=world, sensed=walls, layout=layout)


def instrument(resting: list[bool], spent: Counter) -> None:
    """Keep robots in their halls, stop them when `resting`, and time them."""
    moved = Lidars._moved

    def in_own_hall(self, robot):
        before, after = self._poses[robot], moved(self, robot)
        stays = all(10 * before[axis] // HALL == 10 * after[axis] // HALL for axis in (0, 1))
        turned = *before[:2], self._random[robot].uniform(-math.pi, math.pi)
        return before if resting else after if stays else turned

    def timed(method):
        def call(*arguments):
            began, result = time.process_time(), method(*arguments)
            spent[type(arguments[0])] += time.process_time() - began
            return result

        return call

    Lidars._moved, Lidars._scan = in_own_hall, timed(Lidars._scan)
    for name in ("observe", "hear", "step", "map"):
        setattr(Robot, name, timed(getattr(Robot, name)))


def measure(radio: str, side: int, rounds: int) -> dict[str, float]:
    cv2.setNumThreads(0)
    resting, spent, robots = [], Counter(), side**2
    instrument(resting, spent)
    scene = scene_of(radio, side, rounds)
    run, process = Run(scene), psutil.Process()
    team = run._team._team
    run.step()
    before = process.memory_info().rss
    spent.clear()
    for _ in range(rounds - 1):
        run.step()
    megabytes = (process.memory_info().rss - before) / 1e6 / robots
    facts, liars = run.result().summary(), set(scene.compromised)
    row = {
        "robots": robots,
        "ms a round": 1e3 * spent[Robot] / (rounds - 1) / robots,
        "ms for scans": 1e3 * spent[Lidars] / (rounds - 1) / robots,
        "MB": megabytes,
        "kB/s received": team.received.mean() / rounds * RATE / 1e3,
        "near": np.mean([len(robot.status().near) for robot in team.robots]),
        "layers": np.mean([len(list(robot.links.store)) for robot in team.robots]),
        "precision": facts["wall_precision"],
        "recall": facts["wall_recall"],
        "liars": len(liars),
        "named": len(liars & {*facts["flagged"]}),
        "honest flagged": len({*facts["ever_flagged"]} - liars),
    }
    if radio == "all":
        resting.append(True)
        for _ in range(2):  # the first stretch lets the last changes out
            team.received[:] = 0
            for _ in range(RESTING_ROUNDS):
                run.step()
        row["kB/s at rest"] = team.received.mean() / RESTING_ROUNDS * RATE / 1e3
    return row


def draw(path: Path, rows: list[dict[str, float]]) -> None:
    figure, all_axes = panels.new_figure(1, 3, 0.7)
    sizes = [row["robots"] for row in rows]
    for axes, cost in zip(all_axes, ("ms a round", "MB", "kB/s received"), strict=True):
        costs = [row[cost] for row in rows]
        axes.semilogx(sizes, costs, "o-")
        axes.set(xlabel="robots", title=f"one robot: {cost}", ylim=(0, 1.2 * max(costs)))
        axes.set_xticks(sizes, map(str, sizes))
        axes.minorticks_off()
    panels.save(figure, path)


def main(plot: str, radio: str, rounds: str, *sides: str) -> None:
    rows = []
    for side in sides:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(measure, radio, int(side), int(rounds)).result())
        print(", ".join(f"{name} {value:.4g}" for name, value in rows[-1].items()), flush=True)
    draw(Path(plot), rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
