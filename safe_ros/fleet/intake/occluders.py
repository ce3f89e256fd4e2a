"""Low obstacles close to a 3-D sensor, which its rays pass over once they are under its view."""

from __future__ import annotations

import numpy as np

REMEMBERED = 4.0  # metres from the sensor; further off, it sees what it looks over


class Occluders:
    """Places are complex, in metres. What lies within `own_reach` may be the robot itself."""

    def __init__(self, cell: float) -> None:
        self.own_reach = 0.0
        self._cell, self._cells = cell, np.empty(0, complex)

    def around(self, origin: complex) -> np.ndarray:
        """From `origin`: points across each cell, so that no ray slips between."""
        places = self._cells * self._cell - origin
        near = abs(places) < REMEMBERED
        self._cells, places = self._cells[near], places[near]
        places = places[abs(places) > max(self.own_reach, self._cell)]
        across = 1j * self._cell * places / abs(places)
        return (places + np.linspace(-0.5, 0.5, 5)[:, None] * across).ravel()

    def remember(self, origin: complex, hits: np.ndarray) -> None:
        cells = np.round((origin + hits[abs(hits) < REMEMBERED].astype(complex)) / self._cell)
        self._cells = np.union1d(self._cells, cells[cells != np.roll(cells, 1)])
