"""Names in `neighbours` that stand for any robot whose namespace matches, such as `/tb3_*`."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase

WILDCARD = re.compile(r"[*?]|\[[^/]+?\]")


def is_pattern(name: str) -> bool:
    return bool(WILDCARD.search(name))


def matches(name: str, pattern: str) -> bool:
    """As in a shell, no wildcard stands for a slash."""
    parts, wanted = name.split("/"), pattern.split("/")
    return len(parts) == len(wanted) and all(map(fnmatchcase, parts, wanted))
