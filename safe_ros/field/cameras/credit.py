"""Catching a liar that tells some neighbours the truth, and so hides in the honest group.

A robot's *credit* is the share of its neighbours that agree with it. Those that contradict it and
have more credit accuse it. No charge rests on one neighbour's word.
"""

from __future__ import annotations

import numpy as np

from safe_ros.field.cameras.agreement import AGREE, CONTRADICT, UNDECIDED
from safe_ros.field.cameras.broadcast import CREDIT_LEVELS, SUSPECT
from safe_ros.field.cameras.neighbourhoods import Neighbourhoods
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compilable, compiled
from safe_ros.grid.window import Packing

APART = 10  # standard deviations; two readings of a cell that differ by more conflict
TIE = 1e-4  # credit closer than this is equal


class Accusations:
    """`mine` are the robots' ballots; `heard` and `verdicts` have an entry for each link."""

    def __init__(
        self,
        mine: np.ndarray,
        heard: np.ndarray,
        verdicts: np.ndarray,
        around: Neighbourhoods,
        views: Packing,
    ) -> None:
        self._mine, self._heard, self._verdicts = mine, heard, verdicts
        self._around, self._views = around, views
        self._accusing = np.zeros(len(heard), bool)
        self._accused, self._upheld = np.zeros((2, len(mine)), bool)

    def weigh(self) -> None:
        """Fill in `credit`, and mark the robots that are SUSPECT: by accusation, or as outvoted."""
        links = self._around.bounds, self._heard, self._verdicts, self._accusing
        _find_suspects(self._mine, self._accused, self._upheld, *links)

    def check_by_cell(
        self,
        mine: np.ndarray,
        theirs: np.ndarray,
        wiring: Wiring,
        live: np.ndarray,
        deviation: np.ndarray,
    ) -> None:
        """Uphold a few accusers' charge if, in some cell, they lead the other witnesses by two.

        `mine` and `theirs` are evidence. A friend that was not heard sides with the accused.
        """
        views, around = self._views, self._around
        contested = self._accused & ~self._upheld
        if not np.count_nonzero(contested):
            return
        friends = self._verdicts == AGREE
        # A friend of a robot that is not outvoted is so only until it has counted their group.
        credible = (self._heard["doubt"] == 0) | (friends & (self._heard["outvoted"] > 0))
        witnesses = contested[around.listener] & credible
        absent = around.count(witnesses & ~live & friends)
        lead = np.zeros(views.total, np.int32)
        pairs = wiring.views.pairs([lead, mine], [theirs], witnesses & live)
        for link, (tally, seen), (other,) in pairs:
            gap, limit = np.abs(seen - other), APART * deviation[around.listener[link]]
            tally += (gap > limit) & self._accusing[link]
            tally -= gap <= limit
        for robot in np.flatnonzero(contested).tolist():
            self._upheld[robot] = lead[views.span(robot)].max() >= 2 + absent[robot]


@compiled
def _find_suspects(
    ballots: np.ndarray,
    accused: np.ndarray,
    upheld: np.ndarray,
    bounds: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    accusing: np.ndarray,
) -> None:
    """Accusers that are half of the judges need no check by cell. An unsure robot stays so."""
    for robot, mine in enumerate(ballots):
        first, end = bounds[robot], bounds[robot + 1]
        for level in range(CREDIT_LEVELS):
            mine["credit"][level] = credit(heard[first:end], verdicts[first:end], level)
        accusers = judges = 0
        for link in range(first, end):
            them = heard[link]
            sure = verdicts[link] == CONTRADICT and not (them["doubt"] or them["outvoted"])
            accusing[link] = sure and them["credit"][-1] > mine["credit"][-1] + TIE
            accusers, judges = accusers + accusing[link], judges + (verdicts[link] != UNDECIDED)
        accused[robot] = accusers >= 2 and not (mine["outvoted"] or mine["doubt"])
        upheld[robot] &= accused[robot]
        if mine["outvoted"] or upheld[robot] or (accused[robot] and 2 * accusers >= judges):
            mine["doubt"] = SUSPECT


@compilable
def credit(heard: np.ndarray, verdicts: np.ndarray, level: int) -> float:
    """Each level weights the neighbours by their level before, so a known liar's word is cheap.

    The depth is fixed, because endless feedback would let whoever led first keep the lead.
    """
    friends = rivals = 0.0
    for link, them in enumerate(heard):
        weight = float(them["credit"][level - 1]) ** 2 + TIE if level else 1.0
        if verdicts[link] == AGREE:
            friends += weight
        elif verdicts[link] == CONTRADICT and not them["outvoted"]:
            rivals += weight
    return friends / max(friends + rivals, TIE)
