"""Putting a neighbour's times on this robot's clock.

Neither clock counts the time for which its robot was off. So the two differ by a known offset only
in a span during which both ran and met. Any other time is known to lie between two spans: a wall
is then dated as late as it can be, and floor as early, so that no old floor clears a newer wall.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from safe_ros.fleet.layers.clock import LATER, NEVER, SAME_TIME, Clock
from safe_ros.fleet.layers.layer import DEEP
from safe_ros.fleet.layers.planes import (
    AGES,
    EXACT,
    LABELS,
    PLANE,
    age_codes,
    pack,
    to_planes,
    unpack,
)
from safe_ros.fleet.sync.packets import SenderClock
from safe_ros.grid.tiles import TILE
from safe_ros.records import Name

MAX_SPANS = 32  # a month of nightly stops; older times count as before the first

Seconds = Annotated[int, range(-(2**33), 2**33)]


class Span(NamedTuple):
    boot: Name  # the neighbour's
    first: Seconds  # on its clock
    last: Seconds
    offset: Seconds  # to be added for this robot's


class Dating:
    """For one neighbour. Call `follow` for each of its packets, before reading that.

    A tile is dated as it arrives, since two clocks drift and their offset is known only then.
    """

    def __init__(self, spans: Sequence[Span] = (), lies: Sequence[tuple[int, int]] = ()) -> None:
        self.spans = list(spans)
        self.lies = list(lies)  # own times between which its sensors lied
        self._met = False  # since this robot started

    def follow(self, sender: SenderClock, own: Clock) -> None:
        boot, time, started, previous = sender
        offset, spans = own.tick.time - time, self.spans
        if spans and spans[-1].boot != boot:
            # It went on from a checkpoint, and so counts again the times that came after that.
            while spans and (spans[-1].boot != previous or spans[-1].first >= started):
                spans.pop()
            spans[-1:] = [span._replace(last=min(span.last, started - 1)) for span in spans[-1:]]
        elif self._met and abs(offset - spans[-1].offset) <= SAME_TIME + own.tick.lag:
            spans[-1] = Span(boot, spans[-1].first, time, offset)
            return
        elif self._met:  # more than a delay: one of the clocks has stood still
            started = time
        first = max(started, own.started - offset, *(span.last + 1 for span in spans[-1:]))
        self.spans = [*spans, Span(boot, min(first, time), time, offset)][-MAX_SPANS:]
        self._met = True

    def note_lies(self, since: int, until: int) -> None:
        """Between these own times. Only what it surely saw in that time counts as a lie."""
        parts = [
            (max(since, first + offset + LATER, -1), min(until, last + offset))
            for _, first, last, offset in self.spans
        ]
        parts = [(since, until) for since, until in parts if since < until]
        self.lies = [*self.lies, *parts][-MAX_SPANS:]

    def latest(self, age: int) -> int:
        """The latest own time at which something can have happened, that many seconds ago."""
        span = self.spans[-1]
        if span.last - age >= span.first:
            return max(span.last - age + span.offset, NEVER)
        return int(self._converted(np.array(span.last - age), np.array(False)))

    def dated(self, packed: bytes, age: int) -> tuple[bytes, int]:
        """A tile of that age, and the own time from which its cells' ages count back."""
        span, planes = self.spans[-1], unpack(packed)
        counted = span.last - age
        if len(planes) < 3 * PLANE or counted <= NEVER:  # only its floor goes by the stamp
            if counted >= span.first:
                return packed, max(counted + span.offset, NEVER)
            return packed, int(self._converted(np.array(counted), np.array(True)))
        age_planes = np.frombuffer(planes, np.uint8, offset=PLANE).reshape(2, PLANE)
        low, high = age_planes.max(axis=1).tolist()
        most = low + 256 * high  # no age is greater
        if most < EXACT and counted - most >= span.first:
            return packed, max(counted + span.offset, NEVER)
        ages = AGES[age_codes(*age_planes.reshape(2, 1, TILE, TILE))]
        labels = np.frombuffer(planes[:PLANE].translate(LABELS), np.uint8).reshape(ages.shape)
        stamps = self._converted(counted - ages.astype(np.int64), labels & DEEP != 0)
        ((planes, stamp),) = to_planes(labels, stamps)
        return pack(planes), stamp

    def _converted(self, times: np.ndarray, early: np.ndarray) -> np.ndarray:
        """To the earliest own time that each can be where `early`, and elsewhere to the latest."""
        _, firsts, lasts, offsets = np.array(self.spans).T
        before = np.searchsorted(firsts, times, "right") - 1
        earliest = np.where(before < 0, NEVER, np.minimum(times, lasts[before]) + offsets[before])
        after = np.minimum(np.searchsorted(lasts, times), len(lasts) - 1)
        latest = np.maximum(times, firsts[after]) + offsets[after]
        now = lasts[-1] + offsets[-1]
        return np.where(early, earliest, latest).clip(NEVER, now).astype(np.int32)
