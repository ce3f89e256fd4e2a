"""When a sensor is let in, when it is shut out, and how it earns its way back."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import AgreementTest
from safe_ros.cameras.broadcast import Testimony
from safe_ros.cameras.votes import PURGE, Trust
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.running_mean import RunningMean
from safe_ros.grid.window import Packing

WARM_UP = 16  # rounds of screening before any sensor is used
TEST_EVERY = 4  # rounds; evidence changes slowly, and comparing it is the costly part
HEARING = 10  # rounds for which a change of opinion must last, while neighbours catch up
PROBATION = 20  # rounds; doubled after each relapse
LONGEST_PROBATION = 640


class Screening:
    """The screening half of `safe_plus`, for one robot or for several laid end to end.

    A distrusted robot goes on testifying. Its old readings would convict it for ever, so after
    one probation period it drops them, and after the next it testifies from the new ones.
    """

    def __init__(
        self, test: AgreementTest, identities: np.ndarray, links: int, streams: int
    ) -> None:
        robots = len(identities)
        self.test = test
        self.trust = Trust(identities, links)
        self.evidence = np.full(streams, np.nan, np.float32)
        self.distrusted = np.zeros(robots, bool)
        self._rounds = 0
        self._contributed = np.zeros(robots, bool)
        self._wavering = np.zeros(robots, np.int64)
        self._served = np.zeros(robots, np.int64)
        self._probation = np.full(robots, PROBATION)

    @property
    def admitted(self) -> np.ndarray:
        """The robots whose sensors are in use."""
        return ~self.distrusted & (self._rounds >= WARM_UP)

    @property
    def purging(self) -> np.ndarray:
        return self.trust.ballots["purge"] > 0

    def testimony(self) -> Testimony:
        return Testimony(self.evidence, self.trust.members, self.trust.ballots.copy())

    def step(
        self,
        theirs: Testimony,
        wiring: Wiring,
        live: np.ndarray,
        readings: RunningMean,
        views: Packing,
    ) -> None:
        if self._is_test_round():
            verdicts = self.test.judge(self.testimony(), theirs, wiring, live)
            self.trust.verdicts[live] = verdicts[live]
        informed = self.trust.vote(theirs, wiring, live)
        self._rounds += 1
        self._decide(self.trust.ballots["suspect"] > 0, informed)
        self._contributed |= self.admitted
        self.trust.purge(self.distrusted & self._contributed & (self._served < PURGE))

        self._served = (self._served + 1) * self.distrusted
        period, moment = np.divmod(self._served, self._probation)
        starting_over = period % 2 == 1
        for robot in np.flatnonzero(starting_over & (moment == 0)).tolist():
            readings.forget(views.span(robot))
            self.test.forget(robot)
        if self._is_test_round():
            self._testify(readings, views, frozen=starting_over)

    def _is_test_round(self) -> bool:
        return self._rounds < WARM_UP or self._rounds % TEST_EVERY == 0

    def _decide(self, suspect: np.ndarray, informed: np.ndarray) -> None:
        if self._rounds == WARM_UP:
            self.distrusted = np.where(informed, suspect, self.distrusted)
        if self._rounds <= WARM_UP:
            return
        self._wavering = (self._wavering + 1) * ((suspect != self.distrusted) & informed)
        turning = self._wavering >= HEARING
        if turning.any():
            paroled = turning & (self._served >= self._probation)
            self._probation[paroled] = np.minimum(2 * self._probation[paroled], LONGEST_PROBATION)
            self._wavering[turning] = 0
            self.distrusted = self.distrusted ^ turning

    def _testify(self, readings: RunningMean, views: Packing, frozen: np.ndarray) -> None:
        """Renew the evidence, but for robots that have too few new readings to be judged on."""
        before = self.trust.ballots.copy()
        evidence = self.test.testify(readings, views, self.trust.ballots)
        for robot in np.flatnonzero(frozen).tolist():
            evidence[views.span(robot)] = self.evidence[views.span(robot)]
            self.trust.ballots[robot] = before[robot]
        self.evidence = evidence
