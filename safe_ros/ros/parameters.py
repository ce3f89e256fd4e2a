"""ROS parameters from settings dataclasses: declared, described, checked and changed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from safe_ros.errors import InputError
from safe_ros.settings.keys import Key, build, checked, did_you_mean, keys_of

T = TypeVar("T")
# `ros2 param dump` writes an unset parameter as null, and ROS reads that back as text.
_UNSET = ("null", "None", "")


def declare(node: Node, schema: type[T], prefix: str = "") -> T:
    """Declare each field of `schema`, read-only, and return the values in force."""
    return build(schema, _declare(node, keys_of(schema, prefix), read_only=True), prefix)


class Parameters:
    """Parameters of which some may change. `why_fixed` gives the reason for each of the others."""

    def __init__(self, node: Node, why_fixed: Callable[[str], str]) -> None:
        self.values: dict[str, Any] = {}  # checked, and without those that are unset
        self._node, self._why_fixed = node, why_fixed
        self._keys: dict[str, Key] = {}

    def declare(self, keys: Mapping[str, Key]) -> None:
        self._keys |= keys
        self.values |= _declare(self._node, keys, read_only=False)

    def follow(self, apply: Callable[[Mapping[str, Any]], None]) -> None:
        """`apply` gets all the values after a change, and refuses them by raising InputError."""

        def on_set(parameters: Sequence[Parameter]) -> SetParametersResult:
            try:
                values = self._changed(parameters)
                if values != self.values:
                    apply(values)
            except InputError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self.values = values
            return SetParametersResult(successful=True)

        self._node.add_on_set_parameters_callback(on_set)

    def _changed(self, parameters: Sequence[Parameter]) -> dict[str, Any]:
        values = dict(self.values)
        for parameter in parameters:
            name = parameter.name
            if parameter.value is None:  # rclpy would undeclare it
                raise InputError(f"{name} cannot be deleted")
            if name in self._keys:
                old, new = values.get(name), _value(name, parameter.value, self._keys[name])
                values[name] = new
            else:
                old, new = self._node.get_parameter(name).value, parameter.value
            if new != old and (why := self._why_fixed(name)):
                raise InputError(f"{name} cannot change while the node runs: {why}")
        return {name: value for name, value in values.items() if value is not None}


def warn_of_unused(node: Node) -> None:
    """rclpy drops a misspelt parameter without a word."""
    declared = node.get_parameters_by_prefix("")
    for name in sorted(set(node._parameter_overrides) - set(declared)):
        node.get_logger().warning(f"parameter '{name}' is not used{did_you_mean(name, declared)}")


def warn_if_not_addressed(node: Node) -> None:
    """For a node that was given a parameter file: ROS skips the sections for other names."""
    if not node.handle.get_parameters(Parameter):
        name = node.get_fully_qualified_name()
        node.get_logger().warning(f"the parameter file is not used: it has no '{name}:' or '/**:'")


def overrides(values: Mapping[str, Any]) -> list[Parameter]:
    return [Parameter(name, value=_plain(v)) for name, v in values.items() if v not in (None, [])]


def _declare(node: Node, keys: Mapping[str, Key], read_only: bool) -> dict[str, Any]:
    declared = node.declare_parameters(
        "", [(name, _plain(key.default), _described(key, read_only)) for name, key in keys.items()]
    )
    values = {
        name: _value(name, parameter.value, key)
        for (name, key), parameter in zip(keys.items(), declared, strict=True)
    }
    return {name: value for name, value in values.items() if value is not None}


def _value(name: str, raw: Any, key: Key) -> Any:
    unset = raw is None or (key.default is None and isinstance(raw, str) and raw in _UNSET)
    return None if unset else checked(name, raw, key)


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _described(key: Key, read_only: bool) -> ParameterDescriptor:
    # Typed dynamically, so that `rate: 5` is as good as `rate: 5.0`; `checked` does the typing.
    return ParameterDescriptor(
        description=key.rules["about"],
        additional_constraints=", ".join(key.rules["choices"]),
        read_only=read_only,
        dynamic_typing=True,
    )
