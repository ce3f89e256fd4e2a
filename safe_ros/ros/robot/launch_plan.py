"""What `robot.launch.py` and `team.launch.py` run, worked out without `launch` for testing."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from safe_ros.errors import InputError
from safe_ros.settings.keys import TRUTH
from safe_ros.settings.robot import KINDS

_PARAMETERS = {
    "input": "input",
    "frame": "frame",
    "pose_source": "pose.source",
    "pose_frame": "pose.frame",
    "tf_topic": "pose.tf_topic",
    "align": "pose.align",
}
_TOPICS = {
    "sensor_topic": KINDS,
    "camera_info_topic": ("camera_info",),
    "pose_topic": ("pose", "odom"),
}


def robot_plan(arguments: Mapping[str, str]) -> tuple[list[str], list[tuple[str, str]]]:
    """From the launch arguments: those of `safe-ros`, and remappings. An empty one was not given.

    Parameters go by `--set`, as ROS lets a file that names the node beat those of the launch file.
    """
    given = {name: text for name, text in arguments.items() if text}
    if not Path(given["params_file"]).is_file():  # launch would only warn, and go on without it
        raise InputError(f"params_file {given['params_file']} does not exist")
    parameters: dict[str, Any] = {key: given[n] for n, key in _PARAMETERS.items() if n in given}
    if "input" in given:
        parameters["sensors"] = []
    for name in ("neighbours", "sensors"):
        if name in given:
            parameters[name] = _names(given[name])
    names = parameters.get("sensors", ())
    if "sensor_topic" in given and len(names) == 1 and names[0] not in KINDS:
        parameters[f"sensor.{names[0]}.topic"] = given["sensor_topic"]
    if "use_sim_time" in given:
        if given["use_sim_time"].lower() not in TRUTH:
            raise InputError(f"use_sim_time must be true or false, not {given['use_sim_time']!r}")
        parameters["use_sim_time"] = TRUTH[given["use_sim_time"].lower()]
    command = ["robot", *(f"--set={key}={json.dumps(value)}" for key, value in parameters.items())]
    return command, [(old, given[n]) for n, olds in _TOPICS.items() if n in given for old in olds]


class Process(NamedTuple):
    namespace: str
    command: list[str]  # for `safe-ros`
    remappings: list[tuple[str, str]]


def team_plan(arguments: Mapping[str, str]) -> list[Process]:
    """A node for each of `robots`, and before each of `liars` one that falsifies its scans."""
    robots, liars = (list(dict.fromkeys(_names(arguments[key]))) for key in ("robots", "liars"))
    if not robots:
        raise InputError("robots must name the robots, as in robots:=robot1,robot2,robot3")
    if strangers := [name for name in liars if name not in robots]:
        raise InputError(f"liars: {strangers[0]} is not one of robots")
    if liars and "scan" not in _names(arguments["sensors"] or "scan"):
        raise InputError("liars falsifies scans, so sensors must include scan")
    command, _ = robot_plan({**arguments, "neighbours": arguments["robots"]})
    # A simulation starts from nothing each time. The parameter file comes later, and so beats this.
    command += ["--ros-args", "-p", "files.checkpoint:=none"]
    nodes = [Process(name, command, [("scan", "false_scan")] * (name in liars)) for name in robots]
    return nodes + [Process(name, ["lie"], []) for name in liars]


def _names(text: str) -> list[str]:
    """Brackets round the list are left out. Those inside a name belong to a pattern."""
    return re.findall(r"[^\s,\[\]'\"](?:[^\s,\[\]'\"]|\[[^\s,\]]+\])*", text)
