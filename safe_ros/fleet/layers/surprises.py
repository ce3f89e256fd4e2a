"""Whether a sensor is erratic: its hits keep landing on floor that it has just seen to be open."""

from __future__ import annotations

from collections import deque

import numpy as np

from safe_ros.fleet.layers.clock import NEVER, RECENT_ROUNDS, RECENT_SECONDS
from safe_ros.fleet.layers.layer import DEEP
from safe_ros.grid.tiles import Key, Tiles, picked

ERRATIC_SHARE = 0.1  # of a sensor's hits
ERRATIC_HITS = 200  # fewer count as this many, so that one passer-by makes no sensor erratic
JUST_SEEN = 10  # seconds, in which a wall that creeps with its robot crosses the clearing radius


class Surprises:
    def __init__(self) -> None:
        self._closed = Tiles(np.int32, NEVER)
        self._rounds: deque[tuple[int, int, int]] = deque(maxlen=RECENT_ROUNDS)
        self._erratic_at = NEVER

    def counted_since(self, now: int) -> int:
        """The time of the first of the sensor's recent rounds."""
        return self._rounds[0][0] if self._rounds else now

    def among(self, keys: list[Key], labels: np.ndarray, hits: np.ndarray, now: int) -> int:
        """`hits` are positions in the stack of those tiles' labels."""
        deep = labels.ravel()[hits] & DEEP > 0
        return int(np.count_nonzero(deep | (self._closed.at(keys, hits) >= now - JUST_SEEN)))

    def end_round(self, hits: int, surprises: int, now: int) -> bool:
        """Returns whether the sensor is erratic."""
        self._rounds.append((now, hits, surprises))
        _, hits, surprises = map(sum, zip(*self._rounds, strict=True))
        if surprises > ERRATIC_SHARE * max(hits, ERRATIC_HITS):
            self._erratic_at = now
        return now - self._erratic_at <= RECENT_SECONDS

    def note_closed(self, keys: list[Key], closed: np.ndarray, now: int) -> None:
        """Remember when floor stopped being deep, for a wall that creeps closes it as it comes."""
        some = closed.any(axis=(1, 2))
        keys = picked(keys, some)
        self._closed.put(keys, np.where(closed[some], np.int32(now), self._closed.get(keys)))
