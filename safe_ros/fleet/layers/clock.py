"""A robot's own clock. All times in the core are whole seconds on it.

It counts the time for which the robot has run, and goes on from a checkpoint. The calendar is never
read, as it may be wrong at boot or be set in mid-run. So the clock orders events, but does not know
how long the robot was switched off.
"""

from __future__ import annotations

import itertools
import struct
import zlib
from typing import Annotated, NamedTuple

from safe_ros.records import Count, Name

NEVER = -(2**30)  # earlier than any time
LATER = 1  # seconds by which one stamp must follow another, as clocks are read to the second
SAME_TIME = 5  # seconds by which a radio may delay news that is still current
RECENT_ROUNDS, RECENT_SECONDS = 12, 3  # a sensor is judged on whichever reaches further back
# Rounds in which a question gets its answer. Nothing is sent, asked or judged again any sooner.
ROUND_TRIP = 3
UPKEEP_PERIOD = 4 * ROUND_TRIP  # rounds between two turns of the work that can wait
SETTLING = 4 * UPKEEP_PERIOD  # rounds by which neighbours have made their offers, and found a liar

# As records have them.
Time = Annotated[int, range(-(2**31), 2**31)]  # on any robot's clock
OwnTime = Annotated[int, range(NEVER, -NEVER)]


class Tick(NamedTuple):
    """When a round takes place."""

    round: int  # counted from this start, so that it never leaps
    seconds: float
    epoch: int  # names the history that began when the robot last started with no checkpoint
    period: float  # seconds between rounds
    interval: int = 1  # rounds between the reports of the slowest robot that is heard, or this one

    @property
    def time(self) -> int:
        return int(self.seconds)

    @property
    def lag(self) -> int:
        """Seconds by which two stamps may be out, as each is reported in a round. Often zero."""
        return int(2 * self.period * self.interval)

    @property
    def recent(self) -> float:
        """Seconds that a sensor's RECENT cells reach back."""
        return max(RECENT_SECONDS, RECENT_ROUNDS * self.period)


class SavedClock(NamedTuple):
    rounds: Count
    epoch: Name
    time: OwnTime
    boot: Name
    generation: Count = 0


class Clock:
    """`boot` is a number of 32 bits that differs at every start."""

    def __init__(self, boot: int, rate: float) -> None:
        self.boot, self.previous_boot = boot, 0
        self.generation = 0  # of the layers that it begins
        self.started = NEVER  # since when it has kept real time; with no past, that is for ever
        self.tick = Tick(0, 0.0, boot, 1 / rate)
        self._earlier_rounds, self._names = 0, itertools.count()

    @property
    def rounds(self) -> int:
        """Also those that were taken before its checkpoint."""
        return self._earlier_rounds + self.tick.round

    def advance(self, elapsed: float, interval: int = 1) -> Tick:
        last = self.tick
        self.tick = Tick(last.round + 1, last.seconds + elapsed, last.epoch, last.period, interval)
        return self.tick

    def new_name(self) -> int:
        """For something that begins now, and must not be taken for that of another start."""
        return zlib.crc32(struct.pack("<IQ", self.boot, next(self._names)))

    def next_generation(self) -> int:
        self.generation = (self.generation + 1) % 2**32
        return self.generation

    def saved(self) -> SavedClock:
        tick = self.tick
        return SavedClock(self.rounds % 2**32, tick.epoch, tick.time, self.boot, self.generation)

    def restore(self, saved: SavedClock) -> None:
        self._earlier_rounds, epoch, time, self.previous_boot, self.generation = saved
        self.next_generation()
        self.started = time + LATER + 1  # so that all from now on is later
        self.tick = Tick(0, self.started, epoch, self.tick.period)


def fade_period(memory: float) -> float:
    """Seconds between two looks for faded readings, so that none is kept an eighth too long."""
    return max(1, memory / 8)
