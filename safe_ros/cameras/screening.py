"""When a sensor is let in, when it is shut out, and how it earns its way back."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.agreement import CONTRADICT, NoiseTest
from safe_ros.cameras.broadcast import SensorReport
from safe_ros.cameras.neighbourhoods import Neighbourhoods, Place
from safe_ros.cameras.votes import PURGE, Trust
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.running_mean import RunningMean
from safe_ros.grid.window import Packing

WARM_UP = 16  # rounds of screening before any sensor is used
TEST_PERIOD = 4  # rounds; evidence changes slowly, and comparing it is the costly part
DEBOUNCE = 10  # rounds for which a change of opinion must last, while neighbours catch up
PROBATION = 20  # rounds; doubled after each relapse
MAX_PROBATION = 640
MAX_READINGS = 1000  # a deviation shrinks no further, so that a young mean is not taken for a lie
GROWTH = 1.05  # by which a deviation may rise from one test to the next
UNGUESSED = 10.0  # the deviation of a robot that has no reliable camera to ask


class Screening:
    """The screening half of `safe_plus`, for one robot or for several laid end to end.

    A distrusted robot goes on reporting. Its old readings would keep it flagged for ever, so after
    one probation period it drops them, and after the next it reports the new ones.
    """

    def __init__(self, place: Place, around: Neighbourhoods, views: Packing) -> None:
        robots = len(place.identities)
        self.rounds = 0
        self.distrusted = np.zeros(robots, bool)
        # How far a reliable camera's running mean is expected to be off, in each robot's area.
        self.deviation = np.full(robots, UNGUESSED, np.float32)
        self._around, self._views = around, views
        self._test = NoiseTest(robots)
        self._trust = Trust(place, around, views)
        self._evidence = np.full(views.total, np.nan, np.float32)
        self._contributed = np.zeros(robots, bool)
        self._wavering = np.zeros(robots, np.int64)
        self._rounds_distrusted = np.zeros(robots, np.int64)
        self._probation = np.full(robots, PROBATION)

    @property
    def admitted(self) -> np.ndarray:
        """The robots whose sensors are in use."""
        return ~self.distrusted & (self.rounds >= WARM_UP)

    @property
    def reliable(self) -> np.ndarray:
        """The robots whose sensors are in use, and not in doubt."""
        return self.admitted & (self._trust.ballots["suspect"] == 0)

    @property
    def purging(self) -> np.ndarray:
        return self._trust.ballots["purge"] > 0

    @property
    def contradicts(self) -> np.ndarray:
        """For each link, whether the sensors at its ends contradict each other."""
        return self._trust.verdicts == CONTRADICT

    @property
    def self_flagged(self) -> np.ndarray:
        """For each link, whether the speaker says that its own sensor is in doubt."""
        return self._trust.last_heard["suspect"] > 0

    def report(self) -> SensorReport:
        return SensorReport(self._evidence, self._trust.members, self._trust.ballots.copy())

    def learn(self, shift: np.ndarray, readings: RunningMean) -> None:
        """Note how far a frame has moved the running means."""
        self._test.learn(shift, readings, self._views)

    def purge(self, robots: np.ndarray) -> None:
        """These robots have stopped hearing a neighbour, whose lies may be about."""
        if self.rounds > WARM_UP:
            self._trust.purge(robots)

    def step(
        self, theirs: SensorReport, wiring: Wiring, live: np.ndarray, readings: RunningMean
    ) -> None:
        trust = self._trust
        if self._is_test_round():
            mine = self.report()
            trust.take(self._test.judge(mine, theirs, wiring, live), live)
            trust.check_by_cell(mine, theirs, wiring, live, self.deviation)
        trust.vote(theirs, wiring, live)
        self.rounds += 1
        self._decide(trust.ballots["suspect"] > 0, trust.informed)
        self._contributed |= self.admitted
        starting_over = self._count_probation(readings)
        if self._is_test_round():
            self._renew_evidence(readings, frozen=starting_over)
            self._measure_deviation()

    def _is_test_round(self) -> bool:
        return self.rounds < WARM_UP or self.rounds % TEST_PERIOD == 0

    def _decide(self, suspect: np.ndarray, informed: np.ndarray) -> None:
        if self.rounds == WARM_UP:
            self.distrusted = np.where(informed, suspect, self.distrusted)
        if self.rounds <= WARM_UP:
            return
        self._wavering = (self._wavering + 1) * ((suspect != self.distrusted) & informed)
        turning = self._wavering >= DEBOUNCE
        if turning.any():
            recovered = turning & (self._rounds_distrusted >= self._probation)
            self._probation[recovered] = np.minimum(2 * self._probation[recovered], MAX_PROBATION)
            self._wavering[turning] = 0
            self.distrusted = self.distrusted ^ turning

    def _count_probation(self, readings: RunningMean) -> list[int]:
        """A round of probation. Returns the robots that are gathering new readings."""
        before, self._rounds_distrusted = (
            self._rounds_distrusted,
            (self._rounds_distrusted + 1) * self.distrusted,
        )
        if not self.distrusted.any():
            return []
        self._trust.purge(self.distrusted & self._contributed & (before < PURGE))
        period, phase = np.divmod(self._rounds_distrusted, self._probation)
        starting_over = period % 2 == 1
        for robot in np.flatnonzero(starting_over & (phase == 0)).tolist():
            readings.forget(self._views.span(robot))
            self._test.forget(robot)
        return np.flatnonzero(starting_over).tolist()

    def _renew_evidence(self, readings: RunningMean, frozen: list[int]) -> None:
        """Renew the evidence, but for robots that have too few new readings to be judged on."""
        ballots, views = self._trust.ballots, self._views
        before = ballots.copy()
        evidence = self._test.evidence(readings, views, ballots)
        for robot in frozen:
            evidence[views.span(robot)] = self._evidence[views.span(robot)]
            ballots[robot] = before[robot]
        self._evidence = evidence

    def _measure_deviation(self) -> None:
        """A robot goes by its own camera if it can, and otherwise by its neighbours' median."""

        def of(ballots: np.ndarray) -> np.ndarray:
            variance = np.maximum(ballots["variance"], ballots["noise"] / MAX_READINGS)
            usable = (ballots["suspect"] == 0) & (ballots["samples"] > 0)
            return np.sqrt(variance + NoiseTest.VARIANCE_FLOOR) * usable

        own = of(self._trust.ballots) * ~self.distrusted
        if not own.all():
            theirs = of(self._trust.last_heard)
            median = self._around.highest(theirs, self._around.count(theirs > 0) // 2 + 1)
            own = np.where(own > 0, own, np.where(median > 0, median, UNGUESSED))
        if self.rounds > WARM_UP:  # a camera that starts to lie seems to have grown very noisy
            own = np.minimum(own, GROWTH * self.deviation)
        self.deviation = own.astype(np.float32)
