"""What is wrong with a robot's inputs just now, for its log and its diagnostics."""

from __future__ import annotations

import time
from typing import Any

SHOWN_SECONDS = 5.0
REPEAT_SECONDS = 30.0


def with_help(warning: str) -> str:
    return f"{warning} (see docs/troubleshooting.md)"


class Complaints:
    """Each subject is throttled by itself, so that one fault cannot hide another."""

    def __init__(self, log: Any) -> None:
        self._log = log
        self._latest: dict[str, tuple[str, float]] = {}
        self._logged: dict[str, float] = {}

    def add(self, subject: str, text: str) -> None:
        now = time.monotonic()
        self._latest[subject] = text, now
        if subject not in self._logged or now - self._logged[subject] > REPEAT_SECONDS:
            self._logged[subject] = now
            self._log.warning(with_help(text))

    def current(self) -> list[str]:
        now = time.monotonic()
        return [text for text, when in self._latest.values() if now - when < SHOWN_SECONDS]
