"""Do two neighbours' cameras agree?"""

from __future__ import annotations

import math

import numpy as np

from safe_ros.field.cameras.broadcast import SensorReport
from safe_ros.field.cameras.wiring import Wiring
from safe_ros.field.compiled import compiled
from safe_ros.field.running_mean import RunningMean
from safe_ros.grid.window import Packing

AGREE, UNDECIDED, CONTRADICT = 1, 0, -1

# Thousands of links are tested in every round, so a false alarm must be far rarer than 1e-6.
SIGMAS = 6.5
VARIANCE_FLOOR = 1e-4  # rounding, in a sensor that has no noise
# Enough noise hides any lie. A sensor this many times noisier than its neighbour ...
UNLIKE = 5  # ... cannot confirm it, or it would join liars to the honest group
FAULTY = 10  # ... contradicts it


class NoiseTest:
    """For sensors with independent noise: their means may differ by that noise, and no more."""

    def __init__(self, robots: int) -> None:
        self.squares = np.zeros(robots)

    def learn(self, shift: np.ndarray, readings: RunningMean, views: Packing) -> None:
        """Add to each robot's noise estimate, from how far a frame moved its means (Welford)."""
        _add_squares(self.squares, views.starts, views.sizes, shift, readings.count)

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
        moments = wiring.views.moments(mine.evidence, theirs.evidence, live)
        return _verdicts(wiring.listener, wiring.speaker, mine.ballots, theirs.ballots, moments)

    def forget(self, robot: int) -> None:
        self.squares[robot] = 0


@compiled
def _add_squares(
    squares: np.ndarray, starts: np.ndarray, sizes: np.ndarray, shift: np.ndarray, count: np.ndarray
) -> None:
    for robot, start in enumerate(starts):
        moved, n = shift[start:][: sizes[robot]], count[start:][: sizes[robot]]
        squares[robot] += (moved * moved * n * (n - np.float32(1))).sum(dtype=np.float64)


@compiled
def _verdicts(
    listener: np.ndarray,
    speaker: np.ndarray,
    mine: np.ndarray,
    theirs: np.ndarray,
    moments: np.ndarray,
) -> np.ndarray:
    verdicts = np.full(len(listener), UNDECIDED)
    for link, robot in enumerate(listener):
        me, them = mine[robot], theirs[speaker[link]]
        cells, total, squares = moments[0, link], moments[1, link], moments[2, link]
        samples = min(float(me["samples"]), float(them["samples"]))
        if not cells or samples < 1:
            continue
        expected = cells * (float(me["variance"]) + float(them["variance"]) + VARIANCE_FLOOR)
        offset = abs(total) > SIGMAS * math.sqrt(expected)
        scattered = squares > expected * math.exp(SIGMAS * math.sqrt(2 / cells + 2 / samples))
        noises = float(me["noise"]) + VARIANCE_FLOOR, float(them["noise"]) + VARIANCE_FLOOR
        ratio = math.sqrt(max(noises) / min(noises))
        if offset or scattered or ratio > FAULTY:
            verdicts[link] = CONTRADICT
        elif ratio < UNLIKE:
            verdicts[link] = AGREE
    return verdicts
