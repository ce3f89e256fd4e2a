"""YAML read into dicts, lists and *text*.

Scalars stay text until a setting says what type it wants. That way `1e-3` and `"0.5"` are
numbers where a number is due, and a file called `no` or `007` keeps its name.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer

from safe_ros.disk import require_file
from safe_ros.errors import InputError

MAX_FILE_BYTES = 4_000_000
_NULLS = "", "~", "null", "Null", "NULL"


class Text(str):
    """A scalar that remembers where it was written."""

    place = ""


def place_of(value: object) -> str:
    """A prefix for messages about `value`, such as 'team.yaml, line 3: '."""
    while isinstance(value, list | dict) and value:
        value = next(iter(value))
    return getattr(value, "place", "")


def read_mapping(path: Path) -> dict[str, Any]:
    require_file(path, MAX_FILE_BYTES)
    document = _parse(path.read_bytes(), str(path))
    if not isinstance(document, dict | None):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return document or {}


def value_of(key: str, text: str) -> Any:
    """From the command line. Only a list or quoted text is YAML, so a path may hold anything."""
    if text.strip().startswith(("[", "{", "'", '"')):
        return _parse(os.fsencode(text), f"the value for {key}")
    return None if text.strip() in _NULLS else text.strip()


class _Loader(Composer, yaml.CBaseLoader):
    """libyaml's parser takes a tab between words. Its composer would crash on deep nesting."""

    def __init__(self, source: bytes, name: str) -> None:
        yaml.CBaseLoader.__init__(self, source)
        Composer.__init__(self)
        self.name = name

    def construct_scalar(self, node: Any) -> Any:
        if not node.style and node.value in _NULLS:
            return None
        text = Text(node.value)
        text.place = f"{self.name}, line {node.start_mark.line + 1}: "
        return text

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """PyYAML keeps the last of two equal keys without a word."""
        mapping = {}
        for key, value in self.construct_pairs(node, deep):
            if not isinstance(key, Text):
                raise InputError(f"{self.name}: a key must be a word")
            if key in mapping:
                raise InputError(f"{key.place}duplicate key '{key}'")
            mapping[key] = value
        return mapping


def _parse(source: bytes, name: str) -> Any:
    try:
        loader, documents = _Loader(source, name), []
        while loader.check_data():
            if (document := loader.get_data()) is not None:
                documents.append(document)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        has_tab = b"\t" in b"".join(source.splitlines()[line - 1 : line])
        hint = " (indent with spaces, not tabs)" * has_tab
        raise InputError(f"{name}, line {line}: not valid YAML: {error.problem}{hint}") from error
    except yaml.YAMLError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{name}: not text in UTF-8 ({cause}); save it as UTF-8") from error
    except RecursionError as error:
        raise InputError(f"{name}: nested too deep") from error
    if len(documents) > 1:
        raise InputError(f"{place_of(documents[1])}a second YAML document starts here")
    return documents[0] if documents else None
