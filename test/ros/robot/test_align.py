"""Nodes that all call their own frame `map`."""

import array
import json
import time

import numpy as np
import pytest
from floor_plans import anywhere, mapped, offices
from helpers import closeness, occupied_points
from nav_msgs.msg import OccupancyGrid
from probe import LATCHED, pose_of, robot_arguments, stamped

from safe_ros.files.nav2_map import load_map
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import occupancy

SEARCH = {"input": "local_map", "pose.align": "search", "interest.margin": 40.0}


def send_map(probe, robot, field):
    cells = array.array("b", occupancy(field.values)[::-1].tobytes())
    grid = stamped(OccupancyGrid(data=cells), 0, "map")
    grid.info.height, grid.info.width = field.window.shape
    grid.info.resolution = field.grid.resolution
    grid.info.origin = pose_of(*field.grid.corner(field.window))
    probe.send(f"/{robot}/local_map", grid, LATCHED)


def await_walls(probe, robot, frame, walls, within, timeout=60):
    def complete(field):
        return closeness(walls, occupied_points(frame.placed(field)), within) >= 0.9

    probe.map_where(f"/{robot}/team_map", complete, timeout)


def test_two_nodes_find_each_other_and_each_keeps_its_own_frame(probe, host):
    plan, frames = offices(4, 20, 8), {"a": Frame(), "b": Frame(12, -7, 2.2)}
    host({name: SEARCH | {"neighbours": ["a", "b"], "deadline": 10} for name in frames})
    send_map(probe, "a", mapped(plan, (0, 12)))
    probe.until(lambda: "mapping alone" in probe.value("/a", "message"))
    assert probe.value("/a", "frame", None) == ""

    send_map(probe, "b", mapped(plan, (6, 20), frames["b"]))
    for name, frame in frames.items():
        await_walls(probe, name, frame, occupied_points(mapped(plan, (0, 20))), 0.2)
        probe.until(lambda name=name: probe.value(f"/{name}", "frame of") == "/a")
        said = [float(part) for part in probe.value(f"/{name}", "frame").split()]
        assert said == pytest.approx(frame, abs=0.15)


@pytest.mark.slow
def test_three_peoples_maps_of_turtlebot3_world_join(probe, spawn, shared):
    folder, names = shared / "people/turtlebot3_world", ["daavox", "metr4202_a", "robotis"]
    truth, began = json.loads((folder / "truth.json").read_text()), time.monotonic()
    frames, defaults = {}, {"resolution": 0.05, "rate": 5, "map_period": 1, "deadline": 2}
    for n, name in enumerate(names):
        move = anywhere(np.random.default_rng(n))
        frames[name] = Frame(*truth[name]["frame"]) @ move.inverse()
        spawn(*robot_arguments(name, SEARCH | defaults | {"neighbours": names}))
        send_map(probe, name, move.placed(load_map(folder / f"{name}.yaml", lambda _: None)))
    for name in names:
        probe.until(lambda name=name: probe.value(f"/{name}", "frame of") == "/daavox")
        said = Frame(*map(float, probe.value(f"/{name}", "frame").split()))
        site = frames[name].inverse()(np.array([-2, 2 + 2j]))
        assert said.gap(frames["daavox"].inverse() @ frames[name], site) < 0.15
    print(f"joined after {time.monotonic() - began:.0f} s")


@pytest.mark.slow
@pytest.mark.parametrize("building", ["intel", "freiburg-101"])
def test_three_slam_maps_join_and_a_fourth_stays_out(probe, spawn, shared, building):
    folder, names = shared / "slam" / building, ["robot0", "robot1", "robot2"]
    truth = json.loads((folder / "truth.json").read_text())
    frames = {name: Frame(*truth[name]["frame"]) for name in names}
    maps = {name: load_map(folder / f"{name}.yaml") for name in names}
    walls = np.concatenate([occupied_points(frames[n].placed(maps[n])) for n in names])
    maps["stranger"] = load_map(shared / "slam/aces/robot1.yaml")
    defaults = {"resolution": 0.05, "rate": 5, "map_period": 1, "deadline": 2}
    began, flagged = time.monotonic(), set()
    for name, field in maps.items():
        spawn(*robot_arguments(name, SEARCH | defaults | {"neighbours": list(maps)}))
        send_map(probe, name, field)
    probe.every(0.2, lambda: flagged.update(s["flagged"] for s in probe.status.values()))

    for name in names:
        await_walls(probe, name, frames[name], walls, 0.4, 120 - (time.monotonic() - began))
    seconds, rounds = time.monotonic() - began, probe.round("/robot0")
    print(f"{building}: whole after {seconds:.0f} s and {rounds} rounds")
    probe.until(lambda: probe.round("/robot0") > rounds + 100)
    assert flagged == {"false"}
    assert [probe.value(f"/{name}", "frame of") for name in maps] == ["/robot0"] * 3 + [""]
    assert probe.value("/stranger", "frame") == ""
    assert "/robot0 is not placed" in probe.value("/stranger", "message")
