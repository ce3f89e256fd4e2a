"""A room and the one next door, between which a team's lidars are moved."""

import numpy as np
from helpers import ROOM, tour, value_at
from scenes import Lidar, box, config, wall_at

SITE = config(interest={"region": (-5, -4, 17, 6)})
PALLET = box(-0.15, -0.05, 0.45, 0.55)
NEXT_DOOR = [(np.add(a, (10, 0)), np.add(b, (10, 0))) for a, b in ROOM]


def in_room(walls=ROOM, **faults):
    return Lidar(tour(8), walls, **faults)


def next_door():
    return Lidar([(x + 10, y, yaw) for x, y, yaw in tour(8)], NEXT_DOOR)


def run(team, lidars, rounds):
    team.lidars = lidars
    team.run(rounds)


def layers_held(team):
    return [len(list(robot.links.store)) for robot in team.robots]


def marks(robot):
    """Which of the single cells that `mark` gives are in its map."""
    return [n for n in range(100) if value_at(robot.map(), 6.05 + n / 10, 0.05) == 255]


def mark(team, robot, number):
    team.robots[robot].observe(wall_at(-1, 60 + number))
