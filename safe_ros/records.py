"""Typed records as msgpack, for packets and checkpoints. Reading trusts nothing.

A record is a `NamedTuple`, and its annotations are its format: `Annotated[int, rule]` is a number
that keeps to that rule, and a method `is_possible` is a rule for the whole record. Fields go by
their order, so a new one is added at the end, with a default.
"""

from __future__ import annotations

import enum
import functools
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import msgpack

T = TypeVar("T")
Reader = Callable[[Any], Any]

Name = Annotated[int, range(2**32)]  # stands for a robot, or for one of its starts
Count = Annotated[int, range(2**32)]


class Impossible(ValueError):
    def __init__(self) -> None:
        super().__init__("it holds impossible values")


def encoded(record: object, exact: bool = False) -> bytes:
    """Unless `exact`, floats take 32 bits."""
    return msgpack.packb(record, use_single_float=not exact, default=lambda number: number.item())


def decoded(kind: type[T], data: bytes | memoryview, longest: int) -> T:
    """Raises `ValueError`. No list may have more than the `longest` number of items."""
    try:
        plain = msgpack.unpackb(data, use_list=False, strict_map_key=False, max_array_len=longest)
    except (TypeError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError(str(error)) from error
    return read(kind, plain)


def read(kind: type[T], plain: object) -> T:
    """From plain values, or from a record whose fields are not checked yet. Raises `Impossible`."""
    return _reader(kind)(plain)  # type: ignore[arg-type]


def _refuse() -> Any:
    raise Impossible


@functools.cache
def _reader(kind: Any) -> Reader:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated and isinstance(allowed := parts[1], range):
        return lambda value: value if type(value) is int and value in allowed else _refuse()
    if origin is Annotated:
        inner, rule = _reader(parts[0]), parts[1]
        return lambda value: checked if rule(checked := inner(value)) else _refuse()
    if origin in (types.UnionType, typing.Union):
        inner = _reader(parts[0])
        return lambda value: None if value is None else inner(value)
    if origin is Mapping:
        key, inner = map(_reader, parts)
        return lambda value: {key(k): inner(v) for k, v in _of_type(value, dict).items()}
    if origin is tuple and parts[-1] is ...:
        inner = _reader(parts[0])
        return lambda value: tuple(map(inner, _items(value)))
    if origin is tuple:
        return _fields(parts, len(parts), lambda *values: values)
    if issubclass(kind, tuple):
        return _record(kind)
    if issubclass(kind, enum.IntEnum):
        members = {member.value: member for member in kind}
        return lambda value: members[value] if _of_type(value, int, kind) in members else _refuse()
    if kind is float:
        return lambda value: value if math.isfinite(_of_type(value, float, int)) else _refuse()
    return lambda value: value if type(value) is kind else _refuse()


def _record(kind: Any) -> Reader:
    hints = typing.get_type_hints(kind, include_extras=True).values()
    fields = _fields(tuple(hints), len(hints) - len(kind._field_defaults), kind)
    if not hasattr(kind, "is_possible"):
        return fields
    return lambda value: record if (record := fields(value)).is_possible() else _refuse()


def _fields(kinds: tuple[Any, ...], fewest: int, make: Callable[..., Any]) -> Reader:
    readers = [_reader(kind) for kind in kinds]

    def read_fields(values: Any) -> Any:
        if not fewest <= len(_items(values)) <= len(readers):
            raise Impossible
        return make(*[reader(value) for reader, value in zip(readers, values, strict=False)])

    return read_fields


def _items(value: Any) -> Any:
    return value if isinstance(value, tuple | list) else _refuse()


def _of_type(value: Any, *kinds: type) -> Any:
    return value if type(value) in kinds else _refuse()
