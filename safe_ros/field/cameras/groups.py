"""Counting a camera's *group*: all the robots that a chain of agreeing links leads to."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from safe_ros.field.cameras.agreement import AGREE, CONTRADICT
from safe_ros.field.cameras.broadcast import GROUP_SLOTS, MAX_GROUP
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compiled

SECOND = 128  # added to an age in a table, for the second of the two robots that share a slot
ABSENT = SECOND - 1  # the age of a robot of which there is no news
NEAR = 64  # rounds; with 45% of liars, the honest group of a 25 x 25 mesh is up to 58 links across
MEMORY = 8  # rounds without fresh news after which a member has left; links seldom fail so long
GROWING = 1.05  # a count that has risen by more since the last is not complete yet
MARGIN = 2  # standard errors by which a sample must be over half
SHARED = 0.05  # of a group's members, that a rival may claim too before its count is disbelieved

COUNT = np.dtype(
    [
        ("size", float),
        ("claim", float),  # after a split, only the members of which there has been news since
        ("split", float),  # the round of the last `note_split`
        ("growing", bool),
    ],
    align=True,
)


class Groups:
    """Each robot passes on a table, with the age of its news of each member of its group.

    In a team with more robots than slots, two share a slot and take turns in it. Beyond that the
    team is counted by an even sample. Either way, two groups cannot both have most of it.
    """

    def __init__(self, place: Place) -> None:
        robots, team = len(place.identities), max(place.team, GROUP_SLOTS)
        counted = min(team, 2 * GROUP_SLOTS)
        number, rest = np.divmod(place.identities % team * counted, team)
        turn, slot = np.divmod(number, GROUP_SLOTS)
        own = (turn * robots + np.arange(robots)) * GROUP_SLOTS + slot
        self._own, self._weight = own[rest < counted], team / counted
        error = math.sqrt((1 - counted / team) / counted) / 2  # of a share near one half
        self.half = place.team * (0.5 + MARGIN * error)
        self._ages = np.full((1 + (team > GROUP_SLOTS), robots * GROUP_SLOTS), ABSENT, np.uint8)
        self._round = 0
        self.members = np.empty(robots * GROUP_SLOTS, np.uint8)
        _age_news(self._ages, self._own, False, self.members)
        self.counts = np.zeros(robots, COUNT)
        self.counts["size"], self.counts["claim"], self.counts["split"] = 1, 1, -math.inf
        self.apart = np.zeros(len(place.listener), bool)  # see `compare`
        self._earlier: deque[tuple[int, np.ndarray]] = deque()

    def relay(self, theirs: np.ndarray, wiring: Wiring, agreeing: np.ndarray) -> None:
        """Once a round, with the neighbours' tables."""
        ages, self._round = self._ages, self._round + 1
        wiring.slots.lower(ages[0], theirs, agreeing)
        if len(ages) > 1:
            wiring.slots.lower(ages[1], theirs ^ np.uint8(SECOND), agreeing)
        self.members = np.empty_like(self.members)
        _age_news(ages, self._own, len(ages) > 1 and self._round % 2 == 1, self.members)

    def note_split(self, robots: np.ndarray) -> None:
        """These robots have seen a link cease to agree."""
        self.counts["split"][robots] = self._round

    def count(self, bounds: np.ndarray, heard: np.ndarray, verdicts: np.ndarray) -> None:
        """News that has only grown older is going round in circles: that robot has left."""
        self._earlier.append((self._round, self._ages.copy()))
        while self._earlier[0][0] < self._round - MEMORY:
            self._earlier.popleft()
        then, ages = self._earlier[0]
        limits = np.minimum(ages + np.uint8(max(self._round - then, 1)), ABSENT)
        news = np.where(self._ages < limits, self._ages, np.uint8(ABSENT))
        _count(self.counts, news, self._weight, self._round, bounds, heard, verdicts)

    def compare(
        self, theirs: np.ndarray, wiring: Wiring, live: np.ndarray, verdicts: np.ndarray
    ) -> None:
        """Note for each contradicting link whether the speaker's group is `apart`.

        If it lists the listener's members too, it is the same group, or its count is forged.
        """
        links = wiring.listener, wiring.speaker, live, verdicts, self.apart
        _compare_tables(*links, self._ages[0], theirs, self.counts, self.half, self._round)


@compiled
def _age_news(ages: np.ndarray, own: np.ndarray, seconds_turn: bool, table: np.ndarray) -> None:
    """Add a round to `ages`, and fill in the `table` to send: 255 where there is no news."""
    flat = ages.reshape(-1)
    flat += flat < ABSENT
    flat[own] = 0
    first, second = ages[0], ages[-1]
    use_second = (first == ABSENT) | ((second < ABSENT) & seconds_turn)
    table[:] = np.where(use_second, second | np.uint8(SECOND), first)


@compiled
def _count(
    counts: np.ndarray,
    ages: np.ndarray,
    weight: float,
    round_: int,
    bounds: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """Silence changes no verdict: a group shrinks only where it has split, and from there on."""
    for robot, count in enumerate(counts):
        table, since = ages[:, robot * GROUP_SLOTS :][:, :GROUP_SLOTS], round_ - count["split"]
        size = min(max(weight * (table < ABSENT).sum(), 1), MAX_GROUP)
        count["growing"] = size > GROWING * count["size"]
        if since < ABSENT:  # older news may still be about
            count["size"], count["claim"] = size, min(max(weight * (table <= since).sum(), 1), size)
            continue
        kept = count["size"]
        for link in range(bounds[robot], bounds[robot + 1]):
            if verdicts[link] == AGREE:
                kept = 0 if heard[link]["outvoted"] else min(kept, heard[link]["group"])
        count["size"] = count["claim"] = max(size, kept)


@compiled
def _compare_tables(
    listener: np.ndarray,
    speaker: np.ndarray,
    live: np.ndarray,
    verdicts: np.ndarray,
    apart: np.ndarray,
    mine: np.ndarray,
    theirs: np.ndarray,
    counts: np.ndarray,
    half: float,
    round_: int,
) -> None:
    for link, robot in enumerate(listener):
        if live[link] and verdicts[link] == CONTRADICT and counts[robot]["size"] <= half:
            fresh = min(round_ - counts[robot]["split"], NEAR)
            members = mine[robot * GROUP_SLOTS :][:GROUP_SLOTS] <= fresh
            claimed = theirs[speaker[link] * GROUP_SLOTS :][:GROUP_SLOTS] <= fresh
            apart[link] = (members & claimed).sum() <= SHARED * members.sum()
