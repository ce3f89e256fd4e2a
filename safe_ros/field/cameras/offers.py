"""What a listener makes of its neighbours' estimates, any of which may be forged."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.field.broadcast import UNKNOWN
from safe_ros.field.cameras import loops
from safe_ros.field.cameras.blocking import block_neighbours
from safe_ros.field.cameras.broadcast import CONFLICT, Broadcast
from safe_ros.field.cameras.neighbourhoods import Neighbourhoods
from safe_ros.field.cameras.screening import Screening
from safe_ros.field.cameras.standing import DEBOUNCE, WARM_UP
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compiled
from safe_ros.grid.window import Packing

# Gaps between two estimates, in standard deviations of a camera's running mean.
PULL_SEEN, PULL_UNSEEN = 1.0, 0.5  # a neighbour pulls no harder for being further off than this
SUPPORTS = 2.5  # within this, two estimates agree
CONSISTENT = 5.0  # within this, a neighbour passes its hop count on
REFUTED = 30.0  # not even a much noisier camera explains this
_LIMITS = np.array([PULL_SEEN, PULL_UNSEEN, CONSISTENT, REFUTED], np.float32)

TROUBLED = 0.03  # the share of doubted cells that noise does not explain
ERRATIC = 0.1  # the share of a listener's settled cells in which a voter may differ from it
BARRED = 12  # rounds for which an erratic neighbour has no vote
START = 13  # a robot's first rounds, in which it polls every time
THREE_VOTES, TWO_VOTES = 5, 8  # of those, in which a first value takes that many neighbours


class Heard(NamedTuple):
    """One round's broadcasts, and the links on which they arrived."""

    said: Broadcast
    wiring: Wiring
    live: np.ndarray


class Assignment(NamedTuple):
    """What some cells are to hold. A value is NaN where its hops are CONFLICT or more."""

    cells: np.ndarray
    values: np.ndarray
    hops: np.ndarray
    provisional: bool = True  # whether a value can still be revoked

    @classmethod
    def blank(cls, cells: np.ndarray) -> Assignment:
        values = np.full(len(cells), np.nan, np.float32)
        return cls(cells, values, np.full(len(cells), UNKNOWN, np.uint8))

    def for_good(self) -> Assignment:
        """The values that were carried, which are not to be revoked."""
        known = self.hops < CONFLICT
        return Assignment(self.cells[known], self.values[known], self.hops[known], False)


