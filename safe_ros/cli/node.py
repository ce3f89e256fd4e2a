"""`robot`, `monitor` and `lie`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import yaml

from safe_ros.cli.terminal import stop_request
from safe_ros.errors import InputError
from safe_ros.ros.environment import require_ros


def run(options: Namespace) -> bool:
    require_ros()
    parameters = parameters_of(getattr(options, "set", ()))
    with stop_request() as stop:
        from safe_ros.ros.node_process import run_node

        run_node(options.command, options.ros_arguments, parameters, lambda: not stop.is_set())
    return True


def parameters_of(assignments: Iterable[str]) -> dict[str, Any]:
    return dict(map(_parameter, assignments))


def _parameter(assignment: str) -> tuple[str, Any]:
    """As one of the types that a ROS parameter can have. Empty text leaves it unset."""
    name, equals, text = assignment.partition("=")
    try:
        value = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"the value for {name} is not valid YAML") from error
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
    if value in (None, []):
        return name, ""
    if isinstance(value, list):
        numbers = all(map(_is_number, value))
        return name, [float(item) if numbers else str(item) for item in value]
    return name, value if isinstance(value, str | bool) or _is_number(value) else text


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 2**63
