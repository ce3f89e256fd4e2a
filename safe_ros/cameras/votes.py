"""From "these two sensors contradict each other" to "that one is lying", with no coordinator."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import AGREE, CONTRADICT, UNDECIDED
from safe_ros.cameras.broadcast import BALLOT, SensorReport
from safe_ros.cameras.compiled import compiled
from safe_ros.cameras.credit import Accusations
from safe_ros.cameras.groups import Groups
from safe_ros.cameras.majority import vote_by_groups
from safe_ros.cameras.neighbourhoods import Neighbourhoods, Place
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.broadcast import FAR
from safe_ros.grid.window import Packing

PURGE = 4 * FAR  # rounds; enough for hop counts to climb to FAR over lossy links
PATIENCE = 50  # rounds of silence after which new evidence can cancel a neighbour's last word


class Trust:
    """Each robot's case for or against its own sensor. A silent neighbour's last word counts."""

    def __init__(self, place: Place, around: Neighbourhoods, views: Packing) -> None:
        robots, links = len(place.identities), len(place.listener)
        self.ballots, self.last_heard = np.zeros(robots, BALLOT), np.zeros(links, BALLOT)
        self.verdicts = np.full(links, UNDECIDED)
        self.informed = np.zeros(robots, bool)  # whether a robot has any verdict to go on
        self.groups = Groups(place)
        self.accusations = Accusations(self.ballots, self.last_heard, self.verdicts, around, views)
        self._around = around
        self._silence = np.zeros(links, np.int64)

    def take(self, verdicts: np.ndarray, live: np.ndarray) -> None:
        """Take new verdicts on the `live` links. Silence alone changes none."""
        around = self._around
        changed = live & (verdicts != self.verdicts)
        if np.count_nonzero(changed):
            overturned = around.count(changed & (verdicts == -self.verdicts)) > 0
            self.groups.note_split(overturned)
            self.verdicts[overturned[around.listener] & (self._silence > PATIENCE)] = UNDECIDED
            self.verdicts[live] = verdicts[live]
            self.informed = around.count(self.verdicts != UNDECIDED) > 0

    def vote(self, theirs: SensorReport, wiring: Wiring, live: np.ndarray, recount: bool) -> None:
        """Update `ballots` from `verdicts`, and from the neighbours' ballots."""
        around, mine, heard = self._around, self.ballots, self.last_heard
        friends, rivals, purges = _hear(
            theirs.ballots, wiring.speaker, live, self.verdicts, heard, self._silence
        )
        self.groups.relay(theirs.members, wiring, friends)
        if recount:
            claims = np.full(len(mine), np.inf, np.float32)
            agree = self.verdicts == AGREE
            np.minimum.at(claims, around.listener[agree], heard["group"][agree])
            self.groups.count(claims)
        self.groups.compare(theirs.members, wiring, rivals)
        vote_by_groups(mine, heard, self.verdicts, self.groups, around)
        self.accusations.weigh()
        _count_down_purges(mine, around.highest(purges, around.two_or_half))


@compiled
def _hear(
    ballots: np.ndarray,
    speaker: np.ndarray,
    live: np.ndarray,
    verdicts: np.ndarray,
    heard: np.ndarray,
    silence: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Note the ballots. Returns the live links that agree and that contradict, and their purges."""
    friends, rivals, purges = live.copy(), live.copy(), np.zeros(len(live))
    for link, is_live in enumerate(live):
        silence[link] = 0 if is_live else silence[link] + 1
        if is_live:
            heard[link] = ballots[speaker[link]]
            friends[link], rivals[link] = verdicts[link] == AGREE, verdicts[link] == CONTRADICT
            purges[link] = heard[link]["purge"]
    return friends, rivals, purges


@compiled
def _count_down_purges(ballots: np.ndarray, asked: np.ndarray) -> None:
    for robot, mine in enumerate(ballots):
        mine["purge"] = max(float(mine["purge"]), asked[robot], 1) - 1
