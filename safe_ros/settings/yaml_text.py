"""YAML as people save it, read into dicts, lists and *text*.

Scalars stay text until a setting says what type it wants. That way `1e-3` and `"0.5"` are
numbers where a number is due, and a file called `no` or `007` keeps its name.
"""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from safe_ros.disk import require_file
from safe_ros.errors import InputError

MAX_FILE_BYTES = 4_000_000
DEEPEST = 16
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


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
    document = parse(_decode(path), f"{path}, line {{}}: ")
    if not isinstance(document, dict | None):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return document or {}


def parse(text: str, place: str) -> Any:
    """Parse one document. `place` prefixes messages, with the line number in place of `{}`."""
    try:
        events = iter(yaml.parse(text, _LOADER))
        builder = _Builder(events, place)
        documents = [builder.node(next(events), 0) for e in events if _is_document_start(e)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        hint = (
            " (indent with spaces, not tabs)"
            if "\t" in "".join(text.split("\n")[line:][:1])
            else ""
        )
        raise InputError(f"{_at(place, line)}not valid YAML: {error.problem}{hint}") from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{_at(place, 0)}not YAML text: {str(error).splitlines()[0]}") from error
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError(f"{place_of(documents[1])}a second YAML document starts here")
    return documents[0] if documents else None


def _is_document_start(event: yaml.Event) -> bool:
    return isinstance(event, yaml.DocumentStartEvent)


def _at(place: str, line: int) -> str:
    before, found, after = place.rpartition("{}")
    return f"{before}{line + 1}{after}" if found else place


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
    if encoding == "utf-8-sig":
        # Bad bytes that are only in comments make no difference, whatever is put in their place.
        text = raw.decode(encoding, "surrogateescape")
        one, other = (re.sub("[\udc80-\udcff]", letter, text) for letter in "ab")
        with contextlib.suppress(yaml.YAMLError):
            pairs = zip(yaml.scan(one, _LOADER), yaml.scan(other, _LOADER), strict=False)
            changed = next((a for a, b in pairs if repr(a) != repr(b)), None)
            if changed is None:
                return one
            if changed.start_mark:
                line = changed.start_mark.line + 1
    raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8")


class _Builder:
    """PyYAML's own builder keeps the last of two equal keys without a word."""

    def __init__(self, events: Iterator[Any], place: str) -> None:
        self._events = events
        self._place = place
        self._anchors: dict[str, Any] = {}

    def node(self, event: Any, depth: int) -> Any:
        place = _at(self._place, event.start_mark.line)
        if depth > DEEPEST:
            raise InputError(f"{place}nested more than {DEEPEST} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}no anchor is called {event.anchor}")
            return self._anchors[event.anchor]
        value: Any
        if isinstance(event, yaml.SequenceStartEvent):
            value = list(self._children(depth))
        elif isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(self._children(depth), place)
        elif not event.style and event.value in ("", "~", "null", "Null", "NULL"):
            value = None
        else:
            value = Text(event.value)
            value.place = place
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _children(self, depth: int) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self.node(event, depth + 1)

    @staticmethod
    def _mapping(children: Iterator[Any], place: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in children:
            if not isinstance(key, Text):
                raise InputError(f"{place}a key must be a word")
            if key in mapping:
                raise InputError(f"{key.place}duplicate key '{key}'")
            mapping[key] = next(children)
        return mapping
