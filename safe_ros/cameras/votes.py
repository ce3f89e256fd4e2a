"""From "these two sensors contradict each other" to "that one is lying", with no coordinator."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import AGREE, CONTRADICT, UNDECIDED
from safe_ros.cameras.broadcast import BALLOT, CREDIT_LEVELS, GROUP_SLOTS, Testimony
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.broadcast import FAR, UNKNOWN

HORIZON = 24  # hops within which a group counts its members
MAJORITY = 1.5  # a group this many times larger outvotes another
FADE = 0.9  # per hop and round, so that news of a group stays local and does not outlive it
PURGE = 4 * FAR  # rounds; enough for hop counts to climb to FAR over lossy links
TIE = 1e-4  # credit closer than this is equal
PATIENCE = 50  # rounds for which a silent neighbour's last word still counts


class Trust:
    """Each robot's case for or against its own sensor.

    Liars may agree with one another, so a robot first counts its *group*: all the robots that a
    chain of agreeing links leads to. A group much smaller than one next to it is outvoted. A
    liar that tells the truth to some neighbours hides in the honest group; it is caught by a
    contradicting neighbour with more *credit*: a larger share of neighbours that agree with it.
    """

    def __init__(self, identities: np.ndarray, links: int) -> None:
        self._own_slots = np.arange(len(identities)) * GROUP_SLOTS + identities % GROUP_SLOTS
        self.members = np.full(len(identities) * GROUP_SLOTS, UNKNOWN, np.uint8)
        self.members[self._own_slots] = 0
        self.ballots = np.zeros(len(identities), BALLOT)
        self.verdicts = np.full(links, UNDECIDED)
        self._group = np.zeros(len(identities))
        self._last_heard = np.zeros(links, BALLOT)
        self._silence = np.zeros(links, np.int64)

    def vote(self, theirs: Testimony, wiring: Wiring, live: np.ndarray) -> np.ndarray:
        """Update `ballots` from `verdicts`. Return which robots have any verdict to go on."""
        robots, listener = len(self.ballots), wiring.listener
        them = self._last_heard
        them[live] = theirs.ballots[wiring.speaker[live]]
        self._silence = np.where(live, 0, self._silence + 1)
        self.verdicts[self._silence > PATIENCE] = UNDECIDED
        agree, contradict = self.verdicts == AGREE, self.verdicts == CONTRADICT

        def count(links: np.ndarray) -> np.ndarray:
            return np.bincount(listener, links, robots)

        def highest(start: np.ndarray, values: np.ndarray) -> np.ndarray:
            start = start.astype(values.dtype)
            np.maximum.at(start, listener, values)
            return start

        # A group that loses members must not be outvoted by stale news of its own former size.
        group = self._count_group(theirs, wiring, live & agree)
        self._group = group = np.maximum(group, FADE * self._group)
        news = FADE ** (1 + self._silence) * them["largest_group"]
        largest = highest(group, news * (agree | contradict))
        outvoted = largest > MAJORITY * group

        contradict &= them["outvoted"] == 0
        credit = self._credit(listener, agree, contradict)
        better = them["credit"][:, -1] > credit[listener, -1] + TIE
        accused = contradict & better & (them["suspect"] == 0)

        mine = self.ballots
        mine["largest_group"], mine["credit"], mine["outvoted"] = largest, credit, outvoted
        mine["suspect"] = outvoted | (count(accused) > 0)
        mine["purge"] = np.maximum(highest(mine["purge"], them["purge"] * live), 1) - 1
        return count(self.verdicts != UNDECIDED) > 0

    def purge(self, robots: np.ndarray) -> None:
        """Ask the team to drop whatever only these robots have vouched for."""
        self.ballots["purge"][robots] = PURGE

    def _credit(
        self, listener: np.ndarray, agree: np.ndarray, contradict: np.ndarray
    ) -> np.ndarray:
        """The share of neighbours that agree, each level weighting them by their last level.

        So being contradicted by a known liar costs little. The depth is fixed, because endless
        feedback would let whoever led first keep the lead.
        """
        weights = np.ones((len(listener), CREDIT_LEVELS))
        weights[:, 1:] = self._last_heard["credit"][:, :-1] ** 2 + TIE
        cells = (listener[:, None] * CREDIT_LEVELS + np.arange(CREDIT_LEVELS)).ravel()
        friends, everyone = (
            np.bincount(
                cells, (weights * links[:, None]).ravel(), len(self.ballots) * CREDIT_LEVELS
            )
            for links in (agree, agree | contradict)
        )
        return (friends / np.maximum(everyone, TIE)).reshape(-1, CREDIT_LEVELS)

    def _count_group(self, theirs: Testimony, wiring: Wiring, agreeing: np.ndarray) -> np.ndarray:
        """Robots share a small table of slots, so the size is estimated by linear counting."""
        members = wiring.slots.minimum(self.members, theirs.members, agreeing)
        members += members < UNKNOWN
        members[self._own_slots] = 0
        self.members = members
        empty = np.count_nonzero(members.reshape(-1, GROUP_SLOTS) > HORIZON, axis=1)
        return GROUP_SLOTS * np.log(GROUP_SLOTS / np.maximum(empty, 1))
