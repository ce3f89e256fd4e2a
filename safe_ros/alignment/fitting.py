"""From a rough frame to the best one near it, and the evidence for and against that one."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from safe_ros.alignment.frame import Frame
from safe_ros.alignment.outline import Outline

REACHES = 1.0, 0.8, 0.6, 0.5, 0.4, 0.4  # metres within which faces pair up, step by step
STIFFNESS = 2.5  # metres over which a map is taken to bend as one
LATTICE = 1.0  # metres between the nodes of a bend
TOUCHING = 0.1  # metres between faces that agree, once the bend is taken out
STRAIGHT = 0.4  # metres: the width of the strip that a straight wall stays in
PENALTY = 2.0  # metres of agreement that one of contradiction cancels


class Fit(NamedTuple):
    """Lengths are in metres of wall face."""

    frame: Frame  # of the moving map, in the fixed one
    agreed: float
    contradicted: float  # the faces of either map that lie on the other's open floor
    pinned: float  # the agreed faces that resist the easiest slide or turn
    detail: float  # the agreed faces but for the three longest straight walls
    breadth: float  # metres across the floor between agreed faces; zero for a single wall
    bend: float  # metres RMS by which the agreed faces lie apart in the rigid frame
    shared: np.ndarray  # the agreed points of the moving map, in its own frame

    @property
    def score(self) -> float:
        return self.agreed - PENALTY * self.contradicted

    @property
    def doubt(self) -> float:
        """The share of the evidence that is against."""
        return self.contradicted / max(self.agreed + self.contradicted, 1e-9)


def settled(fixed: Outline, moving: Outline, frame: Frame, max_points: int) -> Frame:
    """Iterative closest points, from points to lines."""
    near = np.flatnonzero(
        fixed.nearest(frame(moving.points), moving.normals * frame.turn, 1.5) >= 0
    )
    near = near[:: len(near) // max_points + 1]
    for reach in REACHES:
        places = frame(moving.points[near])
        mine, theirs = _paired(fixed, places, moving.normals[near] * frame.turn, reach)
        if len(mine) < 3:
            break
        normals = fixed.normals[theirs]
        gaps = _along(fixed.points[theirs] - places[mine], normals)
        weights = moving.lengths[near[mine]] / (1 + (4 * gaps / reach) ** 2)
        frame = _closing(places[mine], normals, gaps, weights) @ frame
    return frame


def weighed(fixed: Outline, moving: Outline, frame: Frame) -> Fit:
    """Let `moving` bend a little onto `fixed`, and measure what then agrees and what cannot."""
    rigid, facing = frame(moving.points), moving.normals * frame.turn
    bend = _Bend(rigid)
    near = np.flatnonzero(fixed.nearest(rigid, facing, 1.5) >= 0)
    for reach in REACHES:
        places = rigid[near] + bend.at(rigid[near])
        mine, theirs = _paired(fixed, places, facing[near], reach)
        normals = fixed.normals[theirs]
        gaps = _along(fixed.points[theirs] - places[mine], normals)
        weights = moving.lengths[near[mine]] / (1 + (4 * gaps / reach) ** 2)
        bend.close(rigid[near[mine]], normals, gaps, weights)

    places = rigid + bend.at(rigid)
    mine, theirs = _paired(fixed, places, facing, REACHES[-1])
    gaps = _along(fixed.points[theirs] - places[mine], fixed.normals[theirs])
    touching = np.abs(gaps) < max(TOUCHING, fixed.resolution, moving.resolution)
    mine, theirs = mine[touching], theirs[touching]
    back = frame.inverse()(fixed.points - bend.at(fixed.points))
    against = (
        moving.lengths[fixed.is_open(places)].sum() + fixed.lengths[moving.is_open(back)].sum()
    )
    if len(mine) < 3:
        return Fit(frame, 0.0, float(against), 0.0, 0.0, 0.0, 0.0, moving.points[:1])

    # The rigid frame that is nearest to the bent one, wherever the walls agree.
    lengths, normals = moving.lengths[mine], fixed.normals[theirs]
    gaps = _along(fixed.points[theirs] - rigid[mine], normals)
    correction = _closing(rigid[mine], normals, gaps, lengths)
    gaps = _along(fixed.points[theirs] - correction(rigid[mine]), normals)
    middle = np.average(rigid[mine], weights=lengths)
    return Fit(
        frame=correction @ frame,
        agreed=float(lengths.sum()),
        contradicted=float(against),
        pinned=_pinned(rigid[mine], normals, facing[mine], lengths),
        detail=_detail(rigid[mine], normals, lengths),
        breadth=float(2 * np.average(_along(middle - rigid[mine], normals), weights=lengths)),
        bend=float(np.sqrt(np.average(gaps**2, weights=lengths))),
        shared=moving.points[mine],
    )


def _paired(
    fixed: Outline, places: np.ndarray, facing: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    theirs = fixed.nearest(places, facing, reach)
    mine = np.flatnonzero(theirs >= 0)
    return mine, theirs[mine]


def _along(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return (vectors * directions.conj()).real


def _levers(arms: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(points, 3): how far each face moves along its normal, for a unit of x, of y and of yaw."""
    return np.column_stack([normals.real, normals.imag, _along(1j * arms, normals)])


