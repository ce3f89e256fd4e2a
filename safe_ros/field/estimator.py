"""SAFE and CIRFE: the state that the update rule acts on, and one round of it."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN, Estimates
from safe_ros.field.measurement import DirectMeasurement, Measurement
from safe_ros.field.overlaps import Overlaps
from safe_ros.field.running_mean import RunningMean
from safe_ros.field.update import saturated_update
from safe_ros.field.weights import Gains, Weights, gains_at


class Estimator:
    """The estimate of one robot, or of several robots laid end to end.

    Several robots have a block-diagonal `H` and still meet only through `step`'s `heard`, so a
    whole team in one `Estimator` computes just what its robots would compute apart.
    """

    def __init__(
        self, H: Measurement, weights: Weights, clip: bool, dtype: type = np.float32
    ) -> None:
        self.H = H
        self.weights = weights
        self.clip = clip
        self.round = 0
        self.x: np.ndarray = np.zeros(H.shape[1], dtype)
        self.hops = np.full(H.shape[1], UNKNOWN, np.uint8)
        self.readings = RunningMean(H.shape[0], dtype)
        self._spare: np.ndarray = np.empty(0, dtype)

    def estimate(self) -> np.ndarray:
        """`x`, with NaN for the cells of which no sensor has said anything."""
        return np.where(self.hops == UNKNOWN, np.nan, self.x).astype(self.x.dtype, copy=False)

    def gains(self, t: int) -> Gains:
        gains = gains_at(self.weights, t)
        return gains if self.clip else gains._replace(gamma=math.inf)

    def step(
        self, heard: Estimates, shared: Overlaps, live: np.ndarray, usable: np.ndarray, gains: Gains
    ) -> None:
        """One round, from the neighbours' broadcasts on the `live` links."""
        disagreement = self._scratch()
        shared.disagreement(self.x, heard.x, live, disagreement)
        if self.hops.max(initial=0) == UNKNOWN:
            self._count_hops(heard, shared, live, usable)
            self._fill_from_neighbours(heard, shared, live)
            self.x[self._blank()] = 0
        self._update(disagreement, usable, gains)

    def clear(self, cells: slice | np.ndarray = slice(None)) -> None:
        """Hold no opinion of `cells`. Unlike a zero, that pulls no neighbour anywhere."""
        self.x[cells] = np.nan
        self.hops[cells] = UNKNOWN

    def _scratch(self) -> np.ndarray:
        """Kept between rounds, because a large new array must be paged in again each time."""
        if self._spare.shape != self.x.shape:
            self._spare = np.empty_like(self.x)
        return self._spare

    def _update(self, disagreement: np.ndarray, usable: np.ndarray, gains: Gains) -> None:
        saturated_update(self.x, disagreement, self.H, self.readings.mean, usable, gains)
        self.round += 1

    def _count_hops(
        self, heard: Estimates, shared: Overlaps, live: np.ndarray, usable: np.ndarray
    ) -> None:
        hops = shared.minimum(self.hops, heard.hops, live)
        hops += (hops < ORPHAN).view(np.uint8)
        self.H.mark_sensed(usable, hops)
        self.hops = hops

    def _blank(self) -> np.ndarray:
        """The cells that some trusted sensor sees, but of which there is no estimate yet."""
        return np.isnan(self.x) & (self.hops != UNKNOWN)

    def _fill_from_neighbours(self, heard: Estimates, shared: Overlaps, live: np.ndarray) -> None:
        """Start each blank cell midway between the neighbours' lowest and highest estimates."""
        blank = self._blank()
        if blank.any():
            lowest = shared.minimum(self.x, heard.x, live)[blank]
            highest = -shared.minimum(self.x, -heard.x, live)[blank]
            self.x[blank] = (lowest + highest) / 2


def step_on_shared_cells(
    x: np.ndarray, heard: Iterable[np.ndarray], mean: np.ndarray, usable: np.ndarray, gains: Gains
) -> np.ndarray:
    """`Estimator.step` for a moving robot, which reads cells directly and has no fixed overlaps.

    All arrays have one shape, and an estimate is NaN where there is none. Returns the new `x`.
    """
    disagreement = np.zeros_like(x)
    lowest, highest = np.full((2, *x.shape), np.nan, x.dtype)
    for theirs in heard:
        disagreement += np.nan_to_num(x - theirs)
        lowest, highest = np.fmin(lowest, theirs), np.fmax(highest, theirs)
    x = np.where(np.isnan(x), (lowest + highest) / 2, x)
    x[np.isnan(x) & usable] = 0
    H = DirectMeasurement(x.size)
    saturated_update(x.reshape(-1), disagreement.ravel(), H, mean.ravel(), usable.ravel(), gains)
    return x
