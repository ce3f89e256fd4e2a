"""Robots that map a grid: an estimator, and the screening that `safe_plus` puts before it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from safe_ros.cameras.agreement import CONTRADICT, AgreementTest, NoiseTest
from safe_ros.cameras.broadcast import Broadcast
from safe_ros.cameras.screening import WARM_UP, Screening
from safe_ros.cameras.wiring import Footprint, Wiring, packings
from safe_ros.estimation.broadcast import FAR, Estimates
from safe_ros.estimation.estimator import Estimator, QuickEstimator
from safe_ros.estimation.measurement import WindowMeasurement
from safe_ros.estimation.weights import Gains, Weights

METHODS = ("safe", "cirfe", "safe_plus")


class Mapper:
    """One robot's estimate of its window, or several robots' laid end to end.

    `identities` are numbers that tell robots apart, and `links` is how many neighbours they
    listen to between them.
    """

    def __init__(
        self,
        method: str,
        weights: Weights,
        footprints: Sequence[Footprint],
        identities: np.ndarray,
        links: int,
        test: AgreementTest,
    ) -> None:
        self.method = method
        self.footprints = list(footprints)
        self.cells, self.views = packings(footprints)
        H = WindowMeasurement(self.cells, self.views)
        self.screening: Screening | None = None
        self._links = links
        self._muted_rounds = 0
        if method == "safe_plus":
            self.estimator: Estimator = QuickEstimator(H, weights, clip=True)
            self.estimator.clear()
            self.screening = Screening(test, identities, links, self.views.total)
        else:
            self.estimator = Estimator(H, weights, clip=method == "safe")

    @property
    def flagged(self) -> np.ndarray:
        """For each robot, whether its sensor is distrusted."""
        return self.screening.distrusted if self.screening else np.zeros(len(self.footprints), bool)

    @property
    def contradicts(self) -> np.ndarray:
        """For each link, whether the sensors at its ends contradict each other."""
        if self.screening:
            return np.asarray(self.screening.trust.verdicts == CONTRADICT)
        return np.zeros(self._links, bool)

    @property
    def rejected(self) -> int:
        """How many readings were too wild to be used."""
        return self.estimator.readings.rejected

    def estimates(self) -> list[np.ndarray]:
        """Each robot's estimate as an image of its interest window, NaN where it has none."""
        flat = self.estimator.estimate()
        return [self.cells.image(flat, robot) for robot in range(len(self.footprints))]

    def broadcast(self) -> Broadcast:
        testimony = self.screening.testimony() if self.screening else None
        return Broadcast(self.estimator.x, self.estimator.hops, testimony)

    def step(self, heard: Broadcast, wiring: Wiring, live: np.ndarray) -> None:
        """One round, from the broadcasts `heard` on the `live` links."""
        estimator, screening = self.estimator, self.screening
        usable = estimator.readings.count > 0
        if screening:
            assert heard.testimony is not None
            screening.step(heard.testimony, wiring, live, estimator.readings, self.views)
            usable = (estimator.readings.count > 0) & self.views.spread(screening.admitted)
        if self._muted_rounds:
            self._muted_rounds -= 1
            usable[:] = False
        estimator.step(
            Estimates(heard.x, heard.hops), wiring.cells, live, usable, self._advance_clock(usable)
        )
        if screening and screening.purging.any():
            estimator.clear((estimator.hops == FAR) & self.cells.spread(screening.purging))

    def start_late(self) -> None:
        """Join a team under way: take the neighbours' map first, and add own readings after."""
        self.estimator.clear()
        self._muted_rounds = WARM_UP

    def _advance_clock(self, usable: np.ndarray) -> Gains:
        return self.estimator.gains(self.estimator.round)


class FixedMapper(Mapper):
    """Robots that stand still, and read every cell of their view in every frame."""

    def __init__(
        self,
        method: str,
        weights: Weights,
        footprints: Sequence[Footprint],
        identities: np.ndarray,
        links: int,
    ) -> None:
        self._noise = NoiseTest(len(footprints))
        super().__init__(method, weights, footprints, identities, links, self._noise)

    def measure(self, frame: np.ndarray) -> None:
        """Take one flat frame of shape (streams,). NaN means that a cell was not seen."""
        shift = self.estimator.readings.add(frame)
        if self.screening:
            self._noise.learn(shift, self.estimator.readings, self.views)
