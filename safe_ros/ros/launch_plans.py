"""What the launch files run, worked out without `launch` so that it can be tested anywhere."""

from __future__ import annotations

import atexit
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

import yaml

from safe_ros.errors import InputError
from safe_ros.resources import config_file
from safe_ros.ros.view.truth import Truth
from safe_ros.ros.view.viewport import Viewport, corners
from safe_ros.settings.keys import TRUTH
from safe_ros.settings.scenario import load_scenario
from safe_ros.simulation.scene import set_scene

NO_RVIZ = "RViz is not installed, so this runs without it; for a view, install the package rviz2"


def mesh_plan(arguments: Mapping[str, str]) -> tuple[list[str], str]:
    """From the launch arguments: those of `safe-ros`, and an RViz file that frames the run."""
    settings = {"world.file": arguments["world"], "estimator.name": arguments["estimator"]}
    if arguments["size"]:
        if not (size := re.fullmatch(r"(\d+)(?:x(\d+))?", arguments["size"])):
            raise InputError(f"size must be like 25x25, not {arguments['size']!r}")
        settings |= {"team.rows": size[1], "team.cols": size[2] or size[1]}
    settings = {
        key: value for key, value in (settings | {"rounds": arguments["rounds"]}).items() if value
    }
    scene = set_scene(load_scenario(arguments["scenario"], settings))

    flags = {name: arguments[name] for name in ("world", "estimator", "rounds", "processes", "out")}
    command = ["mesh", "--hold", *(f"--{name}={value}" for name, value in flags.items() if value)]
    command += [
        f"--set={key}={value}" for key, value in settings.items() if key.startswith("team.")
    ]
    command += ["--", arguments["scenario"]]

    return command, rviz_config("map", Viewport.around(corners(Truth.of(scene).world)))


def rviz_config(frame: str, viewport: Viewport) -> str:
    """The stock RViz file, zoomed to show what the monitor draws on `viewport`."""
    config = yaml.safe_load(config_file("safe_ros.rviz").read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = frame.lstrip("/")
    view = {"X": viewport.middle.real, "Y": viewport.middle.imag, "Scale": 1 / viewport.pixel}
    manager["Views"]["Current"] |= view
    return yaml.safe_dump(config, sort_keys=False)


def has_rviz() -> bool:
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    return any(Path(prefix, "lib/rviz2/rviz2").is_file() for prefix in prefixes if prefix)


def wants_monitor(argument: str) -> bool | None:
    """None leaves it to whether a monitor is running already."""
    choices = {"auto": None, **TRUTH}
    if argument.lower() not in choices:
        raise InputError(f"monitor must be auto, true or false, not {argument!r}")
    return choices[argument.lower()]


def temporary_rviz_file(text: str) -> str:
    with tempfile.NamedTemporaryFile("w", prefix="safe_ros_", suffix=".rviz", delete=False) as file:
        file.write(text)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return file.name
