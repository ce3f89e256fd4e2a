"""A set of serial numbers, kept as a few ranges."""

from __future__ import annotations

from collections.abc import Iterator

from safe_ros.records import Count

Range = tuple[Count, Count]  # the numbers above the first, up to and including the second
MAX_RANGES = 256  # far more than losing half the packets leaves


class Ranges:
    """Past `MAX_RANGES` it forgets the highest, so that no pattern of loss makes it large."""

    def __init__(self) -> None:
        self._ranges: list[Range] = []

    def __iter__(self) -> Iterator[Range]:
        return iter(self._ranges)

    def __bool__(self) -> bool:
        return bool(self._ranges)

    def add(self, low: int, high: int) -> None:
        if low < high:
            apart = [(a, b) for a, b in self._ranges if b < low or a > high]
            joined = [(low, high), *((a, b) for a, b in self._ranges if b >= low and a <= high)]
            merged = min(a for a, _ in joined), max(b for _, b in joined)
            self._ranges = sorted([*apart, merged])[:MAX_RANGES]

    def remove(self, low: int, high: int) -> None:
        parts = (part for a, b in self._ranges for part in ((a, min(b, low)), (max(a, high), b)))
        self._ranges = [(a, b) for a, b in parts if a < b]

    def gaps(self, low: int, high: int) -> list[Range]:
        """The parts of that range that are not in the set."""
        edges = [low, *(min(max(edge, low), high) for pair in self._ranges for edge in pair), high]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
