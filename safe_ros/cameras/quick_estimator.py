"""The estimating half of `safe_plus`, for sensors whose every stream reads one cell."""

from __future__ import annotations

import numpy as np

from safe_ros.cameras.broadcast import CONFLICT, Broadcast
from safe_ros.cameras.offers import Assignment, Heard, OfferFilter
from safe_ros.estimation.broadcast import FAR, ORPHAN, UNKNOWN
from safe_ros.estimation.estimator import Estimator
from safe_ros.estimation.measurement import WindowMeasurement
from safe_ros.estimation.weights import Weights
from safe_ros.grid.window import Packing

PROVISIONAL_POLLS = (
    8  # polls in which a value that was taken from the neighbours can still be revoked
)
REVIEW = 4  # rounds; a value whose hops rose in every one of them has lost its sensors


class QuickEstimator(Estimator):
    """SAFE's update with the consensus term clipped too, from a start that is nearly right.

    A cell starts from the robot's own running mean, or else from what its neighbours agree on.
    Once settled, they can only nudge it, for as long as some sensor stands behind its value.
    """

    def __init__(
        self, cells: Packing, views: Packing, weights: Weights, offer_filter: OfferFilter
    ) -> None:
        super().__init__(WindowMeasurement(cells, views), weights, clip=True)
        self.clear()
        self._filter = offer_filter
        self._reviewed = self.hops.copy()
        self._polls_left = np.zeros_like(self.hops)  # polls left
        self._usable = np.zeros(views.total, bool)

    def listen(self, heard: Heard, usable: np.ndarray) -> None:
        """One round. A team that hears itself reads this very `x`, so changes come last."""
        if self.hops.min() == heard.said.hops.min() == UNKNOWN and not usable.any():
            self.round += 1
            return
        before, pull = self.hops, self._scratch()
        self.hops = hops = self._filter.weigh(Broadcast(self.x, before), heard, pull)
        hops += (hops < ORPHAN).view(np.uint8)
        self.H.mark_sensed(usable, hops)

        reviewing = self.round % REVIEW == 0
        assignments = self._review(heard, before) if reviewing else []
        if reviewing or self._filter.starting:
            assignments += self._try(heard) + self._fill(heard)
        if not np.array_equal(usable, self._usable):
            self._usable = usable
            self._start_from_readings((before >= CONFLICT) & (hops == 0))
        for cells, values, new_hops, provisional in assignments:
            self.x[cells], hops[cells] = values, new_hops
            self._polls_left[cells] = (new_hops < CONFLICT) * np.uint8(
                PROVISIONAL_POLLS * provisional
            )
        self._update(pull, usable, self.gains(self.round))

    def _try(self, heard: Heard) -> list[Assignment]:
        if not self._polls_left.max():
            return []
        young = self._polls_left > 0
        self._polls_left -= young.view(np.uint8)
        young &= (self.hops > 0) & (self.hops < CONFLICT)
        return [self._filter.revoked(self.x, heard, young)]

    def _fill(self, heard: Heard) -> list[Assignment]:
        hops = self.hops
        if hops.max() < CONFLICT:
            return []
        hops |= (hops >= CONFLICT) * np.uint8(UNKNOWN)  # a doubt must be renewed
        first = self._filter.first_values(hops, heard)
        return [first, self._filter.lenient_values(hops, heard, first)]

    def _review(self, heard: Heard, before: np.ndarray) -> list[Assignment]:
        hops, earlier = self.hops, self._reviewed
        self._reviewed = hops.copy()
        if hops.max() < REVIEW:
            return []
        known, doubted = hops < CONFLICT, np.flatnonzero((before >= CONFLICT) & (before < UNKNOWN))
        robots = self._filter.troubled(doubted)
        if robots.any():
            self._filter.examine(
                self.x, (before < CONFLICT) & (self._polls_left == 0), heard, robots
            )
        unbacked = known & ((np.maximum(hops, earlier) - earlier >= REVIEW) | (hops >= FAR))
        return [self._filter.new_values(hops, heard, unbacked)] if unbacked.any() else []

    def _start_from_readings(self, cells: np.ndarray) -> None:
        if cells.any():
            own = np.zeros_like(self.x)
            self.H.add_transposed(self.readings.mean, to=own)
            np.copyto(self.x, own, where=cells)
