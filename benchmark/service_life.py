"""A month in service, for docs/restarts.md. Usage: service_life.py [MINUTES_A_DAY [SEED]]

Four robots drive round a hall, in which two of six pallets move every night. All stop every night,
and a third of the restarts have no checkpoint. One lidar is wrong on day 12, and is mended that
night. An annex is visited only on days 1 and 2, between which its pallet goes.
"""

import gc
import sys
import types
from pathlib import Path

import cv2
import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "test"))
from helpers import occupied_points
from scenes import Lidar, Patrol, box, config, invented, kept

DAYS, FAULT_DAY, ROBOTS, RATE, SPEED = 30, 12, 4, 5, 0.5
HALL = box(0.03, 0.03, 24.03, 12.03) + box(7.03, 5.03, 17.03, 7.03)
ANNEX, ANNEX_PALLET = box(26.03, 0.03, 32.03, 6.03), box(28.75, 2.75, 29.35, 3.35)
BAYS = [box(x, y, x + 0.6, y + 0.6) for x in np.arange(3.25, 22, 2.5) for y in (0.95, 10.45)]
GROWTH = 1.2  # allowed from day 3 to the last


def circuit(left, bottom, right, top, start):
    corners = np.array([left, right, right, left, left]) + 1j * np.array(
        [bottom] * 2 + [top] * 2 + [bottom]
    )
    along = np.append(0, np.abs(np.diff(corners)).cumsum())
    places = np.interp((np.arange(0, along[-1], SPEED / RATE) + start) % along[-1], along, corners)
    return [(place.real, place.imag, 0.0) for place in places]


def bytes_held(robot):
    """By everything that can be reached from it, other than code."""
    seen, todo, total = set(), [robot], 0
    while todo:
        thing = todo.pop()
        if id(thing) not in seen and not isinstance(
            thing, type | types.ModuleType | types.FunctionType
        ):
            seen.add(id(thing))
            total += sys.getsizeof(thing)
            todo += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return total


def drive(team, day, walls, rounds, random):
    """Return the bytes sent."""
    sent = 0
    if day <= 2:
        annex = ANNEX + ANNEX_PALLET * (day == 1)
        team.lidars = [Lidar(circuit(27.2, 1.2, 30.8, 4.8, 4 * n), annex) for n in range(ROBOTS)]
        sent += team.run(100).sum()
    team.lidars = [Lidar(circuit(3, 3, 21, 9, random.uniform(0, 48)), walls) for _ in range(ROBOTS)]
    sent += team.run(rounds // 2).sum()
    team.lidars[2].offset = float(day == FAULT_DAY)
    return sent + team.run(rounds // 2).sum()


def main(minutes="3", seed="0"):
    random, rounds = np.random.default_rng(int(seed)), int(float(minutes) * 60 * RATE)
    site = config(interest={"region": (-3, -3, 35, 15)})
    team, costs = Patrol([None] * ROBOTS, site, seed=int(seed), loss=0.1), {}
    bays, restarts = list(random.choice(len(BAYS), 6, replace=False)), 0
    print("day  layers  memory kB  checkpoint kB  sent kB/s  walls kept  false  flagged")
    for day in range(1, DAYS + 1):
        walls = HALL + [wall for bay in bays for wall in BAYS[bay]]
        sent = drive(team, day, walls, rounds, random)
        memory = np.mean([bytes_held(robot) for robot in team.robots])
        layers = np.mean([len(robot.mapper.trust.believed) for robot in team.robots])
        # No robot sees the back of a pallet, so of those only the fronts are asked for.
        fronts = [BAYS[bay][2 * (BAYS[bay][0][0][1] < 6)] for bay in bays]
        maps, flagged = team.maps(), team.flagged()
        recall = min(kept(field, part) for field in maps for part in (HALL, ANNEX, fronts))
        false = max(
            round(invented(f, walls + ANNEX + ANNEX_PALLET * (day == 1)) * len(occupied_points(f)))
            for f in maps
        )
        team.stop(*range(ROBOTS))
        stored = np.mean([len(data) for data in team.checkpoints.values()])
        costs[day] = np.array([memory, stored, sent / ROBOTS / (rounds / RATE)]) / 1000
        print(
            f"{day:3} {layers:7.1f} {costs[day][0]:10.0f} {costs[day][1]:14.1f} "
            f"{costs[day][2]:10.1f} {recall:11.3f} {false:6}  {flagged}",
            flush=True,
        )
        for robot in range(ROBOTS):
            if (restarts := restarts + 1) % 3 == 0:
                del team.checkpoints[robot]
        team.resume(*range(ROBOTS))
        bays = bays[2:] + list(
            random.choice(sorted({*range(len(BAYS))} - {*bays}), 2, replace=False)
        )
    growth = costs[DAYS] / costs[3]
    print(f"day {DAYS} over day 3: memory, checkpoint and traffic {growth.round(2)}")
    print(f"ever flagged: {sorted(team.ever_flagged)}")
    return int(recall < 0.97 or false > 0 or growth.max() > GROWTH or team.ever_flagged != {2})


if __name__ == "__main__":
    cv2.setNumThreads(0)
    sys.exit(main(*sys.argv[1:]))
