"""Catching a liar that tells some neighbours the truth, and so hides in the honest group.

A robot's *credit* is the share of its neighbours that agree with it. Those that contradict it and
have more credit accuse it. No charge rests on one neighbour's word.
"""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import AGREE, CONTRADICT, UNDECIDED
from safe_ros.cameras.broadcast import CREDIT_LEVELS, SUSPECT
from safe_ros.cameras.compiled import compiled
from safe_ros.cameras.neighbourhoods import Neighbourhoods
from safe_ros.cameras.wiring import Wiring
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
        ballots = self._mine, self._heard, self._verdicts, self._around.sizes
        _work_out_credit(*ballots)
        _find_suspects(*ballots, self._accusing, self._accused, self._upheld)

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
def _work_out_credit(
    ballots: np.ndarray, heard: np.ndarray, verdicts: np.ndarray, sizes: np.ndarray
) -> None:
    """Each level weights the neighbours by their level before, so a known liar's word is cheap.

    The depth is fixed, because endless feedback would let whoever led first keep the lead.
    """
    end = 0
    for robot, size in enumerate(sizes):
        links, end = range(end, end + size), end + size
        for level in range(CREDIT_LEVELS):
            friends = rivals = 0.0
            for link in links:
                weight = float(heard[link]["credit"][level - 1]) ** 2 + TIE if level else 1.0
                if verdicts[link] == AGREE:
                    friends += weight
                elif verdicts[link] == CONTRADICT and not heard[link]["outvoted"]:
                    rivals += weight
            ballots[robot]["credit"][level] = friends / max(friends + rivals, TIE)


@compiled
def _find_suspects(
    ballots: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    sizes: np.ndarray,
    accusing: np.ndarray,
    accused: np.ndarray,
    upheld: np.ndarray,
) -> None:
    """Accusers that are half of the judges need no check by cell. An unsure robot stays so."""
    end = 0
    for robot, size in enumerate(sizes):
        mine, accusers, judges = ballots[robot], 0, 0
        for link in range(end, end + size):
            them = heard[link]
            sure = verdicts[link] == CONTRADICT and not (them["doubt"] or them["outvoted"])
            accusing[link] = sure and them["credit"][-1] > mine["credit"][-1] + TIE
            accusers, judges = accusers + accusing[link], judges + (verdicts[link] != UNDECIDED)
        end += size
        accused[robot] = accusers >= 2 and not (mine["outvoted"] or mine["doubt"])
        upheld[robot] &= accused[robot]
        if mine["outvoted"] or upheld[robot] or (accused[robot] and 2 * accusers >= judges):
            mine["doubt"] = SUSPECT
