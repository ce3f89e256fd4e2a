"""A robot that moves: its window grows, and each of its cells keeps its own time."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from safe_ros.cameras.mapper import Mapper
from safe_ros.estimation.broadcast import UNKNOWN, Footprint, packings
from safe_ros.estimation.measurement import WindowMeasurement
from safe_ros.estimation.weights import Gains, Weights
from safe_ros.grid.window import NOWHERE, Window, reframed
from safe_ros.sensors.observation import Observation
from safe_ros.trust.agreement import WallTest

TILE = 32  # cells; windows grow, and travel between robots, in squares of this side
OLDEST = 200  # rounds; gains stop decaying here, so that an old map can still be corrected

# Everything that is kept for each cell: its type, and its value in a cell that is new.
LAYERS: dict[str, tuple[type, float]] = {
    "x": (np.float32, np.nan),
    "hops": (np.uint8, UNKNOWN),
    "mean": (np.float32, 0),
    "count": (np.float32, 0),
    "age": (np.uint8, 0),
}


class Reach(NamedTuple):
    """How far a robot's interest extends: a fixed region, or what it has seen plus a margin."""

    region: Window | None
    margin: int
    most_cells: int


class RoamingMapper(Mapper):
    """One robot's map. A reading is forgotten after `memory` rounds, or never if that is zero."""

    def __init__(
        self,
        method: str,
        weights: Weights,
        name: str,
        neighbours: int,
        test: WallTest,
        reach: Reach,
        memory: int = 0,
    ) -> None:
        identity = np.array([zlib.crc32(name.encode())])
        super().__init__(method, weights, [Footprint(NOWHERE, NOWHERE)], identity, neighbours, test)
        self.name = name
        self.reach = reach
        self.cropped = 0  # observations that did not fit within `reach.most_cells`
        self._memory = memory
        self._age = np.empty(0, np.uint8)
        self._idle = np.empty(0, np.float32)
        table = [self.estimator.gains(age) for age in range(OLDEST + 1)]
        self._alphas, _, self._gammas = np.array(table, np.float32).T
        self._move_to(reach.region or NOWHERE, self.window, self.layers())
        self.start_late()

    @property
    def window(self) -> Window:
        return self.footprints[0].interest

    def observe(self, observation: Observation) -> None:
        """Add a measurement to the running means, or put it in place of all earlier ones."""
        self._grow_around(observation.window)
        readings, shared = self.estimator.readings, observation.window & self.window
        if observation.replaces:
            readings.forget(slice(None))
        if shared.size:
            there, here = shared.within(observation.window), shared.within(self.window)
            weights = observation.weights[there]
            readings.add_patch(self.window.shape, here, observation.values[there], weights)
            if self._memory:
                self._idle.reshape(self.window.shape)[here] *= weights == 0

    def layers(self) -> dict[str, np.ndarray]:
        """The flat arrays named in `LAYERS`."""
        state, readings = self.estimator, self.estimator.readings
        arrays = state.x, state.hops, readings.mean, readings.count, self._age
        return dict(zip(LAYERS, arrays, strict=True))

    def restore(self, window: Window, layers: Mapping[str, np.ndarray]) -> None:
        """Take up saved layers. Their readings count at once, as no catching up is needed."""
        self._move_to(self.reach.region or window, window, layers)
        self._muted_rounds = 0

    def _grow_around(self, seen: Window) -> None:
        if self.reach.region or not seen.size:
            return
        wanted = self.window | seen.padded(self.reach.margin).aligned(TILE)
        if wanted.size > self.reach.most_cells:
            wanted = self.window | seen.aligned(TILE)
        if wanted.size > self.reach.most_cells:
            self.cropped += 1
        elif wanted != self.window:
            self._move_to(wanted, self.window, self.layers())

    def _move_to(self, window: Window, old: Window, layers: Mapping[str, np.ndarray]) -> None:
        state, readings = self.estimator, self.estimator.readings
        state.x, state.hops, readings.mean, readings.count, self._age = (
            reframed(layers[name], old, window, fill).ravel() for name, (_, fill) in LAYERS.items()
        )
        if self._memory:
            self._idle = reframed(self._idle, self.window, window, 0).ravel()
        if self.screening:
            evidence = reframed(self.screening.evidence, self.window, window, np.nan)
            self.screening.evidence = evidence.ravel()
        self.footprints = [Footprint(window, window)]
        self.cells, self.views = packings(self.footprints)
        state.H = WindowMeasurement(self.cells, self.views)

    def _advance_clock(self, usable: np.ndarray) -> Gains:
        """A stream's t counts from its first reading, so late cells converge like early ones."""
        if self._memory:
            self._fade(usable)
        self._age *= usable
        beta = self.estimator.gains(self.estimator.round).beta
        gains = Gains(self._alphas.take(self._age), beta, self._gammas.take(self._age))
        self._age += usable & (self._age < OLDEST)
        return gains

    def _fade(self, usable: np.ndarray) -> None:
        """Old readings lose weight, and a robot stops arguing about what it no longer sees."""
        readings = self.estimator.readings
        readings.count *= np.exp(-1 / self._memory)
        self._idle += 1
        stale = self._idle > self._memory
        readings.forget(stale)
        usable &= ~stale
