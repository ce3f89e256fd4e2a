import contextlib
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOM, shows, tour, value_at
from hypothesis import given
from hypothesis import strategies as st
from scenes import Lidar, Patrol, box, config, invented, kept, same

from safe_ros import InputError
from safe_ros.fleet.layers.layer import values_of
from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.robot import Robot
from safe_ros.grid.window import Window

VERSION_1 = Path(__file__).parents[2] / "data/checkpoint_v1.npz"
VERSION_2 = VERSION_1.with_name("checkpoint_v2.npz")
METHODS = ["safe_plus", "safe"]


def resumed(path, method="safe_plus", name="a", neighbours=(), rounds=1):
    robot = Robot(name, neighbours, config(method), boot=7)
    load_checkpoint(path, robot)
    for _ in range(rounds):
        robot.step(0.2)
    return robot


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("later", METHODS)
def test_a_checkpoint_holds_the_teams_map_for_either_estimator(tmp_path, method, later):
    team = Patrol([Lidar(tour(30)[:1]), Lidar(tour(8))], config(method))
    team.run(70)
    team.park()
    team.run(10)
    save_checkpoint(tmp_path / "state.npz", team.robots[0])
    robot = resumed(tmp_path / "state.npz", later, "/robot_0", ["/robot_1"], rounds=12)
    assert robot.status().round == 92 and shows(robot.map())
    assert same(robot.map(), team.robots[0].map()) or "safe" in (method, later)


def test_verdicts_outlast_a_restart_and_neighbours_hold_no_second_copy(tmp_path):
    team = Patrol([Lidar(), Lidar(step=10), Lidar(offset=1.0)])
    team.run(45)
    team.leave(1)
    for number in (0, 2):
        save_checkpoint(tmp_path / "state.npz", team.robots[number])
        team.join(number)
        load_checkpoint(tmp_path / "state.npz", team.robots[number])
    team.run(30)
    assert team.robots[2].status().flagged and team.robots[0].status().distrusts == ("/robot_2",)
    assert shows(team.robots[0].map()) and shows(team.robots[2].map())
    assert len(list(team.robots[0].links.store)) == 2


@pytest.mark.parametrize("robot", [0, 2])
def test_a_verdict_is_restored_with_no_witness_there_to_reach_it_again(robot):
    team = Patrol([Lidar(), Lidar(step=10), Lidar(offset=1.0)])
    team.run(45)
    before = team.robots[robot].status()
    team.stop(0, 1, 2)
    team.resume(robot)
    team.park()
    team.run(1)
    after = team.robots[robot].status()
    assert (after.distrusts, after.why_flagged) == (before.distrusts, before.why_flagged)
    assert (after.flagged or after.distrusts) and shows(team.robots[robot].map())


def test_layers_are_saved_by_their_sensors_names(tmp_path):
    pallet, path = box(-0.15, -0.05, 0.45, 0.55), tmp_path / "state.npz"
    lidars = {"low": Lidar(tour(8), ROOM + pallet, z=0.1), "high": Lidar(tour(8), z=1.0)}
    lidars["new"] = Lidar(tour(8), z=0.5)
    for sensors in (("low", "high"), ("high",), ("new", "high"), ("high", "new")):
        robot = Robot("a", [], config(sensors=sensors), boot=len(sensors))
        if path.exists():
            load_checkpoint(path, robot)
        for _ in range(16):
            for position, name in enumerate(sensors):
                robot.observe(lidars[name].look(), position)
            robot.step(0.2)
        save_checkpoint(path, robot)
        assert kept(robot.map(), pallet) > 0.9
    assert [layer.profile.heights.low for layer in robot.mapper.own.layers.values()] == [
        0.1,
        1.0,
        0.5,
    ]


def test_a_map_that_just_fits_is_resumed(tmp_path):
    save_checkpoint(tmp_path / "state.npz", saved := resumed(VERSION_2))
    robot = Robot("a", [], config(interest={"max_cells": saved.interest.window.size}), 0)
    load_checkpoint(tmp_path / "state.npz", robot)
    assert robot.interest.window == saved.interest.window


def test_readings_that_were_not_yet_labelled_are_saved_too(tmp_path):
    robot, hall = Robot("a", [], config(), 1), box(-13, -13, 13, 13)
    for walls in (box(-14, -14, 14, 14), hall):
        robot.observe(Lidar([(0, 0, 0)], walls, reach=30).look())
        robot.step(0.2)
    assert kept(robot.map(), hall) == 0
    save_checkpoint(tmp_path / "state.npz", robot)
    assert kept(resumed(tmp_path / "state.npz", rounds=3).map(), hall, within=0.3) > 0.9


def test_a_resumed_sensor_is_as_sure_of_a_wall_as_it_was():
    def rounds_to_clear(restarts):
        team = Patrol([Lidar([(-1.5, 0.25, 0)], ROOM + box(-0.15, -0.05, 0.45, 0.55), noise=0)])
        team.run(12)
        team.stop(*[0] * restarts)
        team.resume(*[0] * restarts)
        team.lidars[0].walls = ROOM
        own = team.robots[0].own_map
        return next(
            n for n in range(99) if team.run(1) is None or value_at(own(), -0.15, 0.25) == 0
        )

    assert rounds_to_clear(1) == rounds_to_clear(0) > 2


