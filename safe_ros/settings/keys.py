"""Settings declared once, as dataclass fields, and filled in from YAML or ROS parameters."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import numbers
import re
import reprlib
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from safe_ros.errors import InputError
from safe_ros.settings.yaml_text import place_of

T = TypeVar("T")
TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


def setting(
    default: Any,
    about: str,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    choices: Iterable[str] = (),
) -> Any:
    """A field with its description, and the range or choices that its values must keep to."""
    rules = {"about": about, "least": least, "most": most, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata=rules)


def like(schema: Any, name: str, **changes: Any) -> Any:
    """A field that means what one of another dataclass does."""
    field = schema.__dataclass_fields__[name]
    return dataclasses.field(**{"default": field.default, "metadata": field.metadata} | changes)


class Key(typing.NamedTuple):
    type: Any
    default: Any
    rules: Mapping[str, Any]


@functools.cache
def _hints(schema: type) -> dict[str, Any]:
    return typing.get_type_hints(schema)


def keys_of(schema: type, prefix: str = "") -> dict[str, Key]:
    """Every setting of a dataclass and of the dataclasses in it, by dotted name."""
    keys = {}
    for field in dataclasses.fields(schema):
        kind = _hints(schema)[field.name]
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            keys.update(keys_of(kind, f"{prefix}{field.name}."))
            continue
        if isinstance(kind, types.UnionType):  # `X | None`
            kind = typing.get_args(kind)[0]
        keys[prefix + field.name] = Key(kind, field.default, field.metadata)
    return keys


def flattened(tree: Mapping[str, Any], schema: type) -> dict[str, Any]:
    """Nested or dotted keys as dotted ones, each with a checked value of the right type."""
    keys = keys_of(schema)
    values: dict[str, Any] = {}
    for name, raw, place in _leaves(tree, keys, ""):
        if name in values:
            raise InputError(f"{place}duplicate key '{name}'")
        values[name] = keys[name].default if raw is None else checked(name, raw, keys[name])
    return values


def _leaves(
    tree: Mapping[str, Any], keys: Mapping[str, Key], prefix: str
) -> Iterator[tuple[str, Any, str]]:
    for word, raw in tree.items():
        name, place = f"{prefix}{word}", place_of(word)
        inner = [key for key in keys if key.startswith(f"{name}.")]
        if name in keys:
            yield name, raw, place
        elif not inner:
            raise InputError(f"{place}unknown key '{name}'{_nearest_key(name, keys)}")
        elif isinstance(raw, Mapping):
            yield from _leaves(raw, keys, f"{name}.")
        elif raw is not None:
            raise InputError(f"{place}{name} holds keys such as {inner[0]}, not a value")


def _nearest_key(name: str, keys: Mapping[str, Key]) -> str:
    misplaced = [key for key in keys if key.split(".")[-1] == name.split(".")[-1]]
    sections = {key.split(".")[0] for key in keys}
    return did_you_mean(name, misplaced or [*keys, *sections], cutoff=0)


def did_you_mean(word: str, candidates: Iterable[str], cutoff: float = 0.6) -> str:
    nearest = difflib.get_close_matches(word[:200], sorted(candidates), 1, cutoff)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def build(schema: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """An instance of `schema` from the dotted, checked `values`, and defaults for the rest."""
    fields = {}
    for name, kind in _hints(schema).items():  # type: ignore[arg-type]
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            fields[name] = build(kind, values, f"{prefix}{name}.")
        elif prefix + name in values:
            fields[name] = values[prefix + name]
    return schema(**fields)


def checked(name: str, raw: Any, key: Key) -> Any:
    """`raw`, which may be text, as a value of the key's type and within its rules."""

    def refuse(value: Any, wanted: str, hint: str = "") -> InputError:
        shown = reprlib.repr(str(value) if isinstance(value, str) else value)
        if re.fullmatch(r"'[-+]?[\d.]+,\d+.*'", shown):
            hint = "; write a decimal point, not a decimal comma, and no thousands separator"
        return InputError(f"{place_of(value)}{name} must be {wanted}, not {shown}{hint}")

    def as_list(value: Any, parts: tuple[Any, ...]) -> tuple[Any, ...]:
        if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
            raise refuse(value, "a list in square brackets")
        items = list(value)
        if parts[-1] is not ... and len(items) != len(parts):
            hint = "; is there a decimal comma?" if len(items) > len(parts) else ""
            raise refuse(items, f"a list of {len(parts)} numbers", hint)
        return tuple(convert(item, parts[0]) for item in items)

    def as_number(value: Any, kind: type) -> float:
        number = _number(value)
        if number is None or (kind is int and number != int(number)):
            raise refuse(value, "a whole number" if kind is int else "a number")
        least, most = key.rules["least"], key.rules["most"]
        if number < least:
            raise refuse(value, f"at least {least:,}")
        if number > most:
            raise refuse(value, f"at most {most:,}")
        return kind(number)

    def convert(value: Any, kind: Any) -> Any:
        if typing.get_origin(kind) is tuple:
            return as_list(value, typing.get_args(kind))
        if kind in (int, float):
            return as_number(value, kind)
        if kind is bool:
            if not isinstance(value, str | int) or str(value).lower() not in TRUTH:
                raise refuse(value, "true or false")
            return TRUTH[str(value).lower()]
        choices = key.rules["choices"]
        if "true" in choices and str(value).lower() in TRUTH:
            return str(TRUTH[str(value).lower()]).lower()
        if not isinstance(value, str) or "\0" in value:
            raise refuse(value, "text")
        if choices and value.strip().lower() not in choices:
            raise refuse(value, f"one of {', '.join(choices)}", did_you_mean(value, choices))
        return value.strip().lower() if choices else str(value)

    return convert(raw, key.type)


def _number(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    try:
        number = float(value)
        exact = isinstance(value, numbers.Integral) or str(value).strip().isdigit()
        return (int(value) if exact else number) if math.isfinite(number) else None  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return None