def _closing(
    places: np.ndarray, normals: np.ndarray, gaps: np.ndarray, weights: np.ndarray
) -> Frame:
    """The small motion that best closes the gaps. It stays put where they say nothing."""
    pivot = complex(places.mean())
    levers = _levers(places - pivot, normals)
    stiffness = levers.T * weights @ levers + 0.2 * np.eye(3)
    x, y, yaw = np.linalg.solve(stiffness, levers.T @ (weights * gaps))
    return Frame.taking(pivot, pivot + complex(x, y), yaw)


def _pinned(places: np.ndarray, normals: np.ndarray, own: np.ndarray, lengths: np.ndarray) -> float:
    arms = places - np.average(places, weights=lengths)
    arms /= np.sqrt(np.average(np.abs(arms) ** 2, weights=lengths)) + 1e-9
    # One map's normals times the other's, so that the roughness of either pins nothing.
    resistance = _levers(arms, normals).T * lengths @ _levers(arms, own)
    return float(np.linalg.eigvalsh(resistance + resistance.T)[0] / 2)


def _detail(places: np.ndarray, normals: np.ndarray, lengths: np.ndarray) -> float:
    """Any corner or dead end fits many another, so three straight walls say little."""
    directions = np.exp(1j * np.radians(np.arange(0, 360, 2)))
    line, point = np.nonzero(_along(normals, directions[:, None]) > 0.8)
    band = np.floor(_along(places[point] - places[0], directions[line]) / (STRAIGHT / 2)).astype(
        int
    )
    keys = (band - band.min()) * len(directions) + line
    # Each point lies in two bands, so that no wall is cut in two along its length.
    keys, point = np.concatenate([keys, keys + len(directions)]), np.tile(point, 2)
    left = lengths.copy()
    for _ in range(3):
        left[point[keys == np.bincount(keys, left[point]).argmax()]] = 0
    return float(left.sum())


class _Bend:
    """A smooth displacement of the plane, on a lattice over some points."""

    def __init__(self, points: np.ndarray) -> None:
        self._corner = complex(points.real.min(), points.imag.min())
        extent = (points - self._corner) / LATTICE
        self._shifts = np.zeros((int(extent.imag.max()) + 2, int(extent.real.max()) + 2), complex)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self._shifts.flat[self._nodes(points)]

    def close(
        self, points: np.ndarray, normals: np.ndarray, gaps: np.ndarray, weights: np.ndarray
    ) -> None:
        """Move each node by the shift that best closes the gaps around it."""
        nodes, shape = self._nodes(points), self._shifts.shape
        x, y = normals.real, normals.imag

        def around(values: np.ndarray) -> np.ndarray:
            sums = np.bincount(nodes, weights * values, self._shifts.size).astype(np.float32)
            return cv2.GaussianBlur(
                sums.reshape(shape), (0, 0), STIFFNESS / LATTICE, borderType=cv2.BORDER_CONSTANT
            )

        xx, xy, yy, gx, gy = map(around, (x * x, x * y, y * y, x * gaps, y * gaps))
        inertia = 0.02  # about a metre of wall, so that a node stays put along a bare one
        xx, yy = xx + inertia, yy + inertia
        self._shifts += ((yy * gx - xy * gy) + 1j * (xx * gy - xy * gx)) / (xx * yy - xy * xy)

    def _nodes(self, points: np.ndarray) -> np.ndarray:
        rows, cols = self._shifts.shape
        cells = (points - self._corner) / LATTICE + (0.5 + 0.5j)
        row, col = np.clip(cells.imag, 0, rows - 1), np.clip(cells.real, 0, cols - 1)
        return row.astype(int) * cols + col.astype(int)
