"""Who was flagged in a mesh. Hosts note what their robots say, and the supervisor adds it up."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from safe_ros.robot.status import Status
from safe_ros.simulation.scene import Scene
from safe_ros.trust.reputation import Word, flagged_by_team

_PREFIX = "/robot_"


def namespace_of(robot: int) -> str:
    return f"{_PREFIX}{robot}"


class Change(NamedTuple):
    """What a robot says from this round on."""

    round: int
    robot: int
    flagged: bool
    distrusts: list[int]


class VerdictLog:
    def __init__(self) -> None:
        self.changes: list[Change] = []
        self._said: dict[int, tuple[bool, tuple[str, ...]]] = {}

    def note(self, robot: int, status: Status) -> None:
        if self._said.get(robot) != (status.flagged, status.distrusts):
            self._said[robot] = status.flagged, status.distrusts
            distrusts = [int(name.removeprefix(_PREFIX)) for name in status.distrusts]
            self.changes.append(Change(status.round, robot, status.flagged, distrusts))


def flagged_now_and_ever(
    scene: Scene, changes: Iterable[Sequence[Any]]
) -> tuple[list[int], list[int]]:
    """The team's verdict after the last of all hosts' changes, and after any round."""
    neighbours: list[list[int]] = [[] for _ in range(scene.robots)]
    for one, other in scene.layout.links.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    words: dict[int, Word] = {}
    flagged: set[int] = set()
    ever: set[int] = set()
    in_order = sorted(map(Change._make, changes), key=lambda change: change.round)
    for _, of_round in itertools.groupby(in_order, lambda change: change.round):
        for change in of_round:
            words[change.robot] = Word(change.flagged, neighbours[change.robot], change.distrusts)
        flagged = flagged_by_team(words)
        ever |= flagged
    return sorted(flagged), sorted(ever)
