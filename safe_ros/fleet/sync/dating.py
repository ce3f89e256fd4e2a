"""Putting a neighbour's times on this robot's clock.

Neither clock counts the time for which its robot was off. So the two differ by a known offset only
in a span during which both ran and met. Any other time is known to lie between two spans: a wall
is then dated as late as it can be, and floor as early, so that no old floor clears a newer wall.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from safe_ros.fleet.layers.clock import LATER, NEVER, SAME_TIME, Clock, checked
from safe_ros.fleet.layers.layer import DEEP
from safe_ros.fleet.layers.planes import (
    AGES,
    EXACT,
    LABELS,
    PLANE,
    age_codes,
    seen_during,
    to_planes,
)
from safe_ros.fleet.sync.packets import SenderClock, Tile, pack, unpack
from safe_ros.grid.tiles import TILE

MAX_SPANS = 32  # a month of nightly stops; older times count as before the first


class Span(NamedTuple):
    boot: int  # the neighbour's
    first: int  # on its clock
    last: int
    offset: int  # to be added for this robot's


class Dating:
    """For one neighbour. Call `follow` for each of its packets, before reading that."""

    def __init__(self, spans: Sequence[Span] = (), linear: bool = False) -> None:
        self.spans = list(spans)
        self.missed_a_run = False  # it has run since it was last heard, and restarted again
        self._discards: list[tuple[int, int]] = []  # own times in which its sensors lied
        self._met = False  # since this robot started
        self._linear = linear  # ages are plain seconds, which saturate, as in old checkpoints

    def follow(self, boot: int, sender: SenderClock, own: Clock) -> None:
        time, started, previous, _ = sender
        offset, spans = own.tick.time - time, self.spans
        if spans and spans[-1].boot != boot:
            self.missed_a_run = previous not in (0, spans[-1].boot)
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
        self.spans, self._met = (
            [*spans, Span(boot, min(first, time), time, offset)][-MAX_SPANS:],
            True,
        )

    @property
    def met_since(self) -> int:
        """The own time since which both robots have been running."""
        return self.spans[-1].first + self.spans[-1].offset

    def discard(self, since: int, until: int) -> list[tuple[int, int]]:
        """Drop from now on what it surely saw between these own times. Returns those parts."""
        parts = [
            (max(since, first + offset + LATER, -1), min(until, last + offset))
            for _, first, last, offset in self.spans
        ]
        parts = [(since, until) for since, until in parts if since < until]
        self._discards = [*self._discards, *parts][-MAX_SPANS:]
        return parts

    def latest(self, age: int) -> int:
        """The latest own time at which something can have happened, that many seconds ago."""
        span = self.spans[-1]
        if span.last - age >= span.first:
            return max(span.last - age + span.offset, NEVER)
        return int(self._converted(np.array(span.last - age), np.array(False)))

    def dated(self, tile: Tile, first_hand: bool) -> tuple[bytes, int]:
        """That tile, packed, and the own time from which its ages count back."""
        span, planes = self.spans[-1], unpack(tile.packed)
        counted = span.last - tile.age
        if len(planes) < 3 * PLANE or counted <= NEVER:  # only its floor goes by the stamp
            if counted >= span.first:
                return tile.packed, max(counted + span.offset, NEVER)
            return tile.packed, int(self._converted(np.array(counted), np.array(True)))
        age_planes = np.frombuffer(planes, np.uint8, offset=PLANE).reshape(2, PLANE)
        low, high = age_planes.max(axis=1).tolist()
        most = low + 256 * high  # no age is greater
        discards = [
            d for d in self._discards if first_hand and d[1] >= counted - most + span.offset
        ]
        if most < EXACT and counted - most >= span.first and not discards:
            return tile.packed, max(counted + span.offset, NEVER)
        codes = age_codes(*age_planes.reshape(2, 1, TILE, TILE))
        labels = np.frombuffer(planes[:PLANE].translate(LABELS), np.uint8).reshape(codes.shape)
        floor = labels & DEEP != 0
        ages = AGES[codes]
        if self._linear:
            ages = np.where(floor & (codes == len(AGES) - 1), ages, codes)
        stamps = self._converted(counted - ages.astype(np.int64), floor)
        for since, until in self._discards if first_hand else ():
            labels = labels * ~seen_during(labels, stamps, since, until)
        ((planes, stamp),) = to_planes(labels, stamps)
        return pack(planes), stamp

    def state(self) -> dict[str, Any]:
        return {"spans": self.spans, "discards": self._discards}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.spans = [Span(*(checked(n, -(2**33), 2**33) for n in s)) for s in state["spans"]]
        self._discards = [(checked(since), checked(until)) for since, until in state["discards"]]

    def _converted(self, times: np.ndarray, early: np.ndarray) -> np.ndarray:
        """To the earliest own time that each can be where `early`, and elsewhere to the latest."""
        _, firsts, lasts, offsets = np.array(self.spans).T
        before = np.searchsorted(firsts, times, "right") - 1
        earliest = np.where(before < 0, NEVER, np.minimum(times, lasts[before]) + offsets[before])
        after = np.minimum(np.searchsorted(lasts, times), len(lasts) - 1)
        latest = np.maximum(times, firsts[after]) + offsets[after]
        now = lasts[-1] + offsets[-1]
        return np.where(early, earliest, latest).clip(NEVER, now).astype(np.int32)
