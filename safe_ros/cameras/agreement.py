"""Do two neighbours' cameras agree?"""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.broadcast import SensorReport
from safe_ros.cameras.wiring import Wiring
from safe_ros.estimation.running_mean import RunningMean
from safe_ros.grid.window import Packing

AGREE, UNDECIDED, CONTRADICT = 1, 0, -1


class NoiseTest:
    """For sensors with independent noise: their means may differ by that noise, and no more."""

    # Thousands of links are tested in every round, so a false alarm must be far rarer than 1e-6.
    SIGMAS = 6.5
    VARIANCE_FLOOR = 1e-4  # rounding, in a sensor that has no noise
    # Enough noise hides any lie. A sensor this many times noisier than its neighbour ...
    UNLIKE = 5  # ... cannot confirm it, or it would join liars to the honest group
    FAULTY = 10  # ... contradicts it

    def __init__(self, robots: int) -> None:
        self.squares = np.zeros(robots)

    def learn(self, shift: np.ndarray, readings: RunningMean, views: Packing) -> None:
        """Add to each robot's noise estimate, from how far a frame moved its means (Welford)."""
        weighted = shift * readings.count
        weighted *= weighted - shift
        self.squares += views.sums(weighted)

    def evidence(self, readings: RunningMean, views: Packing, ballots: np.ndarray) -> np.ndarray:
        """Return the evidence for each stream, and note its variance in `ballots`."""
        seen = readings.count > 0
        streams = views.sums(seen)
        share = views.sums(seen / np.maximum(readings.count, 1)) / np.maximum(streams, 1)
        samples = views.sums(readings.count) - streams
        ballots["noise"] = self.squares / np.maximum(samples, 1)
        ballots["variance"] = ballots["noise"] * share
        ballots["samples"] = samples
        return np.where(seen, readings.mean, np.float32(np.nan))

    def judge(
        self, mine: SensorReport, theirs: SensorReport, wiring: Wiring, live: np.ndarray
    ) -> np.ndarray:
        """Return AGREE, UNDECIDED or CONTRADICT for each link."""
        cells, total, squares = wiring.views.moments(mine.evidence, theirs.evidence, live)
        me, them = mine.ballots[wiring.listener], theirs.ballots[wiring.speaker]
        samples = np.minimum(me["samples"], them["samples"])
        testable = (cells > 0) & (samples > 0)
        cells, samples = np.maximum(cells, 1), np.maximum(samples, 1)

        expected = cells * (me["variance"] + them["variance"] + self.VARIANCE_FLOOR)
        offset = np.abs(total) > self.SIGMAS * np.sqrt(expected)
        scattered = squares > expected * np.exp(self.SIGMAS * np.sqrt(2 / cells + 2 / samples))
        noise = np.array([me["noise"], them["noise"]]) + self.VARIANCE_FLOOR
        ratio = np.sqrt(noise.max(axis=0) / noise.min(axis=0))
        contradict = offset | scattered | (ratio > self.FAULTY)
        return np.where(contradict, CONTRADICT, AGREE * (ratio < self.UNLIKE)) * testable

    def forget(self, robot: int) -> None:
        self.squares[robot] = 0
