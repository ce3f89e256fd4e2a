"""A robot's own tiles that have changed since it last sent them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence

from safe_ros.grid.tiles import AT_ONCE, Key
from safe_ros.layers.clock import RECENT_SECONDS, ROUND_TRIP

TRICKLE = 800  # bytes a second for small changes, such as a parked lidar's
LARGE_TILE = 400  # bytes; few are larger, so few that are packed together overrun the budget

Planes = Iterable[tuple[bytes, int]]  # of some tiles, and the time from which their ages count
Log = Callable[[Key, bytes, int], int]  # takes one tile so, and returns its cost in bytes


class DirtyTiles:
    """Tiles are compressed only when there is room to send them, so a busy one is never stale."""

    def __init__(self, planes: Callable[[Sequence[Key], int], Planes]) -> None:
        self._planes = planes
        self._urgent: dict[Key, None] = {}  # oldest first
        self._minor: dict[Key, int] = {}  # and the time of each one's last change
        self._resting: list[set[Key]] = []  # those sent in each of the last rounds
        self._trickle = 0.0
        self._swept = -1

    def __bool__(self) -> bool:
        return bool(self._urgent or self._minor)

    def changed(self, keys: Iterable[Key]) -> None:
        self._urgent.update(dict.fromkeys(keys))

    def touched(self, keys: Iterable[Key], now: int) -> None:
        self._minor.update(dict.fromkeys(keys, now))

    def write(self, log: Log, budget: float, now: int, elapsed: float) -> None:
        """Move about `budget` bytes of tiles into the log."""
        if now != self._swept:  # a tile that has come to rest is sent at full speed
            self._swept = now
            self.changed(key for key, when in self._minor.items() if now - when > RECENT_SECONDS)
        resting = set().union(*self._resting)
        self._resting = [*self._resting[2 - ROUND_TRIP :], set()]
        budget -= self._write(self._urgent, resting, log, budget, now)
        self._trickle = min(self._trickle, 0) + TRICKLE * elapsed
        self._trickle -= self._write(self._minor, resting, log, min(budget, self._trickle), now)

    def write_all(self, log: Log, now: int) -> None:
        self._write([*self._urgent | self._minor], set(), log, float("inf"), now)

    def _write(
        self, keys: Iterable[Key], resting: set[Key], log: Log, budget: float, now: int
    ) -> int:
        ready, spent = iter([key for key in keys if key not in resting] if budget > 0 else ()), 0
        while spent < budget:
            some = list(
                itertools.islice(ready, int(min(AT_ONCE, 1 + (budget - spent) / LARGE_TILE)))
            )
            if not some:
                break
            for key, (planes, stamp) in zip(some, self._planes(some, now), strict=True):
                spent += log(key, planes, stamp)
                self._urgent.pop(key, None)
                self._minor.pop(key, None)
            for sent in self._resting[-1:]:
                sent.update(some)
        return spent
