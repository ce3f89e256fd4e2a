"""`robot`, `monitor` and `lie`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from safe_ros.cli.terminal import assigned, stop_request
from safe_ros.ros.environment import require_ros
from safe_ros.settings.keys import checked
from safe_ros.settings.sensors import robot_key


def run(options: Namespace) -> bool:
    require_ros()
    parameters = parameters_of(getattr(options, "set", ()))
    with stop_request() as stop:
        from safe_ros.ros.node_process import run_node

        run_node(options.command, options.ros_arguments, parameters, lambda: not stop.is_set())
    return True


def parameters_of(assignments: Iterable[str]) -> dict[str, Any]:
    """Each with its parameter's type. Empty text leaves one unset."""
    parameters = {}
    for name, raw in assigned(assignments).items():
        key = robot_key(name)
        parameters[name] = "" if not raw else checked(name, raw, key) if key else str(raw)
    return parameters
