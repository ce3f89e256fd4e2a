"""Does one scan fit another, or the layers of a map? Counted in metres of wall."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence

import numpy as np

from safe_ros.fleet.intake.observation import Returns
from safe_ros.fleet.layers.layer import DEEP, FAINT, NEAR, SEEN, WALL, Layer
from safe_ros.fleet.trust.walls import STEP
from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import TILE, Key, keys_in
from safe_ros.grid.window import Window

BEARINGS = 180  # twice as coarse as a sparse lidar's beams, so that each has one
MAX_RANGE = 15.0  # metres; further off, a degree of heading is enough to misplace a wall
# A misfit has so much of its wall denied, and half of each puts a scan in doubt. Clean scans of
# real buildings have under a quarter denied, and a moved pallet is under 4 m.
MISFIT_SHARE, MISFIT_LENGTH = 0.4, 4.0
MIN_PIERCED = 1.0  # metres of that; new obstacles explain any scan that sees through no known wall
# The share of a scan's walls that must be in a map, and with which nothing else is looked at.
FITTING_SHARE, SURE_SHARE = 0.75, 0.9  # among clutter, a slip matches over half by chance
OVERLAP = 0.5  # that must be in the scan before, which has seen less than a map
ON_A_WALL = 0.1  # metres, within which a well-placed hit lies

Voters = Sequence[Sequence[Layer]]  # the layers of each robot


class Fit(enum.IntEnum):
    FITS = 0
    UNKNOWN = 1  # too little of its ground is known
    DOUBTFUL = 2
    MISFITS = 3


class View:
    """What a scan has seen, as a range for each bearing. Places are x + iy.

    It sees through a place if its beams pass `margin` metres beyond that, and on either side.
    It has `jumped` if its pose moved much further from the last scan's than is usual.
    """

    def __init__(self, returns: Returns, margin: float, jumped: bool = False) -> None:
        self.jumped = jumped
        hits = returns.hits[:: 1 + len(returns.hits) // (4 * BEARINGS)]
        self.origin, self.margin, lengths = returns.origin, margin, abs(hits)
        self.hits = _one_for_each_step(returns.origin + hits[lengths < MAX_RANGE])
        self._ranges = np.full(BEARINGS, np.inf)
        np.minimum.at(self._ranges, _bins(np.angle(hits)), lengths)
        self._ranges[np.isinf(self._ranges)] = 0

    def sees_through(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.origin
        lengths, bearings = np.maximum(abs(offsets), self.margin), np.angle(offsets)
        aside = np.arctan(self.margin / lengths)
        beams = self._ranges[_bins(np.array([bearings - aside, bearings, bearings + aside]))]
        return lengths < np.minimum(beams.min(axis=0) - self.margin, MAX_RANGE)

    def has_in_sight(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.origin
        return abs(offsets) < self._ranges[_bins(np.angle(offsets))] + self.margin


def fit_to_scan(view: View, earlier: View) -> Fit:
    """A sensor that has hardly moved needs no overlap: it has turned, or passed a door."""
    invented, pierced = earlier.sees_through(view.hits), view.sees_through(earlier.hits)
    matched = _length(earlier.has_in_sight(view.hits) & ~invented)
    fit = _denial(matched, _length(invented), _length(pierced), view.jumped)
    near = abs(view.origin - earlier.origin) < view.margin
    follows = near or matched >= OVERLAP * STEP * len(view.hits)
    if fit != Fit.UNKNOWN:
        return fit
    return Fit.DOUBTFUL if view.jumped else Fit.FITS if follows else fit


def fit_to_layers(view: View, voters: Voters, votes: int, grid: Grid) -> Fit:
    """Any robot's wall matches a hit, but it takes `votes` robots to deny one."""
    if not voters or not len(view.hits):
        return Fit.UNKNOWN
    cells = _cells(view.hits, grid)
    labels = _labels_at(voters, cells)
    known = (labels & NEAR).any(axis=0)
    matched = _length(known)
    share = known.mean() * (matched >= MISFIT_LENGTH / 2)
    if share >= SURE_SHARE:
        return Fit.FITS
    floor = (labels & DEEP).any(axis=0) & (np.count_nonzero(labels & SEEN, axis=0) >= votes)
    cells = np.vstack([cells, _cells(np.array([view.origin]), grid)])
    walls = _walls_in(Window.between(*cells.min(axis=0), *cells.max(axis=0) + 1), voters, votes)
    walls = grid.to_metres(walls + 0.5) @ (1, 1j)
    pierced = STEP * len(_one_for_each_step(walls[view.sees_through(walls)]))
    fit = _denial(matched, _length(floor & ~known), pierced, view.jumped)
    return Fit.FITS if fit == Fit.UNKNOWN and share >= FITTING_SHARE else fit


