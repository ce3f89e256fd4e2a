"""A planar lidar maps at any z, so one on another storey would draw its walls across this one.

A robot reads only the layers of its own storey. It keeps the others, and passes them on.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from safe_ros.fleet.layers.layer import Kind
from safe_ros.fleet.layers.level import Level, are_apart
from safe_ros.fleet.layers.source import Source


class Storey(NamedTuple):
    """What one robot makes of the layers that it holds."""

    sources: Sequence[Source] = ()  # those that it may read
    level: Level | None = None  # of its own sensors
    apart: bool = False  # most of its team is on another storey

    @property
    def warnings(self) -> list[str]:
        if not (self.level and self.apart):
            return []
        return [
            f"at z = {self.level.low:.1f} m it is on another storey than its team, so it maps "
            "alone; give each floor its own team and sensor.height_band, or correct the z"
        ]


def main_level(votes: Iterable[tuple[Level | None, float]]) -> Level | None:
    """Of the storey with the most votes. Of equal ones, that in the band, or else the lowest."""
    known = sorted((level, weight) for level, weight in votes if level)

    def support(level: Level) -> float:
        return sum(weight for other, weight in known if not are_apart(level, other))

    return max((level for level, _ in known), key=support, default=None)


def choose_storey(sources: Sequence[Source]) -> Storey:
    """A robot that has mapped nothing itself goes with most of its team."""
    outside = any((level := each.layer.profile.level) and level.outside_band for each in sources)
    levels = _levels(sources if outside else [source for source in sources if source.own])
    own = next((levels.get(_run(source)) for source in sources if source.own), None)
    if not outside:
        return Storey(sources, own)
    by_sender = {via: level for (via, *_), level in reversed(levels.items())}  # one vote each
    main = main_level((level, 1) for via, level in by_sender.items() if via)
    readable = [each for each in sources if not are_apart(levels.get(_run(each)), own or main)]
    return Storey(readable, own, are_apart(own, main))


def _run(source: Source) -> tuple[str, int, int]:
    """The layers of one robot in one epoch share a storey. A map's height does not tell which."""
    return source.via, source.id.origin, source.id.epoch


def _levels(sources: Sequence[Source]) -> dict[tuple[str, int, int], Level]:
    levels = defaultdict(list)
    for source in sorted(sources, key=lambda source: source.route.value):
        profile = source.layer.profile
        if profile.kind == Kind.READINGS and profile.level:
            levels[_run(source)].append(profile.level)
    return {run: max(each) for run, each in levels.items()}
