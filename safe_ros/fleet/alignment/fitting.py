"""From a rough frame to the best one near it, and the evidence for and against that one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.fleet.alignment.bending import NEARBY, REACHES, Bend, closeness
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import CLEARANCE, Outline, along

TOUCHING = 0.1  # metres between faces that agree, once the bend is taken out
MISSING = 0.15  # and from every wall of the other map, at which a face on its floor is a misfit
STRAIGHT = 0.4  # metres: the width of the strip that a straight wall stays in
BEND_POINTS = 2000  # that the bend of a placement is fitted to, to bound its cost
PENALTY = 2.0  # metres of agreement that one of contradiction cancels


class Fit(NamedTuple):
    """Lengths are in metres of wall face."""

    frame: Frame  # of the moving map, in the fixed one
    agreed: float
    contradicted: float  # the faces of either map that lie on the other's open floor
    misfit: float  # the share of the evidence that is against, near misses included
    pinned: float  # the agreed faces that resist the easiest slide or turn
    detail: float  # the agreed faces but for the three longest straight walls
    breadth: float  # metres across the floor between agreed faces; zero for a single wall
    bend: float  # metres RMS by which the agreed faces lie apart in the rigid frame
    shared: np.ndarray  # the agreed points of the moving map, in its own frame

    @property
    def score(self) -> float:
        return self.agreed - PENALTY * self.contradicted


def settled(fixed: Outline, moving: Outline, frame: Frame, max_points: int) -> Frame:
    """Iterative closest points, from points to lines."""
    near = moving.near(fixed, frame, NEARBY, max_points)
    for reach in REACHES:
        places = frame(near.points)
        mine, normals, gaps = fixed.gaps(places, near.normals * frame.turn, reach)
        if len(mine) < 3:
            break
        weights = near.lengths[mine] * closeness(gaps, reach)
        frame = _closing(places[mine], normals, gaps, weights) @ frame
    return frame


def weighed(fixed: Outline, moving: Outline, frame: Frame) -> Fit:
    """Let `moving` bend a little onto `fixed`, and measure what then agrees and what cannot."""
    bend = Bend(moving.points).fit(fixed, moving.near(fixed, frame, NEARBY, BEND_POINTS), frame)
    places, facing = frame(bend(moving.points)), moving.normals * frame.turn
    back = frame.inverse()(fixed.points)
    clearance = np.append(fixed.clearance(places), moving.clearance(back - bend.at(back)))
    lasting = np.append(moving.lasting, fixed.lasting)
    against, missed = (float(lasting[clearance > limit].sum()) for limit in (CLEARANCE, MISSING))
    paired = fixed.gaps(places, facing, REACHES[-1])
    touching = np.abs(paired[2]) < max(TOUCHING, fixed.resolution, moving.resolution)
    mine, normals, gaps = (part[touching] for part in paired)
    if len(mine) < 3:
        return Fit(frame, 0.0, against, 1.0, 0.0, 0.0, 0.0, 0.0, moving.points[:1])

    # The rigid frame that is nearest to the bent one, wherever the walls agree.
    rigid, lengths = frame(moving.points[mine]), moving.lengths[mine]
    gaps += along(places[mine] - rigid, normals)
    correction = _closing(rigid, normals, gaps, lengths)
    gaps -= along(correction(rigid) - rigid, normals)
    middle, agreed = np.average(rigid, weights=lengths), float(lengths.sum())
    return Fit(
        frame=correction @ frame,
        agreed=agreed,
        contradicted=against,
        misfit=missed / (agreed + missed),
        pinned=_pinned(rigid, normals, facing[mine], lengths),
        detail=_detail(places[mine], normals, lengths),
        breadth=float(2 * np.average(along(middle - rigid, normals), weights=lengths)),
        bend=float(np.sqrt(np.average(gaps**2, weights=lengths))),
        shared=moving.points[mine],
    )


def _levers(arms: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(points, 3): how far each face moves along its normal, for a unit of x, of y and of yaw."""
    return np.column_stack([normals.real, normals.imag, along(1j * arms, normals)])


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
    line, point = np.nonzero(along(normals, directions[:, None]) > 0.8)
    band = np.floor(along(places[point] - places[0], directions[line]) / (STRAIGHT / 2)).astype(int)
    keys = (band - band.min()) * len(directions) + line
    # Each point lies in two bands, so that no wall is cut in two along its length.
    keys, point = np.concatenate([keys, keys + len(directions)]), np.tile(point, 2)
    left = lengths.copy()
    for _ in range(3):
        left[point[keys == np.bincount(keys, left[point]).argmax()]] = 0
    return float(left.sum())
