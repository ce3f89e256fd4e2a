"""Plain SAFE within a round of `safe_plus`, for the robots that cannot tell who lies."""

from __future__ import annotations

import numpy as np

from safe_ros.field.cameras.offers import Heard
from safe_ros.field.weights import Gains, Weights, gains_at
from safe_ros.grid.window import Packing


class Fallback:
    """`rounds` counts those for which each robot has run SAFE, and is negative for the others."""

    def __init__(self, rounds: np.ndarray, heard: Heard, cells: Packing, views: Packing) -> None:
        self._rounds, self._heard, self._cells, self._views = rounds, heard, cells, views

    def believe_neighbours(self, x: np.ndarray, hops: np.ndarray) -> np.ndarray:
        """Lower `hops` to theirs, and return the consensus term, which is not clipped."""
        said, wiring, live = self._heard
        live, disagreement = live & (self._rounds >= 0)[wiring.listener], np.empty_like(x)
        wiring.cells.lower(hops, said.hops, live)
        # A copy, as the other end of a link need not believe this one.
        wiring.cells.disagreement(x, said.x.copy(), live, disagreement)
        return disagreement

    def start_from_zero(self, x: np.ndarray, new_cells: np.ndarray) -> None:
        """A reading may be a lie, so it may move them only as far as SAFE's clipping lets it."""
        x[new_cells & self._cells.spread(self._rounds >= 0)] = 0

    def gains(self, weights: Weights, team_round: int) -> Gains:
        """For each stream. SAFE needs its early, large steps to get from zero to the field."""
        rounds = np.where(self._rounds >= 0, self._rounds, team_round)
        alpha, _, gamma = np.array([gains_at(weights, t) for t in rounds.tolist()], np.float32).T
        beta = gains_at(weights, team_round).beta
        return Gains(self._views.spread(alpha), beta, self._views.spread(gamma))