def stands_on_floor(view: View, voters: Voters, grid: Grid) -> bool:
    """Whether nearly all its walls are where the layers have open floor, as in another room."""
    labels = np.bitwise_or.reduce(_labels_at(voters, _cells(view.hits, grid)))
    invented = labels & (DEEP | NEAR) == DEEP
    return _length(invented) >= 2 * MISFIT_LENGTH and invented.mean() >= FITTING_SHARE


def share_beside_walls(view: View, voters: Voters, grid: Grid) -> float:
    """Of a scan's hits near known walls, those that just miss them, as a small slip leaves them."""
    cells, reach = _cells(view.hits, grid), max(1, round(ON_A_WALL / grid.resolution))
    around = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    labels = _labels_at(voters, (cells + around[:, None]).reshape(-1, 2))
    labels = np.bitwise_or.reduce(labels).reshape(len(around), len(cells))
    near, on_wall = labels[len(around) // 2] & NEAR != 0, (labels & WALL).any(axis=0)
    return _length(near & ~on_wall) / max(_length(near), MISFIT_LENGTH)


def _denial(matched: float, invented: float, pierced: float, jumped: bool) -> Fit:
    denied = invented + pierced
    share = denied / max(matched + denied, STEP)
    if jumped and denied >= MIN_PIERCED and share >= MISFIT_SHARE / 2:
        return Fit.MISFITS  # no change of the world comes with a jump of the pose
    excess = min(denied / MISFIT_LENGTH, share / MISFIT_SHARE, pierced / MIN_PIERCED)
    return Fit.MISFITS if excess >= 1 else Fit.DOUBTFUL if excess >= 0.5 else Fit.UNKNOWN


def _walls_in(window: Window, voters: Voters, votes: int) -> np.ndarray:
    """The row and column of each firm wall that so many robots have, give or take their poses."""
    keys = keys_in(window)
    labels = _labels(voters, keys).reshape(len(voters), -1)
    walls = np.flatnonzero((labels & (WALL | FAINT) == WALL).any(axis=0))
    walls = walls[np.count_nonzero(labels[:, walls] & NEAR, axis=0) >= votes]
    tile, row, col = np.unravel_index(walls, (len(keys), TILE, TILE))
    return np.array(keys)[tile] * TILE + np.column_stack([row, col])


def _cells(points: np.ndarray, grid: Grid) -> np.ndarray:
    return np.floor(grid.to_cells(points.view(float).reshape(-1, 2))).astype(int)


def _labels_at(voters: Voters, cells: np.ndarray) -> np.ndarray:
    _, first, index = np.unique(cells // TILE @ (2**32, 1), return_index=True, return_inverse=True)
    keys = [(row, col) for row, col in (cells[first] // TILE).tolist()]
    return _labels(voters, keys)[:, index, cells[:, 0] % TILE, cells[:, 1] % TILE]


def _labels(voters: Voters, keys: Sequence[Key]) -> np.ndarray:
    labels = np.zeros((len(voters), len(keys), TILE, TILE), np.uint8)
    for row, layers in zip(labels, voters, strict=True):
        for layer in layers:
            if not layer.keys.isdisjoint(keys):
                row |= layer.labels(keys)
    return labels


def _bins(bearings: np.ndarray) -> np.ndarray:
    return (bearings * (BEARINGS / (2 * math.pi)) + BEARINGS).astype(int) % BEARINGS


def _one_for_each_step(points: np.ndarray) -> np.ndarray:
    squares = np.round(points / STEP)
    return points[np.unique(squares.real * 2**20 + squares.imag, return_index=True)[1]]


def _length(marks: np.ndarray) -> float:
    return STEP * int(np.count_nonzero(marks))
