"""Glass returns only the beams that strike it square on, so all the others would clear it.

On one pass it looks like somebody who walks alongside. It is believed once it is hit again from the
same bearing, after it was seen through from others and never from that one.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from safe_ros.fleet.intake.observation import CROSSED, GRAZED, HIT, Observation, Returns
from safe_ros.grid.field_map import Grid

MAX_RANGE = 5.0  # metres, within which panes are looked for
EDGE = 0.3  # metres by which the beams on either side of a glint go further
FLAT = 0.06  # metres by which a glint's hits differ in depth; a person's or a robot's differ more
WIDEST = math.radians(30)  # of a glint; what is hit from further round is an ordinary obstacle
SQUARE = math.radians(1.5)  # from a pane's normal, within which a beam surely comes back
SAME_PLACE = 0.12  # metres of range
MIN_LENGTH = 0.4  # metres of pane, so that a thin leg which beams often miss is none
MAX_STEP = 0.5  # metres between scans, beyond which their glints do not join up
MAX_CELLS = 4096

GLINTED, SEEN_THROUGH, HIT_AGAIN = range(3)
_CELL = np.dtype([("place", complex), ("normal", complex), ("state", np.uint8)])


class Glass:
    """Places are x + iy, in metres."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._origin = grid, complex(math.inf)
        self._cells = np.zeros(0, _CELL)
        self._panes = np.zeros((0, 2), int)  # rows and columns

    def restored_in(self, seen: Observation) -> Observation:
        """A planar scan, with hits where its beams pass through known panes."""
        if not seen.returns or len(seen.returns.hits) < 2:
            return seen
        if (step := abs(seen.returns.origin - self._origin)) > self._grid.resolution:
            self._origin = seen.returns.origin
            if step < MAX_STEP:
                self._update(seen.returns)
        if len(self._panes):
            cells = self._panes - seen.window[:2]
            at = tuple(cells[((cells >= 0) & (cells < seen.window.shape)).all(axis=1)].T)
            readings = seen.readings[at]
            seen.readings[at] = np.where(
                (readings == GRAZED) | (readings == CROSSED), HIT, readings
            )
        return seen

    def _update(self, returns: Returns) -> None:
        cells, before = self._cells, np.count_nonzero(self._cells["state"] == HIT_AGAIN)
        near = np.flatnonzero(abs(cells["place"] - returns.origin) < MAX_RANGE)
        known, gone = cells["place"][near], near[:0]
        if len(near):
            offsets, state = known - returns.origin, cells["state"][near]
            beyond = _ranges_towards(offsets, returns.hits) - abs(offsets)
            hit, through = abs(beyond) < SAME_PLACE, beyond > EDGE
            slant = abs(np.angle((offsets / cells["normal"][near]) ** 2)) / 2  # from either side
            state[through & (state == GLINTED)] = SEEN_THROUGH
            state[hit & (state == SEEN_THROUGH)] = HIT_AGAIN
            cells["state"][near] = state
            gone = near[
                (through & (slant < SQUARE)) | (hit & (slant > WIDEST)) | (abs(offsets) < EDGE)
            ]
        new = self._glints(returns)
        new = new[~np.isin(new["place"], known)] if len(new) else new
        if len(gone) or len(new):
            cells = np.concatenate([np.delete(cells, gone), new])
            spare = np.argsort(cells["state"] == HIT_AGAIN, kind="stable")[:-MAX_CELLS]
            self._cells = cells = np.delete(cells, spare)
        if len(places := cells["place"][cells["state"] == HIT_AGAIN]) != before:
            self._find_panes(np.column_stack([places.real, places.imag]))

    def _find_panes(self, places: np.ndarray) -> None:
        beside = KDTree(places).query_ball_point(places, MIN_LENGTH, return_length=True)
        long = beside * self._grid.resolution >= MIN_LENGTH
        self._panes = np.floor(self._grid.to_cells(places[long])).astype(int)

    def _glints(self, returns: Returns) -> np.ndarray:
        """The cells of short flat runs of hits that face the sensor, in front of all else."""
        hits, cell = returns.hits, self._grid.resolution
        found: dict[complex, complex] = {}
        steps = np.diff(abs(hits))
        edges = np.flatnonzero(abs(steps) > EDGE)
        first, last = edges[:-1] + 1, edges[1:]
        short = (steps[first - 1] < 0) & (steps[last] > 0) & (abs(hits[first]) < MAX_RANGE)
        short &= (last > first) & (abs(np.angle(hits[last] / hits[first])) < WIDEST)
        for start, end in zip(first[short].tolist(), last[short].tolist(), strict=True):
            normal = np.exp(1j * np.angle(hits[start] + hits[end]))
            if np.ptp((hits[start : end + 1] / normal).real) < FLAT:
                places = np.round((returns.origin + hits[start : end + 1]) / cell - (0.5 + 0.5j))
                found |= dict.fromkeys(((places + 0.5 + 0.5j) * cell).tolist(), normal)
        return np.array([(place, normal, GLINTED) for place, normal in found.items()], _CELL)


def _ranges_towards(offsets: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """The shorter of the two beams on either side of each; NaN where those had no return."""
    bearings = np.angle(hits)
    order = np.argsort(bearings)
    after = np.searchsorted(bearings[order], np.angle(offsets))
    left, right = hits[order[after % len(hits)]], hits[order[after - 1]]
    adjacent = abs(np.angle(left / right)) < 2 * SQUARE
    return np.where(adjacent, np.minimum(abs(left), abs(right)), np.nan)