class OfferFilter:
    """The limits on what each neighbour can do to a listener's estimate.

    A value is carried if no neighbour dissents, or its backers outnumber those that do by two.
    Otherwise the cell stays unknown, and says that it is in conflict, which is dissent in its turn.
    """

    def __init__(self, screening: Screening, around: Neighbourhoods, cells: Packing) -> None:
        self._screening, self._around = screening, around
        self._age = screening.standings["age"]
        self._edges = np.append(cells.starts, cells.total)
        self._max_doubted = TROUBLED * cells.sizes
        links = len(around.listener)
        self._min_hops = np.zeros(links, np.uint8)  # cells that claim fewer are not heard
        self._blocked_rounds, self._doubted, self._barred_until = np.zeros((3, links), np.int64)

    @property
    def distrusts(self) -> np.ndarray:
        """For each link, whether the listener has held something against the speaker for a time."""
        return self._doubted > DEBOUNCE

    def polling(self, due: bool) -> np.ndarray:
        """The robots that poll in this round: when it is `due`, and while first values come in."""
        return _polling(self._screening.standings, due, self._screening.rounds < WARM_UP)

    def weigh(self, mine: Broadcast, heard: Heard, pull: np.ndarray) -> np.ndarray:
        """Set `pull` to Σ clip(mine − theirs), and return the fewest hops behind each value.

        Neighbours further from a sensor do not pull, or corrections would be diluted. But within
        two hops they do once they differ, so that a false count cannot silence those who know.
        """
        nearest, refuted = mine.hops.copy(), np.zeros(len(heard.live), bool)
        pull.fill(0)
        loops.weigh(
            heard.wiring.cells.blocks,
            heard.live,
            self._min_hops,
            self._screening.deviation[self._around.listener],
            _LIMITS,
            *mine[:2],
            *heard.said[:2],
            pull,
            nearest,
            refuted,
        )
        trust = self._screening.trust
        block_neighbours(
            *(self._around.listener, heard.live, refuted, trust.verdicts, trust.last_heard),
            *(self._screening.standings, trust.ballots),
            *(self._min_hops, self._blocked_rounds, self._doubted),
        )
        return nearest

    def first_values(self, hops: np.ndarray, heard: Heard, wanting: np.ndarray) -> Assignment:
        """For the unknown cells. The best attested come first, ahead of any forger's."""
        needed = 1 + (self._age <= TWO_VOTES) + (self._age <= THREE_VOTES)
        needed[self._age <= 1] = UNKNOWN  # only a team that began earlier has anything to offer
        if 20 * np.count_nonzero(wanting) > len(wanting):  # quicker than polling them one by one
            wanting &= heard.wiring.cells.minimum(hops, heard.said.hops, heard.live) < UNKNOWN
        cells = np.flatnonzero(wanting)
        return self._poll(hops, heard, cells, self._around.enough(needed), self._near())

    def lenient_values(self, hops: np.ndarray, heard: Heard, first: Assignment) -> Assignment:
        """Noise alone puts a few cells in conflict. A robot with no more allows wider gaps."""
        conflicts = first.cells[first.hops == CONFLICT]
        if not len(conflicts):
            return Assignment.blank(conflicts)
        troubled = self._troubled(first.cells[(first.hops >= CONFLICT) & (first.hops < UNKNOWN)])
        troubled |= self._age <= THREE_VOTES
        cells = conflicts[~troubled[np.searchsorted(self._edges, conflicts, side="right") - 1]]
        theirs = heard.said.hops | (heard.said.hops >= CONFLICT) * np.uint8(UNKNOWN)
        calm = heard._replace(said=heard.said._replace(hops=theirs))
        near = self._screening.deviation * np.float32(CONSISTENT)
        return self._poll(hops, calm, cells, self._around.enough(2), near).for_good()

    def _troubled(self, doubted: np.ndarray) -> np.ndarray:
        """The robots that hold more of the numbered cells `doubted` than noise explains."""
        before = doubted.searchsorted(self._edges)
        return before[1:] - before[:-1] > self._max_doubted

    def revoked(self, x: np.ndarray, heard: Heard, cells: np.ndarray) -> Assignment:
        """For those of `cells` whose values would no longer be carried."""
        concerned = np.maximum.reduceat(cells.view(np.uint8), self._edges[:-1]) > 0
        votes = np.zeros((3, len(x)), np.uint16)
        blocks = heard.wiring.cells.on(self._voters(heard) & concerned[self._around.listener])
        near = self._near()[self._around.listener]
        loops.tally(blocks, self._min_hops, near, x, *heard.said[:2], *votes)
        return Assignment(*_revoked(cells, *votes))

    def bar_erratic_voters(
        self, x: np.ndarray, hops: np.ndarray, old: np.ndarray, heard: Heard
    ) -> None:
        """A troubled robot takes the vote from those that dissent where its values are `old`."""
        robots = self._troubled(np.flatnonzero((hops >= CONFLICT) & (hops < UNKNOWN)))
        if not np.count_nonzero(robots):
            return
        settled = old & (hops < CONFLICT)
        listener, near = self._around.listener, self._near()
        for link, (mine, sure), (theirs, their_hops) in heard.wiring.cells.pairs(
            [x, settled], list(heard.said[:2]), heard.live & robots[listener]
        ):
            voiced = sure & (their_hops < UNKNOWN)
            backed = voiced & (np.abs(mine - theirs) <= near[listener[link]])
            erratic = np.count_nonzero(backed) < (1 - ERRATIC) * np.count_nonzero(voiced)
            self._barred_until[link] = (self._screening.rounds + BARRED) * erratic

    def _near(self) -> np.ndarray:
        return self._screening.deviation * np.float32(SUPPORTS)

    def _voters(self, heard: Heard) -> np.ndarray:
        barred = self._barred_until > self._screening.rounds
        return heard.live & (self._min_hops < UNKNOWN) & ~barred

    def _poll(
        self,
        hops: np.ndarray,
        heard: Heard,
        cells: np.ndarray,
        needed: np.ndarray,
        near: np.ndarray,
    ) -> Assignment:
        """Put the median to the vote, of the offers from two or more hops nearer to a sensor.

        A forger moves the median of two offers, so those must be near each other, not just it.
        """
        said, shared, voters = heard.said, heard.wiring.cells, self._voters(heard)
        assignment = Assignment.blank(cells)
        loops.poll(
            shared.on(voters),
            self._around.listener,
            self._min_hops,
            near,
            needed,
            cells.view(np.uint64),
            np.searchsorted(cells, self._edges),
            hops,
            *said[:2],
            assignment.values,
            assignment.hops,
        )
        return assignment


@compiled
def _polling(standings: np.ndarray, due: bool, warming_up: bool) -> np.ndarray:
    """A robot that is still warming up may have joined a team that is under way."""
    ages = [standing["age"] for standing in standings]
    return np.array([due if warming_up else age > 0 and (due or age <= START) for age in ages])


@compiled
def _revoked(
    cells: np.ndarray, backers: np.ndarray, rivals: np.ndarray, conflicts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    doubted = np.flatnonzero(cells & ((rivals | conflicts) > 0))
    lost = doubted[backers[doubted] < rivals[doubted] + conflicts[doubted] + 2]
    hops = np.where(rivals[lost] > 0, CONFLICT, CONFLICT + 1).astype(np.uint8)
    return lost, np.full(len(lost), np.nan, np.float32), hops
