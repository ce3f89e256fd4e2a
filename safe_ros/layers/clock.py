"""A robot's own clock. All times in the core are whole seconds on it."""

from __future__ import annotations

from typing import NamedTuple


class Tick(NamedTuple):
    """When a round takes place."""

    round: int  # counted from this robot's own start, so that it never leaps
    team_round: int  # as the neighbours count
    seconds: float
    epoch: int  # names the history that began when the robot last started with no checkpoint

    @property
    def time(self) -> int:
        return int(self.seconds)


class Clock:
    """`boot` is a number of 32 bits that differs at every start."""

    def __init__(self, boot: int) -> None:
        self.boot = boot
        self.tick = Tick(0, 0, 0.0, epoch=boot)

    def advance(self, elapsed: float, team_round: int) -> Tick:
        last = self.tick
        self.tick = Tick(last.round + 1, team_round, last.seconds + elapsed, last.epoch)
        return self.tick
