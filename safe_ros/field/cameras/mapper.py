"""Cameras that map a grid: an estimator, and the screening that `safe_plus` puts before it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from safe_ros.field.broadcast import FAR, UNKNOWN, Estimates
from safe_ros.field.cameras.agreement import CONTRADICT
from safe_ros.field.cameras.broadcast import UNSURE, Broadcast
from safe_ros.field.cameras.fallback import Fallback
from safe_ros.field.cameras.neighbourhoods import Neighbourhoods, Place
from safe_ros.field.cameras.offers import Heard, OfferFilter
from safe_ros.field.cameras.quick_estimator import QuickEstimator
from safe_ros.field.cameras.screening import Screening
from safe_ros.field.cameras.standing import DEBOUNCE, WARM_UP
from safe_ros.field.cameras.wiring import Footprint, Wiring, packings
from safe_ros.field.estimator import Estimator
from safe_ros.field.measurement import WindowMeasurement
from safe_ros.field.weights import Weights


class Mapper:
    """One camera's estimate of its window, or several cameras' laid end to end.

    This is the paper's robot: it uses every reading, and believes every neighbour.
    """

    def __init__(self, estimator: Estimator, footprints: Sequence[Footprint], links: int) -> None:
        self.estimator = estimator
        self.footprints = list(footprints)
        self.cells, self.views = packings(footprints)
        self._links = links
        self._muted_rounds = 0

    @property
    def flagged(self) -> np.ndarray:
        """For each robot, whether it has shut out its own sensor."""
        return np.zeros(len(self.footprints), bool)

    @property
    def unsure(self) -> np.ndarray:
        """For each robot, whether it cannot tell which cameras are the majority."""
        return np.zeros(len(self.footprints), bool)

    @property
    def contradicts(self) -> np.ndarray:
        """For each link, whether the sensors at its ends contradict each other."""
        return np.zeros(self._links, bool)

    @property
    def distrusts(self) -> np.ndarray:
        """For each link, whether the listener takes the speaker for a liar."""
        return np.zeros(self._links, bool)

    def verdicts(self) -> bytes:
        """`flagged` and `distrusts`, in a form that is quick to compare with the last round's."""
        return self.flagged.tobytes() + self.distrusts.tobytes()

    @property
    def round(self) -> int:
        return self.estimator.round

    @property
    def rejected(self) -> int:
        """How many readings were too wild to be used."""
        return self.estimator.readings.rejected

    def estimates(self) -> list[np.ndarray]:
        """Each robot's estimate as an image of its interest window, NaN where it has none."""
        flat = self.estimator.estimate()
        return [self.cells.image(flat, robot) for robot in range(len(self.footprints))]

    def measure(self, frame: np.ndarray) -> None:
        """Take one flat frame of shape (streams,). NaN means that a cell was not seen."""
        self.estimator.readings.add(frame)

    def broadcast(self) -> Broadcast:
        return Broadcast(self.estimator.x, self.estimator.hops)

    def step(self, heard: Broadcast, wiring: Wiring, live: np.ndarray) -> None:
        """One round, from the broadcasts `heard` on the `live` links."""
        estimator = self.estimator
        estimator.step(
            Estimates(heard.x, heard.hops),
            wiring.cells,
            live,
            self._usable(),
            estimator.gains(self.round),
        )

    def leap_to(self, round_: int) -> None:
        """Join a team under way. If much younger, take its map first, and add readings after."""
        if self.round < round_ / 2:
            self.estimator.clear()
            self._muted_rounds = WARM_UP
        self.estimator.round = round_

    def _usable(self) -> np.ndarray:
        usable = self.estimator.readings.count > 0
        if self._muted_rounds:
            self._muted_rounds -= 1
            usable[:] = False
        return usable


class WaryMapper(Mapper):
    """The robot of `safe_plus`: it doubts its own sensor, and its neighbours' word."""

    estimator: QuickEstimator

    def __init__(self, weights: Weights, footprints: Sequence[Footprint], place: Place) -> None:
        cells, views = packings(footprints)
        around = Neighbourhoods(place)
        self._screening = Screening(place, around, views)
        self._filter = OfferFilter(self._screening, around, cells)
        estimator = QuickEstimator(cells, views, weights, self._filter)
        super().__init__(estimator, footprints, len(place.listener))

    @property
    def flagged(self) -> np.ndarray:
        return self._screening.standings["distrusted"]

    @property
    def unsure(self) -> np.ndarray:
        return self._screening.standings["rounds_unsure"] > 0

    @property
    def contradicts(self) -> np.ndarray:
        return self._screening.trust.verdicts == CONTRADICT

    @property
    def distrusts(self) -> np.ndarray:
        return self._filter.distrusts

    def measure(self, frame: np.ndarray) -> None:
        readings = self.estimator.readings
        self._screening.learn(readings.add(frame), readings)

    def broadcast(self) -> Broadcast:
        return Broadcast(self.estimator.x, self.estimator.hops, self._screening.report())

    def step(self, heard: Broadcast, wiring: Wiring, live: np.ndarray) -> None:
        assert heard.report is not None
        estimator, screening = self.estimator, self._screening
        eventful = screening.step(heard.report, wiring, live, estimator.readings)
        standings, trust = screening.standings, screening.trust
        usable = self._usable()
        if np.count_nonzero(standings["admitted"]) < len(standings):
            usable &= self.views.spread(standings["admitted"])
        if screening.rounds < WARM_UP and estimator.hops.min() == heard.hops.min() == UNKNOWN:
            estimator.round += 1
            return
        sure = live & (trust.last_heard["doubt"] < UNSURE)  # or its estimate may hold any lie
        if eventful:
            self._listen_with_events(Heard(heard, wiring, live), sure, usable)
        else:
            estimator.listen(Heard(heard, wiring, sure), usable)
        if np.count_nonzero(trust.ballots["purge"]) and estimator.hops.max() >= FAR:
            estimator.clear((estimator.hops == FAR) & self.cells.spread(trust.ballots["purge"] > 0))

    def _listen_with_events(self, heard: Heard, sure: np.ndarray, usable: np.ndarray) -> None:
        """A robot with no verdict runs plain SAFE or holds no map, and begins afresh after it."""
        estimator, standings = self.estimator, self._screening.standings
        rounds_of_safe, screened = standings["rounds_unsure"] - DEBOUNCE, standings["age"] > 1
        screened |= self._screening.rounds == WARM_UP
        afresh = ~screened & (rounds_of_safe < 0)
        estimator.listen(
            heard._replace(live=sure & screened[heard.wiring.listener]),
            usable & self.views.spread(~afresh),
            Fallback(rounds_of_safe, heard, self.cells, self.views)
            if rounds_of_safe.max() >= 0
            else None,
        )
        # What a camera that is shut out gave its robot has just become one hop old.
        own_lies = (estimator.hops == 1) & self.cells.spread(standings["shut_out"])
        estimator.clear(own_lies | self.cells.spread(afresh))


def new_mapper(
    method: str, weights: Weights, footprints: Sequence[Footprint], place: Place
) -> Mapper:
    if method == "safe_plus":
        return WaryMapper(weights, footprints, place)
    estimator = Estimator(WindowMeasurement(*packings(footprints)), weights, clip=method == "safe")
    return Mapper(estimator, footprints, len(place.listener))
