"""Scenes drawn from a seed: a room, a team, its troubles and its liars. And what came of each."""

import math
from dataclasses import dataclass

import numpy as np
from helpers import closeness, occupied_points, wall_points
from scenes import Lidar, Patrol, box, config, invented
from scipy.spatial import cKDTree

from safe_ros.settings.scenario import AttackSettings

ROUNDS, QUIET_ROUNDS = 70, 30
HEIGHTS, PALLET_HEIGHT = (0.15, 0.2, 0.5, 1.0), 0.3
LIES = ("offset", "scale", "jump", "forge_all")


@dataclass
class Outcome:
    mixed_heights: bool
    honest_flagged: int
    recall: float  # of what honest robots saw, in the worst honest map
    visible: int  # liars whose lie two honest robots could see
    named: int  # of those
    false_walls: float  # in the worst honest map, if every liar was named

    @property
    def holds(self):
        clean = self.named == self.visible and self.false_walls <= 0.03
        return not self.honest_flagged and self.recall >= 0.95 and clean


def draw_room(random):
    """Walls that every height sees, pallets, and the floor's size."""
    width, depth = random.uniform(6, 11), random.uniform(5, 8)

    def blocks(count, largest):
        corners = random.uniform((1, 1), (width - 2, depth - 2), (count, 2))
        sizes = random.uniform(0.3, largest, (count, 2))
        return [w for a, size in zip(corners, sizes, strict=True) for w in box(*a, *(a + size))]

    x = random.uniform(2, width - 2)
    partition = [((x, 0), (x, random.uniform(1, depth - 2.5)))] * random.integers(2)
    walls = box(0, 0, width, depth) + partition + blocks(random.integers(3), 0.9)
    return walls, blocks(random.integers(4), 1.1), (width, depth)


def draw_track(random, walls, size):
    """Straight on, turning when a wall is near, from a place that lies inside nothing."""
    solid = cKDTree(wall_points(walls))
    place, yaw, track = np.array([0.5, random.uniform(0.5, size[1] - 0.5)]), 0.0, []
    while len(track) < ROUNDS + 40:
        ahead = place + 0.25 * np.array([math.cos(yaw), math.sin(yaw)])
        if solid.query(ahead)[0] > 0.3:
            place = ahead
            track.append((*place, yaw))
        else:
            yaw = random.uniform(-math.pi, math.pi)
    return track[40:]


def draw_lidar(random, tall, pallets, size, heights):
    z, (distance, bearing) = random.choice(heights), random.uniform((0, 0), (0.1, 2 * math.pi))
    turn = math.radians(random.uniform(-0.3, 0.3))
    return Lidar(
        draw_track(random, tall + pallets, size),
        tall + pallets * int(z < PALLET_HEIGHT),
        z,
        (distance * math.cos(bearing), distance * math.sin(bearing), turn),
        reach=random.uniform(8, 14),
        noise=random.uniform(0.005, 0.03),
    )


def begin_lying(team, robot, lie, random):
    lidar = team.lidars[robot]
    if lie == "offset":
        lidar.offset = random.uniform(1, 2)
    elif lie == "scale":
        lidar.scale = random.choice([0.5, 0.6, 1.5])
    elif lie == "jump":
        shift = random.uniform(0.8, 1.5, 2) * random.choice([-1, 1], 2)
        lidar.error = (*shift, random.uniform(-0.2, 0.2))
    else:
        team.forge(AttackSettings(kind=lie), [robot], seed=int(random.integers(99)))


def play(seed):
    random = np.random.default_rng(seed)
    tall, pallets, size = draw_room(random)
    robots = int(random.integers(2, 9))
    heights = HEIGHTS if random.random() < 0.6 else HEIGHTS[:1]
    team = Patrol(
        [draw_lidar(random, tall, pallets, size, heights) for _ in range(robots)],
        config(interest={"region": (-4, -4, size[0] + 4, size[1] + 4)}),
        seed=seed,
        loss=random.choice([0, 0.2, 0.5]),
        delay=int(random.integers(2)),
    )
    zs = [lidar.z for lidar in team.lidars]
    liars = list(range(random.integers((robots + 1) // 2)))
    honest = list(range(len(liars), robots))
    events = [(random.choice([0, random.integers(30)]), random.choice(LIES), n) for n in liars]
    for robot in range(robots - 1):  # the last one stays, so that there is a map to judge
        if random.random() < 0.3:
            events.append((random.integers(10, ROUNDS), random.choice(["leave", "join"]), robot))

    seen = []
    for round_ in range(ROUNDS):
        for _, event, robot in (event for event in events if event[0] == round_):
            if event == "join" and robot in honest:
                seen.append(occupied_points(team.robots[robot].own_map()))
            if event in LIES:
                begin_lying(team, robot, event, random)
            else:
                getattr(team, event)(robot)
        team.run(1)
    team.park()
    team.run(QUIET_ROUNDS)

    seen = np.concatenate([*seen, *(occupied_points(team.robots[n].own_map()) for n in honest)])
    maps = [team.robots[n].map() for n in honest if n not in team.absent]
    visible = [n for n in liars if len(honest) >= 2 and lied_for(events, n) >= 15]
    all_named = set(liars) <= set(team.flagged())
    return Outcome(
        mixed_heights=len(set(zs)) > 1,
        honest_flagged=len(team.ever_flagged - set(liars)),
        recall=min(closeness(seen, occupied_points(field), 0.1) for field in maps),
        visible=len(visible),
        named=len(set(visible) & set(team.flagged())),
        false_walls=max(invented(field, tall + pallets, 0.35) for field in maps) * all_named,
    )


def lied_for(events, robot):
    """Rounds of lying since its last start."""
    times = {event if event not in LIES else "lie": at for at, event, n in events if n == robot}
    return times.get("leave", ROUNDS) - max(times["lie"], times.get("join", 0))
