"""Frames for maps that go on changing, kept up to date one pair at a time.

A map that matches the tracker's own is placed by that match alone, so no third map can move it.
Other pairs are tried only to reach the maps that do not.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from safe_ros.fleet.alignment.bending import Bend, bends
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.alignment.pair import Match, Refusal, clash, follow, refine, search
from safe_ros.fleet.alignment.team import arrange

# Seconds before a pair whose maps have changed is looked at again.
SOON, LATER, LATEST = 2.0, 10.0, 30.0
GRACE = 20.0  # seconds for which clashing maps stay placed, so that a liar can be named
NOT_YET = "the maps have not been compared yet"

Name = TypeVar("Name", bound=Hashable)


class MapVersion(Protocol):
    """One edition of a map."""

    @property
    def edition(self) -> int:
        """Zero until the map has any wall."""

    @property
    def replaceable(self) -> bool:
        """Whether the next edition may be another map altogether, as when SLAM starts afresh."""

    @property
    def outline(self) -> Outline: ...


@dataclass(frozen=True)
class Findings(Generic[Name]):
    frames: dict[Name, Frame]  # of the maps that are placed, in the own map's
    reasons: dict[Name, str]  # why each of the others is not
    matches: dict[tuple[Name, Name], Match]  # from which a tracker can carry on
    due: float  # when there is more to do, even if no map changes
    bends: dict[Name, Bend]  # of the placed maps that are SLAM's


@dataclass
class _Link:
    match: Match | None = None
    reason: str = NOT_YET
    editions: tuple[int, int] | None = None
    checked: float = -math.inf
    pause: float = SOON
    searched: float = 0.0  # metres of wall in the two maps, at the last full search
    clashing_since: float = math.inf


class Tracker(Generic[Name]):
    """`mode` is `search`, or `refine` for maps whose frames are all roughly the same.

    A map is bent by `max_bend` metres at most, since the one that it is bent onto may be forged.
    """

    def __init__(
        self, own: Name, mode: str, max_bend: float, matches: Mapping[tuple[Name, Name], Match]
    ) -> None:
        self._own, self._mode, self._max_bend = own, mode, max_bend
        self._bent: dict[Name, Frame] = {}  # the frames for which the bends were found
        self._bends: dict[Name, Bend] = {}
        self._links = {pair: _Link(match) for pair, match in matches.items()}
        self._frames: dict[Name, Frame] = {}
        self._clashes: dict[Hashable, bool] = {}  # those that the last arrangement asked about

    def update(
        self,
        versions: Mapping[Name, MapVersion],
        distrusted: Collection[Name],
        urgent: Collection[Name],
        now: float,
    ) -> Findings[Name]:
        """Check the pair that has waited longest. `urgent` maps' frames are in question."""
        self._links = {
            pair: link for pair, link in self._links.items() if set(pair) <= set(versions)
        }

        def agenda() -> Iterator[tuple[float, tuple[Name, Name]]]:
            for pair in self._pairs(versions, distrusted):
                link = self._links.setdefault(pair, _Link())
                editions = versions[pair[0]].edition, versions[pair[1]].edition
                if link.editions != editions and all(editions):
                    hurry = link.match and any(name in urgent for name in pair)
                    yield link.checked + (SOON if hurry else link.pause), pair

        due = [(time, pair) for time, pair in agenda() if time <= now]
        if due:
            _, pair = min(due, key=lambda item: (item[1][0] != self._own, item[0]))
            suspect = any(name in distrusted for name in pair)
            self._check(self._links[pair], versions[pair[0]], versions[pair[1]], suspect, now)
        self._frames = self._arranged(versions, distrusted)
        reasons = {
            b: link.reason
            for (a, b), link in self._links.items()
            if a == self._own and b not in self._frames
        }
        matches = {pair: link.match for pair, link in self._links.items() if link.match}
        next_due = min((time for time, _ in agenda()), default=math.inf)
        self._bend(versions, distrusted)
        return Findings(self._frames, reasons, matches, next_due, self._bends)

    def _bend(self, versions: Mapping[Name, MapVersion], distrusted: Collection[Name]) -> None:
        """A lidar's layer is left as it is, so that no false range is bent into place."""
        frames = {
            name: self._frames[name]
            for name, version in versions.items()
            if name in self._frames and name not in distrusted
            if version.replaceable and version.outline.length
        }
        if frames != self._bent:
            maps = [(versions[n].outline, f) for n, f in ({self._own: Frame()} | frames).items()]
            self._bent = frames
            self._bends = dict(zip(frames, bends(maps, self._max_bend), strict=True))

    def _pairs(
        self, versions: Collection[Name], distrusted: Collection[Name]
    ) -> Iterator[tuple[Name, Name]]:
        others = [name for name in versions if name != self._own]
        yield from ((self._own, name) for name in others)
        direct = self._direct()
        stones = {name for name in (*direct, *self._frames) if name not in distrusted}
        for a, b in itertools.combinations(others, 2):
            if (a in stones and b not in direct) or (b in stones and a not in direct):
                yield (b, a) if (b, a) in self._links else (a, b)

    def _direct(self) -> dict[Name, Frame]:
        links = self._links.items()
        return {b: link.match.frame for (a, b), link in links if a == self._own and link.match}

    def _check(
        self, link: _Link, first: MapVersion, second: MapVersion, suspect: bool, now: float
    ) -> None:
        maps, held = (first.outline, second.outline), link.match
        length = maps[0].length + maps[1].length
        link.editions, link.checked = (first.edition, second.edition), now
        followed = follow(*maps, held.frame) if held else None
        outcome = followed
        # What was the only fit among small maps may not be the best among large ones.
        if not isinstance(outcome, Match) or length > 1.5 * link.searched:
            link.searched = length
            rough = held.frame if held else Frame()
            found = search(*maps) if self._mode == "search" else refine(*maps, rough)
            outcome = followed if isinstance(found, Refusal) and followed else found
        if isinstance(outcome, Match):
            link.match, link.pause, link.clashing_since = outcome, LATER, math.inf
            return
        link.reason, link.pause = outcome.reason, min(1.5 * link.pause, LATEST)
        if held is None:
            return

        # The frame is kept, or a sensor that begins to lie would be let off without a verdict.
        replaced = (
            first.replaceable or second.replaceable
        ) and outcome.agreed < held.agreed * 2 / 3
        if not suspect and clash(*maps, held.frame):
            link.clashing_since = min(link.clashing_since, now)
            link.editions, link.pause = None, LATER
        else:
            link.clashing_since = math.inf
        if replaced or now - link.clashing_since >= GRACE:
            link.match, link.pause, link.clashing_since = None, SOON, math.inf
            link.reason = "the maps no longer agree where they did"

    def _arranged(
        self, versions: Mapping[Name, MapVersion], distrusted: Collection[Name]
    ) -> dict[Name, Frame]:
        direct = self._direct()
        names = [self._own, *(name for name in versions if name != self._own)]
        number = {name: n for n, name in enumerate(names)}

        def leads_on(near: Name, far: Name) -> bool:
            return (
                near not in distrusted
                and far not in direct
                and (near in direct or far not in distrusted)
            )

        matches = {
            (number[a], number[b]): link.match
            for (a, b), link in self._links.items()
            if link.match and (a == self._own or leads_on(a, b) or leads_on(b, a))
        }
        if len(matches) == len(direct):
            return direct

        known, self._clashes = self._clashes, {}

        def clashing(a: int, b: int, frame: Frame) -> bool:
            first, second = names[a], names[b]
            settled = all(name in direct or name == self._own for name in (first, second))
            if settled or first in distrusted or second in distrusted:
                return False
            key = first, second, versions[first].edition, versions[second].edition, frame
            if key not in known:
                known[key] = clash(versions[first].outline, versions[second].outline, frame)
            return self._clashes.setdefault(key, known[key])

        frames = arrange(matches, 0, clashing).frames
        return {names[n]: frame for n, frame in frames.items() if n} | direct
