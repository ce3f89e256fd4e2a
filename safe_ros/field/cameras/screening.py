"""The screening half of `safe_plus`: comparing cameras, voting on them, and acting on the vote."""

from __future__ import annotations

import math

import numpy as np

from safe_ros.field.cameras.agreement import VARIANCE_FLOOR, NoiseTest
from safe_ros.field.cameras.broadcast import SensorReport
from safe_ros.field.cameras.neighbourhoods import Neighbourhoods, Place, backed
from safe_ros.field.cameras.standing import first_standings, update_standings
from safe_ros.field.cameras.votes import Trust
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compilable, compiled
from safe_ros.field.running_mean import RunningMean
from safe_ros.grid.window import Packing

TEST_PERIOD = 4  # rounds; evidence changes slowly, and comparing it is the costly part
MAX_READINGS = 1000  # a deviation shrinks no further, so that a young mean is not taken for a lie
GROWTH = 1.05  # by which a deviation may rise from one test to the next
UNGUESSED = 10.0  # the deviation of a robot that has no reliable camera to ask


class Screening:
    """For one robot, or for several laid end to end.

    A distrusted robot goes on reporting. Its old readings would keep it flagged for ever, so after
    one probation period it drops them, and after the next it reports the new ones.
    """

    def __init__(self, place: Place, around: Neighbourhoods, views: Packing) -> None:
        robots = len(place.identities)
        self.trust = Trust(place, around, views)
        self.standings = first_standings(robots)
        # How far a reliable camera's running mean is expected to be off, in each robot's area.
        self.deviation = np.full(robots, UNGUESSED, np.float32)
        self.rounds = 0
        self._around, self._views = around, views
        self._test = NoiseTest(robots)
        self._evidence = np.full(views.total, np.nan, np.float32)

    def report(self) -> SensorReport:
        return SensorReport(self._evidence, self.trust.groups.members, self.trust.ballots)

    def learn(self, shift: np.ndarray, readings: RunningMean) -> None:
        """Note how far a frame has moved the running means."""
        self._test.learn(shift, readings, self._views)

    def step(
        self, theirs: SensorReport, wiring: Wiring, live: np.ndarray, readings: RunningMean
    ) -> bool:
        """True if some robot has had no verdict until now, or is shut out."""
        trust, testing = self.trust, self._is_test_round()
        if testing:
            trust.take(self._test.judge(self.report(), theirs, wiring, live), live)
            evidence = self._evidence, theirs.evidence
            trust.accusations.check_by_cell(*evidence, wiring, live, self.deviation)
        trust.vote(theirs, wiring, live, testing)
        self.rounds += 1
        facts = trust.ballots, trust.informed, trust.groups.counts, trust.groups.half
        eventful = update_standings(self.standings, *facts, self.rounds)
        if due := self._is_test_round():
            self._renew_evidence(readings)
        if due or eventful:
            links = self._around.bounds, trust.last_heard
            _measure_deviation(self.deviation, trust.ballots, self.standings, *links, due)
        return eventful

    def _is_test_round(self) -> bool:
        return self.rounds < TEST_PERIOD or self.rounds % TEST_PERIOD == 0

    def _renew_evidence(self, readings: RunningMean) -> None:
        """But for robots on probation, which have too few new readings to be judged on."""
        ballots, views, standings = self.trust.ballots, self._views, self.standings
        before, evidence = ballots.copy(), self._test.evidence(readings, views, ballots)
        period, phase = np.divmod(standings["rounds_distrusted"], standings["probation"])
        for robot in (period % 2).nonzero()[0].tolist():
            span = views.span(robot)
            evidence[span], ballots[robot] = self._evidence[span], before[robot]
            if phase[robot] < TEST_PERIOD:
                readings.forget(span)
                self._test.forget(robot)
        self._evidence = evidence


@compiled
def _measure_deviation(
    deviations: np.ndarray,
    ballots: np.ndarray,
    standings: np.ndarray,
    bounds: np.ndarray,
    heard: np.ndarray,
    due: bool,
) -> None:
    """A robot goes by its own camera if it can, and otherwise by its neighbours' median."""
    for robot, standing in enumerate(standings):
        if not due and standing["age"] != 1:
            continue
        found = 0.0 if standing["distrusted"] else _deviation(ballots[robot])
        if not found:
            theirs = np.array([_deviation(b) for b in heard[bounds[robot] : bounds[robot + 1]]])
            found = backed(theirs, int(np.count_nonzero(theirs)) // 2 + 1) or UNGUESSED
        if standing["age"] > 1:  # a camera that starts to lie seems to have grown very noisy
            found = min(found, GROWTH * deviations[robot])
        deviations[robot] = found


@compilable
def _deviation(ballot: np.void) -> float:
    """Zero for a camera that is in doubt, or has too few readings."""
    if ballot["doubt"] or not ballot["samples"]:
        return 0.0
    variance = max(float(ballot["variance"]), float(ballot["noise"]) / MAX_READINGS)
    return math.sqrt(variance + VARIANCE_FLOOR)
