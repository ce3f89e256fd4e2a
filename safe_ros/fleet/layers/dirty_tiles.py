"""A robot's own tiles that have changed since it last sent them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from safe_ros.fleet.layers.clock import RECENT_SECONDS, ROUND_TRIP, Tick
from safe_ros.grid.tiles import AT_ONCE, Key

TRICKLE = 800  # bytes a second for small changes, such as a parked lidar's
LARGE_TILE = 400  # bytes; few are larger, so few that are packed together overrun the budget

Planes = Iterable[tuple[bytes, int]]  # of some tiles, and the time from which their ages count
Log = Callable[[Key, bytes, int], int]  # takes one tile so, and returns its cost in bytes


class DirtyTiles:
    """Tiles are compressed only when there is room to send them, so a busy one is never stale.

    Tiles with a new obstacle go out in any round, and others once in an `interval` of rounds.
    """

    def __init__(self, planes: Callable[[Sequence[Key], int], Planes]) -> None:
        self.interval = 1
        self._planes = planes
        self._obstacles: dict[Key, None] = {}  # these are urgent too
        self._urgent: dict[Key, None] = {}  # oldest first
        self._minor: dict[Key, int] = {}  # and the time of each one's last change
        self._sent: dict[Key, int] = {}  # in which round
        self._trickle = 0.0
        self._swept = -1

    def __bool__(self) -> bool:
        return bool(self._urgent or self._minor)

    def changed(self, keys: Iterable[Key]) -> None:
        self._urgent.update(dict.fromkeys(keys))

    def obstructed(self, keys: Sequence[Key]) -> None:
        self._obstacles.update(dict.fromkeys(keys))
        self.changed(keys)

    def touched(self, keys: Iterable[Key], now: int) -> None:
        self._minor.update(dict.fromkeys(keys, now))

    def write(self, log: Log, budget: float, tick: Tick, elapsed: float) -> None:
        """Move about `budget` bytes of tiles into the log."""
        now, interval = tick.time, self.interval
        if now != self._swept:  # a tile that has come to rest is sent at full speed
            self._swept = now
            self.changed(key for key, when in self._minor.items() if now - when > RECENT_SECONDS)

        def write(keys: Iterable[Key], rest: int, room: float) -> int:
            sent, since = self._sent, tick.round - rest
            ready = [key for key in keys if sent.get(key, since) <= since] if room > 0 else []
            written, spent = self._write(ready, log, room, now)
            sent.update(dict.fromkeys(written, tick.round))
            return spent

        due = tick.round % interval == 0
        budget -= write(self._urgent, ROUND_TRIP * interval, budget) if due else 0
        budget -= write(self._obstacles, ROUND_TRIP, budget)
        if due:
            self._trickle = min(self._trickle, 0) + TRICKLE * elapsed / interval
            self._trickle -= write(self._minor, ROUND_TRIP * interval, min(budget, self._trickle))

    def write_all(self, log: Log, now: int) -> None:
        self._write([*self._urgent | self._minor], log, float("inf"), now)

    def _write(self, keys: list[Key], log: Log, budget: float, now: int) -> tuple[list[Key], int]:
        """Return the first of those tiles, which were written, and their bytes."""
        done = spent = 0
        while spent < budget and done < len(keys):
            some = keys[done : done + int(min(AT_ONCE, 1 + (budget - spent) / LARGE_TILE))]
            for key, (planes, stamp) in zip(some, self._planes(some, now), strict=True):
                spent += log(key, planes, stamp)
                for waiting in (self._obstacles, self._urgent, self._minor):
                    waiting.pop(key, None)
            done += len(some)
        return keys[:done], spent
