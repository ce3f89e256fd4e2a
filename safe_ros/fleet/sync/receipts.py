"""Which of a layer's tiles have come, when a robot asks for only a part of it."""

from __future__ import annotations

from typing import Annotated, NamedTuple

from safe_ros.fleet.sync.ranges import Range, Ranges
from safe_ros.grid.tiles import EVERYWHERE, Key, touches
from safe_ros.grid.window import NOWHERE, Window


def _is_on_the_grid(area: Window) -> bool:
    """Then so is the window round any such, which a robot may pass on in its turn."""
    inside = EVERYWHERE.top <= min(area[:2]) and max(area.bottom, area.right) <= EVERYWHERE.bottom
    return inside and min(area.shape) >= 0


Area = Annotated[Window, _is_on_the_grid]  # as a record has it


class Region(NamedTuple):
    """The tiles of a window, but for those in a hole."""

    window: Area = EVERYWHERE
    hole: Area = NOWHERE

    def has(self, key: Key) -> bool:
        return touches(self.window, key) and not touches(self.hole, key)

    def covers(self, other: Region, extent: Window) -> bool:
        """Whether it has all that the other has of a layer of that extent."""
        if self.window.covers(extent) and not self.hole.size:
            return True
        needed = other.window & extent
        return self.window.covers(needed) and other.hole.covers(self.hole & needed)


class Receipts:
    """The serial numbers that have come for the `wanted` window.

    When that grows, the numbers are asked for again, but only for the ring that is new.
    """

    def __init__(self, wanted: Window) -> None:
        self.wanted = self.covered = wanted  # the second lacks the new ring
        self._in_covered, self._in_ring = Ranges(), Ranges()
        self._omitted = NOWHERE  # where tiles may have been left out, here or by the sender
        self.turned_away = NOWHERE  # where some were, for lack of room
        self._serials: dict[Key, int] = {}

    def widen(self, wanted: Window) -> None:
        if not self.wanted.covers(wanted):
            self.wanted, self._in_ring = self.wanted | wanted, Ranges()
            if self.covered.covers(self.wanted & self._omitted):
                self.covered = self.wanted

    def omit(self, window: Window) -> None:
        self._omitted |= window

    def is_newest(self, key: Key, serial: int) -> bool:
        """Note a version of that tile. A repair may overtake a later one."""
        self._serials[key] = max(serial, self._serials.get(key, 0))
        return self._serials[key] == serial

    def lacks(self, serials: Range) -> bool:
        return any(ranges.gaps(*serials) for _, ranges in self._parts())

    def add(self, serials: Range, sent: Region, extent: Window, newest: int) -> None:
        """Note a delivery of that region, from a layer whose numbers go up to `newest`."""
        if not sent.covers(Region(), extent):
            self.omit(extent)
        for region, ranges in self._parts():
            if sent.covers(region, extent):
                ranges.add(*serials)
        if not self._in_ring.gaps(0, newest):
            self.covered = self.wanted

    def missing(self, newest: int) -> list[tuple[Region, list[Range]]]:
        gaps = ((region, ranges.gaps(0, newest)) for region, ranges in self._parts())
        return [(region, ranges) for region, ranges in gaps if ranges]

    def _parts(self) -> list[tuple[Region, Ranges]]:
        parts = [(Region(self.covered), self._in_covered)]
        if self.wanted != self.covered:
            parts.append((Region(self.wanted, self.covered), self._in_ring))
        return parts
