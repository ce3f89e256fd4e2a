"""The estimating half of `safe_plus`, for sensors whose every stream reads one cell."""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN
from safe_ros.field.cameras.broadcast import CONFLICT, Broadcast
from safe_ros.field.cameras.fallback import Fallback
from safe_ros.field.cameras.offers import Assignment, Heard, OfferFilter
from safe_ros.field.estimator import Estimator
from safe_ros.field.measurement import WindowMeasurement
from safe_ros.field.weights import Weights
from safe_ros.grid.window import Packing

PROVISIONAL_POLLS = 8  # in which a value that was taken from the neighbours can still be revoked
POLL_PERIOD = 4  # rounds, once first values have stopped coming in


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
        self._filter, self._cells = offer_filter, cells
        self._polls_left = np.zeros_like(self.hops)
        self._usable = b""  # as of the last round

    def listen(self, heard: Heard, usable: np.ndarray, fallback: Fallback | None = None) -> None:
        """One round. A team that hears itself reads this very `x`, so changes come last."""
        before, pull = self.hops, self._scratch()
        self.hops = hops = self._filter.weigh(Broadcast(self.x, before), heard, pull)
        if fallback:
            pull += fallback.believe_neighbours(self.x, hops)
        hops += (hops < ORPHAN).view(np.uint8)
        self.H.mark_sensed(usable, hops)

        assignments = self._poll(heard, before)
        if fallback:
            fallback.start_from_zero(self.x, (before >= CONFLICT) & (hops < CONFLICT))
        if usable.tobytes() != self._usable:
            self._usable = usable.tobytes()
            self._start_from_readings(np.isnan(self.x) & (hops == 0))
        for cells, values, new_hops, provisional in assignments:
            self.x[cells], hops[cells] = values, new_hops
            self._polls_left[cells] = (new_hops < CONFLICT) * PROVISIONAL_POLLS * provisional
        gains = fallback.gains(self.weights, self.round) if fallback else self.gains(self.round)
        self._update(pull, usable, gains)

    def _poll(self, heard: Heard, before: np.ndarray) -> list[Assignment]:
        """Vote on the cells that are unknown, and again on those whose values are still young."""
        hops, offers, due = self.hops, self._filter, self.round % POLL_PERIOD == 0
        polling = offers.polling(due)
        if not np.count_nonzero(polling):
            return []
        assignments = []
        if due and before.max() >= CONFLICT:
            offers.bar_erratic_voters(self.x, before, self._polls_left == 0, heard)
        if self._polls_left.max():
            young = (self._polls_left > 0) & self._cells.spread(polling)
            self._polls_left -= young.view(np.uint8)
            young &= (hops > 0) & (hops < CONFLICT)
            assignments.append(offers.revoked(self.x, heard, young))
        if hops.max() >= CONFLICT:
            wanting = (hops >= CONFLICT) & self._cells.spread(polling)
            hops |= wanting * np.uint8(UNKNOWN)  # a doubt must be renewed
            first = offers.first_values(hops, heard, wanting)
            assignments += [first, offers.lenient_values(hops, heard, first)]
        return assignments

    def _start_from_readings(self, cells: np.ndarray) -> None:
        own = np.zeros_like(self.x)
        self.H.add_transposed(self.readings.mean, to=own)
        np.copyto(self.x, own, where=cells)
