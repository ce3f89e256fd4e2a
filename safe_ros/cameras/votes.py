"""From "these two sensors contradict each other" to "that one is lying", with no coordinator."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import AGREE, CONTRADICT, UNDECIDED
from safe_ros.cameras.broadcast import BALLOT, CREDIT_LEVELS, GROUP_SLOTS, SensorReport
from safe_ros.cameras.neighbourhoods import Neighbourhoods, Place
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.broadcast import FAR, UNKNOWN
from safe_ros.grid.window import Packing

HORIZON = 24  # hops within which a group counts its members
MAJORITY = 1.5  # a group this many times larger outvotes another
FADE = 0.9  # per hop and round, so that news of a group stays local and does not outlive it
PURGE = 4 * FAR  # rounds; enough for hop counts to climb to FAR over lossy links
SECURE = 250  # a group of this many, or of half the team, cannot be outvoted
APART = 10  # standard deviations; two readings of a cell that differ by more conflict
TIE = 1e-4  # credit closer than this is equal
PATIENCE = 50  # rounds of silence after which new evidence can cancel a neighbour's last word


class Trust:
    """Each robot's case for or against its own sensor.

    Liars may agree with one another, so a robot first counts its *group*: all the robots that a
    chain of agreeing links leads to. A group much smaller than one next to it is outvoted. A
    liar that tells the truth to some neighbours hides in the honest group; it is caught by
    contradicting neighbours with more *credit*: a larger share of neighbours that agree with them.

    Any ballot may be forged, so no charge rests on one neighbour's word, and a claimed group is
    never taken to be larger than the team has room for.
    """

    def __init__(self, place: Place, around: Neighbourhoods, views: Packing) -> None:
        identities, robots, links = place.identities, len(place.identities), len(place.listener)
        self._largest_rival = MAJORITY * min(place.team / 2, SECURE)
        self._views = views
        self._own_slots = np.arange(robots) * GROUP_SLOTS + identities % GROUP_SLOTS
        self.members = np.full(robots * GROUP_SLOTS, UNKNOWN, np.uint8)
        self.members[self._own_slots] = 0
        self.ballots = np.zeros(robots, BALLOT)
        self.verdicts = np.full(links, UNDECIDED)
        self.last_heard = np.zeros(links, BALLOT)
        self._neighbourhoods = around
        self._levels = (around.listener[:, None] * CREDIT_LEVELS + np.arange(CREDIT_LEVELS)).ravel()
        self._silence = np.zeros(links, np.int64)
        self._quorum = np.full(robots, 2)  # accusers that need no check by cell
        self._accusing = np.zeros(links, bool)
        self._suspected, self._outvoted_in_cell = np.zeros((2, robots), bool)
        self.informed = np.zeros(robots, bool)  # whether a robot has any verdict to go on

    def take(self, verdicts: np.ndarray, live: np.ndarray) -> None:
        """Take new verdicts on the `live` links. Silence alone changes none."""
        around = self._neighbourhoods
        changed = live & (verdicts != self.verdicts)
        if changed.any():
            overturned = around.count(changed & (verdicts == -self.verdicts)) > 0
            self.verdicts[overturned[around.listener] & (self._silence > PATIENCE)] = UNDECIDED
            self.verdicts[live] = verdicts[live]
            judges = around.count(self.verdicts != UNDECIDED)
            self._quorum, self.informed = np.maximum((judges + 1) // 2, 2), judges > 0

    def vote(self, theirs: SensorReport, wiring: Wiring, live: np.ndarray) -> None:
        """Update `ballots` from `verdicts`, and from the neighbours' ballots."""
        around, mine, them = self._neighbourhoods, self.ballots, self.last_heard
        them[live] = theirs.ballots[wiring.speaker[live]]
        self._silence = np.where(live, 0, self._silence + 1)
        agree, contradict = self.verdicts == AGREE, self.verdicts == CONTRADICT
        news, beaten = FADE * them["group"], them["outvoted"] > 0

        # A group that loses members must not be outvoted by stale news of its own former size.
        group = self._count_group(theirs, wiring, live & agree)
        friends = np.multiply(news, agree & ~beaten, dtype=group.dtype)
        np.maximum.at(group, around.listener, friends)
        larger = news > MAJORITY * group[around.listener]
        rival = around.highest(news * (larger & (contradict | (agree & beaten))), 2)
        rival = np.minimum(rival, self._largest_rival)
        outvoted = rival > MAJORITY * group

        contradict &= ~beaten
        credit = self._credit(agree, contradict)
        better = them["credit"][:, -1] > credit[around.listener, -1] + TIE
        self._accusing = contradict & better & (them["suspect"] == 0)
        accusers = around.count(self._accusing)
        self._suspected = (accusers >= 2) & ~outvoted
        self._outvoted_in_cell &= self._suspected
        suspect = outvoted | self._outvoted_in_cell | (accusers >= self._quorum)

        mine["group"] = np.where(outvoted, rival, group)
        mine["credit"], mine["outvoted"], mine["suspect"] = credit, outvoted, suspect
        self._relay_purge(them["purge"] * live)

    def check_by_cell(
        self,
        mine: SensorReport,
        theirs: SensorReport,
        wiring: Wiring,
        live: np.ndarray,
        deviation: np.ndarray,
    ) -> None:
        """Uphold a few accusers' charge if, in some cell, they lead the other witnesses by two.

        A friend that was not heard is taken to side with the suspect.
        """
        views = self._views
        around = self._neighbourhoods
        contested = self._suspected & ~self._outvoted_in_cell
        if not contested.any():
            return
        witnesses = contested[around.listener] & (self.last_heard["suspect"] == 0)
        absent = around.count(witnesses & ~live & (self.verdicts == AGREE))
        lead = np.zeros(views.total, np.int32)
        for link, (tally, seen), (other,) in wiring.views.pairs(
            [lead, mine.evidence], [theirs.evidence], witnesses & live
        ):
            gap, limit = np.abs(seen - other), APART * deviation[around.listener[link]]
            tally += (gap > limit) & self._accusing[link]
            tally -= gap <= limit
        for robot in np.flatnonzero(contested).tolist():
            self._outvoted_in_cell[robot] = lead[views.span(robot)].max() >= 2 + absent[robot]

    def purge(self, robots: np.ndarray) -> None:
        """Have these robots ask the team to drop whatever no sensor confirms any longer."""
        self.ballots["purge"][robots] = PURGE

    def _relay_purge(self, asked: np.ndarray) -> None:
        left = self.ballots["purge"]
        if asked.any():
            around = self._neighbourhoods
            np.maximum(left, around.highest(asked, around.enough(2)), out=left)
        left -= left > 0

    def _credit(self, agree: np.ndarray, contradict: np.ndarray) -> np.ndarray:
        """The share of neighbours that agree, each level weighting them by their last level.

        So being contradicted by a known liar costs little. The depth is fixed, because endless
        feedback would let whoever led first keep the lead.
        """
        weights = np.ones((len(agree), CREDIT_LEVELS))
        weights[:, 1:] = self.last_heard["credit"][:, :-1] ** 2 + TIE
        friends, everyone = (
            np.bincount(
                self._levels, (weights * links[:, None]).ravel(), len(self.ballots) * CREDIT_LEVELS
            )
            for links in (agree, agree | contradict)
        )
        return (friends / np.maximum(everyone, TIE)).reshape(-1, CREDIT_LEVELS)

    def _count_group(
        self, theirs: SensorReport, wiring: Wiring, agreeing: np.ndarray
    ) -> np.ndarray:
        """Robots share a small table of slots, so the size is estimated by linear counting."""
        members = wiring.slots.minimum(self.members, theirs.members, agreeing)
        members += members < UNKNOWN
        members[self._own_slots] = 0
        self.members = members
        empty = (members.reshape(-1, GROUP_SLOTS) > HORIZON).sum(axis=1, dtype=np.uint16)
        return GROUP_SLOTS * np.log(GROUP_SLOTS / np.maximum(empty, 1))
