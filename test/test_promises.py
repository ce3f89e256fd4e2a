"""What worked with releases 0.1 and 0.2 still does. Checkpoints are tested with the others."""

import json
from pathlib import Path

import numpy as np
import pytest
import surface
import yaml
from helpers import shows
from scenes import config
from scipy import ndimage

from safe_ros import Weights
from safe_ros.cameras.lockstep import Lockstep
from safe_ros.cameras.mapper import new_mapper
from safe_ros.cameras.neighbourhoods import Place
from safe_ros.cameras.wiring import Footprint
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import Window
from safe_ros.robot.robot import Robot
from safe_ros.settings.keys import flattened, keys_of
from safe_ros.settings.robot import RoamingSettings, RobotSettings
from safe_ros.settings.scenario import Scenario
from safe_ros.wire import SNAPSHOT, Channel

DATA = Path(__file__).parent / "data"
SURFACES = {v: json.loads((DATA / f"surface_{v}.json").read_text()) for v in ("0.1", "0.2")}
CHANGED_DEFAULTS = "marker_size", "interest.max_cells"  # one suits the map, and one was raised
each_release = pytest.mark.parametrize("released", SURFACES.values(), ids=SURFACES)


@each_release
def test_the_library_takes_the_same_arguments_and_any_new_one_is_optional(released):
    now = surface.library()
    for name, arguments in released["library"].items():
        assert now[name][: len(arguments)] == arguments, name
        assert all(default is not None for _, default in now[name][len(arguments) :]), name


def test_flags_launch_arguments_files_and_their_keys_are_all_still_there(cli, tmp_path):
    found = {
        "flags": surface.flags(),
        "launch": surface.launch_arguments(DATA.parents[1]),
        "outputs": surface.outputs(cli, tmp_path),
    }
    for kind, now in found.items():
        for name, words in (item for old in SURFACES.values() for item in old[kind].items()):
            assert set(words) <= set(now[name]), name


@pytest.mark.parametrize("kind", ["scenario", "robot", "monitor"])
@each_release
def test_every_setting_keeps_its_default_and_its_choices(released, kind):
    schemas = {"scenario": [Scenario], "robot": [RobotSettings, RoamingSettings]}.get(kind)
    if kind == "monitor":
        pytest.importorskip("rclpy")
        from safe_ros.ros.view.monitor import MonitorSettings

        schemas = [MonitorSettings]
    now = surface.settings(keys_of, *schemas)
    for name, (default, choices) in released[kind].items():
        assert set(choices) <= set(now[name][1]), name
        assert now[name][0] == default or name in CHANGED_DEFAULTS, name


def test_the_released_parameter_file_still_loads():
    tree = yaml.safe_load((DATA / "robot_0.1.yaml").read_text())["/**"]["ros__parameters"]
    common = {name.split(".")[0] for name in keys_of(RobotSettings)}
    values = flattened({k: v for k, v in tree.items() if k in common}, RobotSettings)
    values |= flattened({k: v for k, v in tree.items() if k not in common}, RoamingSettings)
    defaults = {name: default for name, (default, _) in SURFACES["0.1"]["robot"].items()}
    assert json.loads(json.dumps(values)) == {k: v for k, v in defaults.items() if v is not None}


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
def test_packets_recorded_from_release_0_1_give_its_map_and_get_an_answer_in_kind(method):
    recorded = np.load(DATA / "estimates_v1.npz")
    robot = Robot("/new", ["/old"], config(method, {"region": (-4, -3, 6, 5)}), boot=0)
    for packet in np.split(recorded[method], np.cumsum(recorded[f"{method}_sizes"])[:-1]):
        robot.hear(0, packet.tobytes())
        sent = robot.step(0.2)
    theirs = recorded[f"{method}_map"]
    mine = robot.map().on(Window(*recorded[f"{method}_window"].tolist())).values
    assert shows(robot.map()) and np.array_equal(np.isnan(mine), np.isnan(theirs))
    assert np.all(mine[theirs > 128] > 127) and np.mean(mine[theirs < 127] < 127) > 0.995
    assert {packet[4] for packet in sent} == {1, 2}
    assert set(robot.status().dropped) <= {"future round"} and robot.status().round > 140


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
def test_packets_recorded_from_release_0_2_give_the_map_that_it_made_of_them(method):
    recorded = np.load(DATA / "estimates_v2.npz")
    robot = Robot("/robot_1", ["/robot_0"], config(method, {"region": (-4, -3, 6, 5)}), boot=0)
    said = np.split(recorded[method], np.cumsum(recorded[f"{method}_sizes"])[:-1])
    rounds = recorded[f"{method}_rounds"]
    for round_ in range(rounds[-1] + 1):
        robot.step(0.2)
        for index in np.flatnonzero(rounds == round_):
            robot.hear(0, said[index].tobytes())
    now, then = robot.map().values, recorded[f"{method}_map"]
    thinned = (then == 255) & (now != 255) & ndimage.binary_dilation(now == 255)
    np.testing.assert_allclose(now[~thinned], then[~thinned], atol=0.01)
    assert thinned.sum() <= (method == "safe_plus") * 0.1 * np.sum(then == 255)
    assert shows(robot.map()) and not robot.status().dropped


def test_snapshots_recorded_from_release_0_2_give_what_only_that_camera_saw():
    recorded, world = np.load(DATA / "estimates_v3.npz"), Window(0, 0, 12, 16)
    own, theirs = (Footprint(world, Window(0, left, 12, 10)) for left in (0, 1))
    place = Place(np.array([0]), np.zeros(2, int), 3)
    mapper = new_mapper("safe_plus", Weights(b=0.15), [own], place)
    channel = Channel.of(SNAPSHOT, "safe_plus", "map", Grid(0.1))
    camera = Lockstep(mapper, channel, [theirs] * 2, 100, 4, lambda data: None)
    for snapshot in recorded["snapshots"]:
        for neighbour in (0, 1):  # as it takes two to confirm a cell
            camera.hear(neighbour, snapshot.data)
        camera.measure(recorded["truth"][:, :10].ravel())
    error = mapper.estimates()[0] - recorded["truth"]
    assert recorded["snapshots"][0, 4] == 3 and not camera.dropped
    assert np.abs(error[:, :11]).max() < 15
