"""What worked with releases 0.1 and 0.2 still does. Checkpoints are tested with the others."""

import json
from pathlib import Path

import pytest
import surface
import yaml

from safe_ros.settings.keys import flattened, keys_of
from safe_ros.settings.robot import RoamingSettings, RobotSettings
from safe_ros.settings.scenario import Scenario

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
