"""Counting a camera's *group*: all the robots that a chain of agreeing links leads to."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from safe_ros.cameras.broadcast import GROUP_SLOTS, MAX_GROUP
from safe_ros.cameras.compiled import compiled
from safe_ros.cameras.neighbourhoods import Place
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.broadcast import UNKNOWN

HORIZON = 64  # links; with 45% of liars, the honest group of a 25 x 25 mesh is up to 58 across
MEMORY = 8  # rounds without fresh news after which a member has left; links seldom fail so long
GROWING = 1.05  # a count that has risen by more since the last is not complete yet
MARGIN = 0.5  # standard errors by which a sample must be over half
SHARED = 0.05  # of a group's members, that a rival may claim too before its count is disbelieved


class Groups:
    """Each robot passes on a table with a slot for every robot, holding the age of its news.

    A team with more robots than slots is counted by an even sample of them. So no slot has two
    owners, and two groups cannot both have most of the slots.
    """

    def __init__(self, place: Place) -> None:
        robots, team = len(place.identities), max(place.team, GROUP_SLOTS)
        slots, rest = np.divmod(place.identities % team * GROUP_SLOTS, team)
        self._own_slots = (np.arange(robots) * GROUP_SLOTS + slots)[rest < GROUP_SLOTS]
        self._robots_per_slot = team / GROUP_SLOTS
        error = math.sqrt((1 - GROUP_SLOTS / team) / GROUP_SLOTS) / 2  # of a share near one half
        self.half = place.team * (0.5 + MARGIN * error)
        self.members = np.full(robots * GROUP_SLOTS, UNKNOWN, np.uint8)
        self.members[self._own_slots] = 0
        self.size = np.ones(robots, np.float32)
        self._split = np.full(robots, -math.inf)  # the round in which that was last seen
        self.growing = np.zeros(robots, bool)
        self.apart = np.zeros(len(place.listener), bool)  # see `compare`
        self._earlier: deque[tuple[int, np.ndarray]] = deque()
        self._round = 0

    def relay(self, theirs: np.ndarray, wiring: Wiring, agreeing: np.ndarray) -> None:
        """Once a round, with the neighbours' tables."""
        members = wiring.slots.minimum(self.members, theirs, agreeing)
        members += members < UNKNOWN
        members[self._own_slots] = 0
        self.members = members
        self._round += 1

    def note_split(self, robots: np.ndarray) -> None:
        """These robots have seen a link turn from agreeing to contradicting, or back."""
        self._split[robots] = self._round

    def count(self, least_claim: np.ndarray) -> None:
        """News that has only grown older is going round in circles: that robot has left.

        But silence changes no verdict. So a group shrinks only where it has split, and from there
        by the `least_claim` of each robot's friends.
        """
        self._earlier.append((self._round, self.members))
        while self._earlier[0][0] < self._round - MEMORY:
            self._earlier.popleft()
        then, ages = self._earlier[0]
        lost_at = np.minimum(ages, HORIZON) + np.uint8(max(self._round - then, 1))
        present = (self.members < lost_at) & (self.members <= HORIZON)
        slots = present.reshape(-1, GROUP_SLOTS).sum(axis=1, dtype=np.uint16)
        size = np.clip(slots * np.float32(self._robots_per_slot), 1, MAX_GROUP)
        self.growing = size > GROWING * self.size
        kept = np.minimum(self.size, least_claim) * (self._split < self._round - HORIZON)
        self.size = np.maximum(size, kept)

    def compare(self, theirs: np.ndarray, wiring: Wiring, rivals: np.ndarray) -> None:
        """Note for each of the links `rivals` whether the speaker's group is `apart`.

        If it lists the listener's members too, it is the same group, or its count is forged.
        """
        links = wiring.listener, wiring.speaker, rivals
        _compare_tables(*links, self.members, theirs, self.size, self.half, self.apart)


@compiled
def _compare_tables(
    listener: np.ndarray,
    speaker: np.ndarray,
    rivals: np.ndarray,
    mine: np.ndarray,
    theirs: np.ndarray,
    size: np.ndarray,
    half: float,
    apart: np.ndarray,
) -> None:
    for link, robot in enumerate(listener):
        if rivals[link] and size[robot] <= half:
            members = mine[robot * GROUP_SLOTS :][:GROUP_SLOTS] <= HORIZON
            claimed = theirs[speaker[link] * GROUP_SLOTS :][:GROUP_SLOTS] <= HORIZON
            apart[link] = (members & claimed).sum() <= SHARED * members.sum()