@pytest.mark.parametrize(("name", "number"), [("honest", 0), ("flagged", 2)])
def test_a_checkpoint_of_release_0_2_keeps_its_map_and_verdicts_and_brings_no_lie_back(
    name, number
):
    path = VERSION_1.with_name(f"checkpoint_v2_{name}.npz")
    team = Patrol([None] * 3, config(interest={"region": (-5, -4, 16, 6)}), seed=1)
    team.checkpoints[number], stored = path.read_bytes(), np.load(path)
    team.resume(number)
    team.cut_off = {number}
    team.run(3)
    robot, keys = team.robots[number], [tuple(key) for key in stored["tiles"].tolist()]
    assert np.array_equal(values_of(robot.mapper.fusion.cells.get(keys)) == 255, stored["x"] == 255)
    assert (
        np.mean(np.isnan(values_of(robot.mapper.fusion.cells.get(keys))) != np.isnan(stored["x"]))
        == 0
    )
    far_off = robot.links.store.copies(next(c.id for c in robot.links.store if c.via == "/robot_1"))
    assert far_off[0].stamps([(-1, 4)])[0, 31, 12] == -18  # it saw that wall 18 s before the save
    assert robot.status().flagged if number else robot.status().distrusts == ("/robot_2",)
    team.cut_off, team.lidars = set(), [Lidar(step=10 * n) for n in range(3)]
    team.run(60)
    far = [
        ((14, 0), (14.1, 0)),
        ((15, 0), (15.1, 0)),
    ]  # that only one robot has seen, before any lie
    assert not team.flagged() and not robot.status().distrusts
    assert all(invented(f, ROOM + far) == 0 and kept(f, far[:1]) == 1 for f in team.maps())


@pytest.mark.parametrize(
    "change",
    [
        {"time": 2**40},
        {"life": -1},
        {"verdicts": {"a": {"valid_until": "yesterday"}}},
        {"sensors": {"front": "8"}},
        {"withdrawn": {"a": [[1, 2, 3, -4]]}},
        {"layer_tiles": 10**9},
        {"tiles": 10**9},
    ],
    ids=str,
)
def test_an_impossible_note_is_refused_and_leaves_the_robot_new(tmp_path, change):
    with zipfile.ZipFile(VERSION_2) as good:
        entries = {name: good.read(name) for name in good.namelist()}
    entries["about.json"] = json.dumps(json.loads(entries["about.json"]) | change)
    with zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad:
        for name, data in entries.items():
            bad.writestr(name, data)
    robot = Robot("a", [], config(), 0)
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(tmp_path / "bad.npz", robot)
    robot.step(0.2)
    assert robot.status().round == 1 and not robot.map().window.size


def test_a_resumed_robot_still_corrects_its_map(tmp_path):
    pallet = box(-0.15, -0.05, 0.45, 0.55)
    team = Patrol([Lidar(walls=ROOM + pallet), None], config(interest={"region": (-4, -3, 6, 5)}))
    team.run(30)
    save_checkpoint(tmp_path / "state.npz", team.robots[0])
    team.join(0)
    load_checkpoint(tmp_path / "state.npz", team.robots[0])
    team.lidars[0].walls = ROOM
    team.run(60)
    assert all(kept(field, pallet) == 0 and shows(field) for field in team.maps())


@pytest.mark.parametrize("method", METHODS)
def test_a_version_1_checkpoint_opens_whole_and_its_map_lasts(method):
    stored, robot = np.load(VERSION_1), resumed(VERSION_1, method, rounds=60)
    values = robot.map().on(Window(-64, -32, *stored["x"].shape)).values
    assert robot.status().round == 90 and np.array_equal(np.isnan(values), np.isnan(stored["x"]))
    assert np.array_equal(values > 127, stored["x"] > 127)


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_version_2_checkpoint_opens(method):
    assert shows(resumed(VERSION_2, method, rounds=6).map())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version": 1', b'"version": 4', "version 4"),
        (b'"robot": "a"', b'"robot": "b"', "readings of b"),
        (b'"map"', b'"odom"', "frame 'odom'"),
        (b'"window": [-64, -32, 96', b'"window": [-64, -32, 96000000', "damaged"),
        (b'"round": 30', b'"round": -1', "damaged"),
    ],
)
def test_an_unsuitable_checkpoint_is_explained(tmp_path, old, new, cause):
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(tmp_path / "s.npz", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(InputError, match=cause):
        resumed(tmp_path / "s.npz")


@given(
    st.sampled_from([VERSION_1, VERSION_2]),
    st.floats(0, 1),
    st.binary(min_size=1, max_size=6),
    st.booleans(),
)
def test_a_damaged_checkpoint_never_loads_as_something_else(tmp_path, path, where, junk, cut):
    raw, robot, whole = path.read_bytes(), *(Robot("a", [], config(), 0) for _ in range(2))
    at = int(where * len(raw))
    (tmp_path / "s.npz").write_bytes(raw[:at] + junk + raw[at + len(junk) :] * (not cut))
    with contextlib.suppress(InputError):
        load_checkpoint(tmp_path / "s.npz", robot)
        load_checkpoint(path, whole)
    for _ in range(3):
        robot.step(0.2), whole.step(0.2)
    assert same(robot.map(), whole.map())
