"""Real packets and checkpoints, with values changed at random.

Damage to their bytes is mostly caught at once. These keep their form, so they get further in.
Set EXAMPLES for a longer run.
"""

import contextlib
import io
import json
import math
import random
import tracemalloc
import zipfile
from pathlib import Path

import msgpack
import pytest
from hypothesis import settings
from scenes import Lidar, Patrol, config

from safe_ros import InputError
from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.robot import Robot
from safe_ros.wire import HEADER_BYTES

STORED = Path(__file__).parents[1] / "data"
EDGES = [
    sign * 2**bits + by
    for bits in (0, 3, 8, 16, 24, 29, 31, 32)
    for sign in (1, -1)
    for by in (0, -1)
]
ODD = [*EDGES, 2**63, None, True, 0.5, 1e30, math.nan, "", "/robot_1", [], {}, [[0] * 6]]
MOST_BYTES = 300e6  # a map as large as interest.max_cells allows, and its copies
NEIGHBOURS = ["/robot_1", "/robot_2"]


def mutate(tree, chance):
    """Fields near the root are few, so each depth is as likely as any other."""
    for _ in range(chance.randint(1, 3)):
        holder = tree
        while True:
            key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key] and chance.random() < 0.9):
                break
            holder = holder[key]
        value = holder[key]
        if isinstance(value, bool):
            holder[key] = not value
        elif isinstance(value, int) and chance.random() < 0.8:
            holder[key] = chance.choice(EDGES)
        else:
            holder[key] = json.loads(json.dumps(chance.choice(ODD)))
    return tree


def mutated(packed, chance):
    return msgpack.packb(mutate(msgpack.unpackb(packed, strict_map_key=False), chance))


@contextlib.contextmanager
def bounded_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()


def go_on(robot, path):
    """It maps, publishes, and saves what it can read again."""
    for _ in range(3):
        robot.observe(Lidar().look())
        robot.step(0.2)
    robot.grids(), robot.status()
    save_checkpoint(path, robot)
    load_checkpoint(path, Robot(robot.name, NEIGHBOURS, robot.config, 3))


@pytest.fixture(scope="module")
def recorded():
    """Packets of every kind from one robot, and a checkpoint of its neighbour."""
    team, said = Patrol([Lidar(), Lidar(step=10), Lidar(offset=1.0)]), []
    team.rewrites[1] = lambda packets, _: said.extend(packets) or packets
    team.run(30)
    team.stop(1, 2)
    team.resume(1)
    team.run(15)
    team.save(0)
    return said, team.checkpoints[0]


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
def test_no_packet_raises_or_takes_much_memory(recorded, tmp_path, method):
    said, refused = recorded[0], 0
    for seed in range(max(2, settings().max_examples // 20)):
        chance, robot = random.Random(seed), Robot("/robot_0", NEIGHBOURS, config(method), 1)
        header = robot.links.channel.header()
        with bounded_memory():
            for number, packet in enumerate(said):
                body = packet[HEADER_BYTES:]
                robot.hear(0, header + (mutated(body, chance) if chance.random() < 0.7 else body))
                if number % 5 == 0:
                    robot.step(0.2)
            go_on(robot, tmp_path / "state.npz")
        refused += robot.status().dropped["bad values"]
    assert refused and robot.status().dropped.total() < len(said)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_checkpoint_is_refused_or_can_be_worked_with(recorded, tmp_path, version):
    stored = {1: "checkpoint_v1.npz", 2: "checkpoints_0.3/folded_by_a_neighbour.npz"}
    with zipfile.ZipFile(
        STORED / stored[version] if version < 3 else io.BytesIO(recorded[1])
    ) as good:
        entries = {name: good.read(name) for name in good.namelist()}
    name, path, refusals = json.loads(entries["about.json"])["robot"], tmp_path / "s.npz", []
    for seed in range(settings().max_examples):
        chance = random.Random(seed)
        if version == 3 and chance.random() < 0.9:
            change = {"state.msgpack": mutated(entries["state.msgpack"], chance)}
        else:
            change = {"about.json": json.dumps(mutate(json.loads(entries["about.json"]), chance))}
        with zipfile.ZipFile(path, "w") as bad:
            for entry, data in (entries | change).items():
                bad.writestr(entry, data)
        robot = Robot(name, NEIGHBOURS, config(chance.choice(["safe_plus", "safe"])), 1)
        with bounded_memory():
            try:
                load_checkpoint(path, robot)
            except InputError:
                refusals.append(seed)
            go_on(robot, path)
    assert 0 < len(refusals) < settings().max_examples
