"""From "these two sensors contradict each other" to "that one is lying", with no coordinator."""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import FAR
from safe_ros.field.cameras.agreement import AGREE, UNDECIDED
from safe_ros.field.cameras.broadcast import BALLOT, SensorReport
from safe_ros.field.cameras.credit import Accusations
from safe_ros.field.cameras.groups import Groups
from safe_ros.field.cameras.majority import vote_by_groups
from safe_ros.field.cameras.neighbourhoods import Neighbourhoods, Place, seconded
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compiled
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
        self._friends = np.zeros(links, bool)  # the links that agree, and were heard in this round

    def take(self, verdicts: np.ndarray, live: np.ndarray) -> None:
        """Take new verdicts on the `live` links. Silence alone changes none."""
        around = self._around
        changed = live & (verdicts != self.verdicts)
        if np.count_nonzero(changed):
            overturned = around.count(changed & (verdicts == -self.verdicts)) > 0
            self.groups.note_split(around.listener[changed & (self.verdicts == AGREE)])
            self.verdicts[overturned[around.listener] & (self._silence > PATIENCE)] = UNDECIDED
            self.verdicts[live] = verdicts[live]
            self.informed = around.count(self.verdicts != UNDECIDED) > 0

    def vote(self, theirs: SensorReport, wiring: Wiring, live: np.ndarray, recount: bool) -> None:
        """Update `ballots` from `verdicts`, and from the neighbours' ballots."""
        mine, groups = self.ballots, self.groups
        links = self._around.bounds, self.last_heard, self.verdicts
        _hear(mine, *links, theirs.ballots, wiring.speaker, live, self._silence, self._friends)
        groups.relay(theirs.members, wiring, self._friends)
        if recount:
            groups.count(*links)
        groups.compare(theirs.members, wiring, live, self.verdicts)
        vote_by_groups(mine, groups.counts, groups.half, *links, groups.apart)
        self.accusations.weigh()


@compiled
def _hear(
    ballots: np.ndarray,
    bounds: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    theirs: np.ndarray,
    speaker: np.ndarray,
    live: np.ndarray,
    silence: np.ndarray,
    friends: np.ndarray,
) -> None:
    """Note the neighbours' ballots, and count down the purge that they ask for."""
    purges = np.zeros(len(live))
    for link, is_live in enumerate(live):
        silence[link] = 0 if is_live else silence[link] + 1
        friends[link] = is_live and verdicts[link] == AGREE
        if is_live:
            heard[link] = theirs[speaker[link]]
            purges[link] = heard[link]["purge"]
    for robot, mine in enumerate(ballots):
        asked = seconded(purges[bounds[robot] : bounds[robot + 1]])
        mine["purge"] = max(float(mine["purge"]), asked, 1) - 1
