"""Refusing, dumping and changing parameters, and the launch file's plan."""

import contextlib
import copy

import pytest
import yaml
from helpers import occupied_points, scan_at, shows
from hypothesis import given
from hypothesis import strategies as st
from probe import LATCHED, laser_scan, robot_arguments, slam_map
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.serialization import serialize_message

from safe_ros import InputError
from safe_ros.cli.main import parser
from safe_ros.cli.node import parameters_of
from safe_ros.resources import config_file
from safe_ros.ros.parameters import overrides
from safe_ros.ros.robot.launch_plan import robot_plan

NOT_GIVEN = {"params_file": str(config_file("robot.yaml")), "input": "", "use_sim_time": ""}


def dump(probe, robot):
    names = probe.call(ListParameters, f"{robot}/safe/list_parameters").result.names
    values = probe.call(GetParameters, f"{robot}/safe/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"rate": -1}, "rate must be at least"),
        ({"use_sim_time": 1}, "use_sim_time"),
        ({"bandwidth": 2000}, "times the rate"),
        ({"estimator.name": "safe", "estimator.b": 2, "neighbours": ["b"]}, "unstable"),
        ({"estimator.tau2": 0.9}, "theorem"),
        ({"neighbours": ["a b"]}, "namespace"),
        ({"sensors": ["front", "front"]}, "different names"),
        ({"sensors": ["/front/scan"]}, "sensor.front.topic"),
        ({"sensors": ["front", "rear"]}, "sensor.NAME.mount"),
        ({"sensors": ["image", "depth"]}, "sensor.NAME.info_topic"),
        ({"sensors": ["scan", "rear"], "sensor.rear.topic": "scan"}, "two sensors read /a/scan"),
        ({"sensors": ["rear"], "sensor.rear.topic": "a b"}, "not a valid topic"),
        ({"sensors": ["rear"], "sensor.rear.height_band": [2, 1]}, "lowest, highest"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_status_2(cli, parameters, cause):
    status, _, error = cli(*robot_arguments("a", parameters))
    assert status == 2 and cause in error


def test_parameters_change_while_running_or_say_why_not(host, probe):
    host({"a": {"pose.source": "fixed", "sensors": ["front"], "sensor.max_range": 1.9}})

    def change(name, value):
        request = [Parameter(name, value=value).to_parameter_msg()]
        return probe.call(SetParameters, "/a/safe/set_parameters", parameters=request).results[0]

    probe.every(0.05, lambda: probe.send("/a/front", laser_scan(scan_at(0, 0, 0), 1)))
    assert len(occupied_points(probe.map_where("/a/team_map", lambda field: True))) < 10
    assert change("sensor.front.max_range", 20).successful
    probe.map_where("/a/team_map", lambda field: shows(field, recall=0.5))
    for name, value in {"bandwidth": 20_000, "map_period": 0.05, "resolution": 0.1}.items():
        assert change(name, value).successful
    refusals = {
        ("resolution", 0.2): "every robot of the team",
        ("use_sim_time", True): "timers",
        ("sensor.front.topic", "rear"): "subscriptions",
        ("bandwidth", 2000): "times the rate",
        ("sensor.max_range", "far"): "must be a number",
        ("pose.wait", None): "deleted",
    }
    before = dump(probe, "/a")
    for (name, value), reason in refusals.items():
        assert reason in change(name, value).reason
    assert dump(probe, "/a") == before and before["bandwidth"] == 20_000
    described = probe.call(DescribeParameters, "/a/safe/describe_parameters", names=["pose.wait"])
    assert "pose" in described.descriptors[0].description


def test_a_dump_loads_and_launch_arguments_beat_it(host, spawn, probe, tmp_path):
    host({"a": {"use_sim_time": True, "neighbours": ["x"], "sensors": ["front"], "rate": 7}})
    dumped = dump(probe, "/a")
    sections = {name: {"ros__parameters": copy.deepcopy(dumped)} for name in ("/**", "/b/safe")}
    (file := tmp_path / "dump.yaml").write_text(yaml.safe_dump(sections))
    arguments = {"params_file": str(file), "use_sim_time": "False"}
    arguments |= {"neighbours": "[on, null]", "input": "points", "sensor_topic": "/cloud"}
    command, remappings = robot_plan(arguments)
    words = [word for old, new in remappings for word in ("-r", f"{old}:={new}")]
    robot = spawn(*command, "--ros-args", "-r", "__ns:=/b", "--params-file", file, *words)
    loaded = dump(probe, "/b")
    changed = {name: new for name, new in loaded.items() if new not in (dumped[name], "null")}
    expected = {"neighbours": ["on", "null"], "use_sim_time": False, "input": "points"}
    assert changed == expected | {"sensors": ""} and None in dumped.values()
    probe.until(lambda: probe.node.count_subscribers("/cloud") and probe.round("/b") > 0)
    assert "parameter file is not used" not in robot.log.read_text()


def test_a_launch_argument_that_was_not_given_sets_nothing():
    assert robot_plan(NOT_GIVEN) == (["robot"], [])
    for mistake, cause in ({"use_sim_time": "ture"}, "true or"), ({"params_file": "x"}, "exist"):
        with pytest.raises(InputError, match=cause):
            robot_plan(NOT_GIVEN | mistake)


@given(
    st.text(
        st.characters(max_codepoint=0xFFFF, exclude_categories=["Cs"], exclude_characters="\0"),
        min_size=1,
    )
)
def test_a_launch_argument_reaches_the_node_as_the_same_text(text):
    command, _ = robot_plan(NOT_GIVEN | {"frame": text})
    assert parameters_of(parser().parse_args(command).set) == {"frame": text}


@given(st.text("[]{},:-.e 019aé'\"", max_size=24) | st.integers().map(str))
def test_any_set_value_becomes_a_ros_parameter_or_is_refused(text):
    with contextlib.suppress(InputError):
        (parameter,) = overrides(parameters_of([f"rate={text}"]))
        assert serialize_message(parameter.to_parameter_msg())


def test_a_file_for_another_node_is_reported(spawn, probe, tmp_path):
    (tmp_path / "mine.yaml").write_text("safe: {ros__parameters: {rate: 3}}")
    robot = spawn("robot", "--ros-args", "-r", "__ns:=/a", "--params-file", "mine.yaml")
    probe.until(lambda: "it has no '/a/safe:'" in robot.log.read_text())


def test_sensor_topic_is_that_of_a_lone_named_sensor(spawn, probe):
    command, _ = robot_plan(NOT_GIVEN | {"sensors": "map", "sensor_topic": "/slam/grid"})
    spawn(*command, "--set=pose.source=fixed", "--ros-args", "-r", "__ns:=/a")
    probe.send("/slam/grid", slam_map(0, 40), LATCHED)
    probe.map_where("/a/team_map", lambda field: len(occupied_points(field)) == 1)


@pytest.mark.parametrize("given", ["tb3_*,cart[0-3]", "[tb3_*, 'cart[0-3]']"])
def test_patterns_in_a_launch_argument_keep_their_brackets(given):
    command, _ = robot_plan(NOT_GIVEN | {"neighbours": given})
    assert '["tb3_*", "cart[0-3]"]' in " ".join(command)
