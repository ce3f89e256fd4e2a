import contextlib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOM, shows, tour
from hypothesis import given
from hypothesis import strategies as st
from scenes import Lidar, Patrol, box, config, kept, same

from safe_ros import InputError
from safe_ros.grid.window import Window
from safe_ros.robot.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.robot.robot import Robot

VERSION_1 = Path(__file__).parents[1] / "data/checkpoint_v1.npz"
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
        (b'"version": 1', b'"version": 3', "version 3"),
        (b'"robot": "a"', b'"robot": "b"', "readings of b"),
        (b'"map"', b'"odom"', "frame 'odom'"),
        (b'"window": [-64, -32, 96', b'"window": [-64, -32, 96000000', "interest.max_cells"),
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
