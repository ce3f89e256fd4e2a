"""A robot's own clock. All times in the core are whole seconds on it.

It counts the time for which the robot has run, and goes on from a checkpoint. The calendar is never
read, as it may be wrong at boot or be set in mid-run. So the clock orders events, but does not know
how long the robot was switched off.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from safe_ros.wire import LAST_ROUND

NEVER = -(2**30)  # earlier than any time
LATER = 1  # seconds by which one stamp must follow another, as clocks are read to the second
SAME_TIME = 5  # seconds by which a radio may delay news that is still current
RECENT_ROUNDS, RECENT_SECONDS = 12, 3  # a sensor is judged on whichever reaches further back
# Rounds in which a question gets its answer. Nothing is sent, asked or judged again any sooner.
ROUND_TRIP = 3
UPKEEP_PERIOD = 4 * ROUND_TRIP  # rounds between two turns of the work that can wait
SETTLING = 4 * UPKEEP_PERIOD  # rounds by which neighbours have made their offers, and found a liar


class Tick(NamedTuple):
    """When a round takes place."""

    round: int  # counted from this start, so that it never leaps
    team_round: int  # as the neighbours count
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


class Clock:
    """`boot` is a number of 32 bits that differs at every start."""

    def __init__(self, boot: int, rate: float) -> None:
        self.boot, self.previous_boot = boot, 0
        self.started = NEVER  # since when it has kept real time; with no past, that is for ever
        self.tick = Tick(0, 0, 0.0, boot, 1 / rate)

    def advance(self, elapsed: float, team_round: int, interval: int = 1) -> Tick:
        last, seconds = self.tick, self.tick.seconds + elapsed
        self.tick = Tick(last.round + 1, team_round, seconds, last.epoch, last.period, interval)
        return self.tick

    def state(self) -> dict[str, int]:
        tick = self.tick
        return {"round": tick.team_round, "life": tick.epoch, "time": tick.time, "boot": self.boot}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.previous_boot = checked(state["boot"], 0, 2**32)
        self.started = checked(state["time"]) + LATER + 1  # so that all from now on is later
        team_round, epoch = checked(state["round"], 0, LAST_ROUND), checked(state["life"], 0, 2**32)
        self.tick = Tick(0, team_round, self.started, epoch, self.tick.period)


def fade_period(memory: float) -> float:
    """Seconds between two looks for faded readings, so that none is kept an eighth too long."""
    return max(1, memory / 8)


def checked(saved: object, low: int = NEVER, high: int = -NEVER) -> int:
    """A whole number from a checkpoint; by default, a time."""
    if not isinstance(saved, int) or not low <= saved < high:
        raise ValueError("it holds impossible values")
    return saved
