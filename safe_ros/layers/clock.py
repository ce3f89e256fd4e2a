"""When and where a round takes place, and what the robot has heard by then."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from safe_ros.grid.window import Window
from safe_ros.trust.verdicts import Opinion


class Tick(NamedTuple):
    round: int  # counted from this robot's own start, so that it never leaps
    time: int  # whole seconds, likewise
    interest: Window


class Company(NamedTuple):
    round: int  # the team's
    live: Collection[str]  # the neighbours that are heard
    opinions: Mapping[str, Mapping[int, Opinion]]  # of each of those, by the identity of the other
    leaders: Mapping[str, str] = {}  # whose frame each of those takes as the team's
    in_question: Collection[str] = ()  # not to be convicted, as their frames are being checked
