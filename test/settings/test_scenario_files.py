import contextlib
import dataclasses
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError, load_scenario
from safe_ros.cli.node import parameters_of
from safe_ros.cli.terminal import assigned
from safe_ros.resources import config_file
from safe_ros.settings import yaml_text
from safe_ros.settings.keys import flattened, keys_of
from safe_ros.settings.robot import RoamingSettings, RobotSettings
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.scene import set_scene

CLEAN = "world:\n  file: Bühne 1.png\nestimator:\n  tau2: 0.001\nteam:\n  rows: 4\nrounds: 100\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(f"\ufeff{CLEAN}".encode(name) for name in ("utf-8", "utf-16-be", "utf-16-le")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("0.001", "1e-3").replace("100", "1e2").encode(),
        CLEAN.replace("0.001", '"0.001"').replace("4", "'4'").encode(),
        CLEAN.replace("team:\n  rows", "sensor:\nteam.rows").encode(),
        CLEAN.replace(": ", ":\t").replace("4", "4\t# four").encode(),
        f"---\n{CLEAN}...\n".encode(),
    ],
)
def test_a_scenario_means_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "clean.yaml").write_text(CLEAN, "utf-8")
    (tmp_path / "é b.yaml").write_bytes(raw)
    scenario = load_scenario(tmp_path / "é b.yaml")
    assert scenario == load_scenario(tmp_path / "clean.yaml")
    assert scenario.world.file == str(tmp_path / "Bühne 1.png")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed: 1\nrounds: 5\nseed: 2", "line 3: duplicate key 'seed'"),
        ("team: {rows: 2}\nteam.rows: 3", "line 2: duplicate key 'team.rows'"),
        ("sensor:\n  noise_std: 7,07", "line 2: .*decimal comma"),
        ("sensor:\n  nosie_std: 7", "line 2: .*did you mean 'sensor.noise_std'"),
        ("noise_std: 7", "did you mean 'sensor.noise_std'"),
        ("atack: {}", "did you mean 'attack'"),
        ("attack: {kind: invret}", "did you mean 'invert'"),
        ("team:\n\trows: 2", "line 2: .*tabs"),
        ("rounds: 2.5", "whole number"),
        ("rounds: .nan", "whole number"),
        ("team: 5", "holds keys"),
        ("world: {size: [9, 9], resolution: 1}", "not both"),
        ("- 1", "key: value"),
        ("seed: 1\n---\nseed: 2", "second YAML document"),
        ("a: " + "[" * 500_000, "nest"),
        ("seed: &a [*a]", "line 1"),
        ("image: a.pgm\norigin: [0, 0, 0]", "--world"),
        ("team: {positions: [[999, 0]]}", "outside the world"),
        ("attack: {count: 999}", "only 625"),
        ("attack: {kind: range_scale}", "for a camera"),
        ("world: {size: [90000, 90000]}", "world.resolution"),
        ("world: {resolution: 0.007}", "team.interest_radius"),
        ("team: {rows: 9000, cols: 9000}", "team.rows"),
        ("team: {rows: 100, cols: 100, radio_range: 999}", "radio_range"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, cause):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        set_scene(load_scenario(tmp_path / "s.yaml"))


@pytest.mark.parametrize("encoding", ["latin-1", "utf-32", "utf-16-le"])
def test_no_encoding_is_guessed(tmp_path, encoding):
    (tmp_path / "s.yaml").write_bytes(CLEAN.encode(encoding))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_scenario(tmp_path / "s.yaml")


def test_an_override_displaces_its_rivals():
    world = load_scenario("paper", {"world.resolution": 0.2}).world
    assert (world.size, world.resolution) == (None, 0.2)


values = st.recursive(
    st.sampled_from(
        ["0", "1", "-1", "2", "0.5", "1e99", "1e999", "nan", "~", "x", "*a", "&a 1", "''"]
    ),
    lambda inner: st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]"),
    max_leaves=6,
)


@given(st.dictionaries(st.sampled_from(sorted(keys_of(Scenario))), values, max_size=3))
def test_any_values_give_a_stage_or_a_message(tmp_path, settings):
    (tmp_path / "s.yaml").write_text(
        "".join(f"{key}: {value}\n" for key, value in settings.items())
    )
    with contextlib.suppress(InputError):
        assert set_scene(load_scenario(tmp_path / "s.yaml")).robots >= 1


@given(st.binary(max_size=60) | st.text("ab:-[]{},&*!|>?#%'\" \n\t1", max_size=40).map(str.encode))
def test_any_bytes_give_a_scenario_or_a_message(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    with contextlib.suppress(InputError):
        assert load_scenario(tmp_path / "s.yaml").rounds >= 1


def test_the_robots_parameter_file_shows_the_real_defaults():
    keys = keys_of(RobotSettings) | keys_of(RoamingSettings)
    tree = yaml_text.read_mapping(config_file("robot.yaml"))["/**"]["ros__parameters"]
    own = {field.name for field in dataclasses.fields(RobotSettings)}
    shown = flattened({k: v for k, v in tree.items() if k in own}, RobotSettings)
    shown |= flattened({k: v for k, v in tree.items() if k not in own}, RoamingSettings)
    assert shown == {name: key.default for name, key in keys.items() if key.default is not None}


def test_every_scenario_key_is_documented():
    manual = (Path(__file__).parents[2] / "docs/scenarios.md").read_text("utf-8")
    assert [key for key in keys_of(Scenario) if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("bandwidth=060000", 60_000),
        ("files.map=maps/hall #2: new.yaml", "maps/hall #2: new.yaml"),
        ("files.map=007", "007"),
        ("frame='[a]'", "[a]"),
        ("sensor.front.mount=[1, 0, 2e-1, 0, 0, 0]", (1.0, 0.0, 0.2, 0.0, 0.0, 0.0)),
        ("neighbours=[no, 1]", ("no", "1")),
        ("use_sim_time=True", True),
        ("pose.frame=", ""),
    ],
)
def test_a_set_value_has_its_parameters_type(assignment, value):
    assert parameters_of([assignment]) == {assignment.partition("=")[0]: value}


def test_a_scenario_takes_a_set_path_as_it_is():
    assert load_scenario("paper", assigned(["world.file=a #1.png"])).world.file == "a #1.png"
