"""ROS parameters from a settings dataclass: declared, described and checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from safe_ros.settings.keys import Key, build, checked, did_you_mean, keys_of

T = TypeVar("T")


def declare(node: Node, schema: type[T], prefix: str = "") -> T:
    """Declare each field of `schema`, read-only, and return the values in force."""
    keys = keys_of(schema, prefix)
    declared = node.declare_parameters(
        "", [(name, _plain(key.default), _described(key)) for name, key in keys.items()]
    )
    given = {
        name: checked(name, parameter.value, key)
        for (name, key), parameter in zip(keys.items(), declared, strict=True)
        if parameter.value is not None
    }
    return build(schema, given, prefix)


def warn_of_unused(node: Node) -> None:
    """rclpy drops a misspelt parameter without a word."""
    declared = node.get_parameters_by_prefix("")
    for name in sorted(set(node._parameter_overrides) - set(declared)):
        node.get_logger().warning(f"parameter '{name}' is not used{did_you_mean(name, declared)}")


def overrides(values: Mapping[str, Any]) -> list[Parameter]:
    return [Parameter(name, value=_plain(v)) for name, v in values.items() if v not in (None, [])]


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _described(key: Key) -> ParameterDescriptor:
    # Typed dynamically, so that `rate: 5` is as good as `rate: 5.0`; `checked` does the typing.
    return ParameterDescriptor(
        description=key.rules["about"],
        additional_constraints=", ".join(key.rules["choices"]),
        read_only=True,
        dynamic_typing=True,
    )
