"""Who was flagged in a mesh. Hosts note what their robots say, and the supervisor adds it up."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from safe_ros.fleet.status import Status
from safe_ros.fleet.trust.reputation import Word, flagged_by_team
from safe_ros.simulation.radio import PREFIX


class Change(NamedTuple):
    """What a robot says from this round on."""

    round: int
    robot: int
    flagged: bool
    near: list[int]
    distrusts: list[int]


class VerdictLog:
    def __init__(self) -> None:
        self.changes: list[Change] = []
        self._said: dict[int, object] = {}

    def note(self, robot: int, status: Status) -> None:
        if self._said.get(robot) != (said := (status.flagged, status.near, status.distrusts)):
            self._said[robot] = said
            near, distrusts = ([int(n.removeprefix(PREFIX)) for n in names] for names in said[1:])
            self.changes.append(Change(status.round, robot, status.flagged, near, distrusts))


def flagged_now_and_ever(changes: Iterable[Sequence[Any]]) -> tuple[list[int], list[int]]:
    """The team's verdict after the last of all hosts' changes, and after any round."""
    words: dict[int, Word] = {}
    flagged: set[int] = set()
    ever: set[int] = set()
    in_order = sorted(map(Change._make, changes), key=lambda change: change.round)
    for _, of_round in itertools.groupby(in_order, lambda change: change.round):
        for change in of_round:
            words[change.robot] = Word(change.flagged, change.near, change.distrusts)
        flagged = flagged_by_team(words)
        ever |= flagged
    return sorted(flagged), sorted(ever)
