"""The robots on the map: their symbols, names, headings, tracks and links."""

from __future__ import annotations

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from safe_ros.ros.view import shapes
from safe_ros.ros.view.members import Member
from safe_ros.ros.view.shapes import Level, Shape
from safe_ros.ros.view.viewport import MAP_MIDDLE, MAP_SIZE, Viewport

SMALL_TEAM = 24  # up to which every robot is named
SYMBOL = 16  # pixels across a robot that has room
NAMED_SHARE = 0.03  # of the map, that the names of a large team may cover


def short(name: str) -> str:
    return name.lstrip("/") or name


def state_of(member: Member) -> str:
    """Empty for a robot that needs no attention."""
    states = {
        "flagged": member.flagged,
        f"silent {_duration(member.silent_for)}": member.silent,
        "not yet placed": member.frame is None,
    }
    return ", ".join(state for state, holds in states.items() if holds)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


class Robots:
    """`size` is the metres across a robot, if it is not to suit the view."""

    def __init__(
        self, members: Mapping[str, Member], viewport: Viewport, size: float | None
    ) -> None:
        self._viewport = viewport
        self.places = {
            name: viewport.pixels(position)
            for name, member in members.items()
            if (position := member.position) is not None
        }
        self._members = {name: members[name] for name in self.places}
        self._small = len(members) <= SMALL_TEAM
        spacing = MAP_SIZE.real / math.sqrt(max(len(members), 1))
        self._size = size / viewport.pixel if size else min(SYMBOL, 0.3 * spacing)

    def draw(self, attackers: Collection[str], chosen: str) -> list[Shape]:
        members, size = self._members.values(), self._size
        trusted = [m.name for m in members if not m.flagged and not m.silent]
        return [
            *self._links(),
            *shapes.flagged("flagged", self._at(m.name for m in members if m.flagged), size),
            *shapes.trusted("robots", self._at(trusted), size if self._small else 0.75 * size),
            *shapes.attacker("attackers", self._at(attackers), size),
            *shapes.silent("silent", self._at(m.name for m in members if m.silent), size),
            *self._movement(members if self._small else [m for m in members if m.name == chosen]),
            *self._choice(chosen),
            *self._names(chosen),
        ]

    def _at(self, names: Iterable[str]) -> list[complex]:
        return [self.places[name] for name in names if name in self.places]

    def _between(self, pairs: Iterable[tuple[str, str]]) -> list[complex]:
        links = {(min(pair), max(pair)) for pair in pairs if pair[1] in self.places}
        return self._at(itertools.chain.from_iterable(sorted(links)))

    def _links(self) -> list[Shape]:
        heard = {name: member.report for name, member in self._members.items() if not member.silent}
        working = self._between(
            (name, other)
            for name, report in heard.items()
            for other in report.near
            if other in heard and other not in report.silent
        )
        contradicting = self._between(
            (name, other) for name, report in heard.items() for other in report.contradicts
        )
        thick, opacity = max(1.5, 0.2 * self._size), 0.6 if self._small else 0.25
        return [
            Shape("links", "lines", working, 1, shapes.GREY, Level.LINK, opacity=opacity),
            Shape("contradictions", "lines", contradicting, thick, shapes.ORANGE, Level.ALERT),
        ]

    def _movement(self, members: Iterable[Member]) -> list[Shape]:
        tracks, noses = [], []
        for member in members:
            steps = itertools.pairwise(map(self._viewport.pixels, member.track))
            tracks += [end for step in steps if step[0] != step[1] for end in step]
            if member.heading is not None and not member.silent:
                ahead = cmath.rect(self._size, member.heading)
                noses += [self.places[member.name] + ahead * p for p in (1.4, 0.42j, -0.42j)]
        return [
            Shape("tracks", "lines", tracks, 2.5, shapes.PALE_BLUE, Level.TRACK),
            Shape("headings", "triangles", noses, 1, shapes.DARK, Level.OUTLINE),
        ]

    def _choice(self, chosen: str) -> list[Shape]:
        if chosen not in self.places:
            return []
        neighbours = self._members[chosen].report.near
        lines = self._between((chosen, other) for other in neighbours)
        for name, reach in ((chosen, 1.7), *((other, 1.2) for other in neighbours)):
            for place in self._at([name]):
                ring = [cmath.rect(reach * self._size, n * math.tau / 20) for n in range(20)]
                lines += shapes.closed([place + point for point in ring])
        return [Shape("chosen", "lines", lines, 2, shapes.GREEN, Level.TRACK)]

    def _names(self, chosen: str) -> list[Shape]:
        """In a large team: the chosen, the silent, then the flagged, while there is room."""
        height = 17 if self._small else 13
        named = [
            m for m in self._members.values() if self._small or state_of(m) or m.name == chosen
        ]
        named.sort(key=lambda member: (member.name != chosen, not member.silent))
        space = _Space()
        for place in self.places.values():
            space.take(place, 1.5 * self._size * (1 + 1j))

        labels, room = [], NAMED_SHARE * MAP_SIZE.real * MAP_SIZE.imag
        plates: dict[shapes.Colour, list[complex]] = defaultdict(list)
        for member in named:
            words = short(member.name)
            if state_of(member) and (self._small or member.silent):
                words += f": {state_of(member)}"
            box = complex(shapes.text_width(words, height) + 6, height + 1)
            place, gap = self.places[member.name], 0.85 * self._size + 3 + 5 * self._small
            middle, clear = space.beside(place, gap, box)
            if (clear and room > 0) or self._small or member.name == chosen:
                room -= box.real * box.imag
                space.take(middle, box)
                left = middle - box.real / 2 + 3
                labels.append(shapes.text("names", words, left, height, shapes.DARK))
                plates[_plate_colour(member)] += [middle - box / 2, middle + box / 2]
        return labels + [
            shapes.boxes("names", ends, colour, Level.PLATE) for colour, ends in plates.items()
        ]


def _plate_colour(member: Member) -> shapes.Colour:
    """Pale, as a dark one would pass for an obstacle."""
    if member.flagged:
        return shapes.PALE_AMBER
    return shapes.LIGHT if member.silent else shapes.PALEST_BLUE


class _Space:
    """Which pixels of the map's area are covered. Boxes are a middle, and width + i height."""

    _SIDES = (1j, -1j, 1, -1, *(x + y for x in (0.5, -0.5, 1, -1) for y in (1j, -1j)))
    _SIZE = MAP_SIZE + 32 + 24j

    def __init__(self) -> None:
        self._free = np.ones((int(self._SIZE.imag), int(self._SIZE.real)), bool)

    def take(self, middle: complex, box: complex) -> None:
        self._free[self._pixels(middle, box + 1 + 1j)] = False

    def beside(self, place: complex, gap: float, box: complex) -> tuple[complex, bool]:
        """The least covered spot for a box next to `place`, and whether it is clear."""
        best, most = place, -1
        for side in self._SIDES:
            across, up = gap + box.real / 2, gap + box.imag / 2
            middle = place + complex(side.real * across, side.imag * up)
            free = int(np.count_nonzero(self._free[self._pixels(middle, box)]))
            if free >= int(box.real) * int(box.imag):
                return middle, True
            if free > most:
                best, most = middle, free
        return best, False

    def _pixels(self, middle: complex, box: complex) -> tuple[slice, slice]:
        corner = middle - box / 2 - MAP_MIDDLE + self._SIZE / 2
        row, col = round(corner.imag), round(corner.real)
        rows = slice(max(row, 0), max(row + int(box.imag), 0))
        return rows, slice(max(col, 0), max(col + int(box.real), 0))
