"""Real maps are a little bent. A `Bend` is the smooth displacement that lays one on another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Faces
from safe_ros.grid.field_map import OCCUPIED, FieldMap
from safe_ros.grid.resample import resampled

REACHES = 1.0, 0.8, 0.6, 0.5, 0.4, 0.4  # metres within which faces pair up, step by step
NEARBY = 1.5  # metres from a like face, beyond which one is left out from the start
STIFFNESS = 2.5  # metres over which a map bends as one, so that a wrong one cannot be bent to fit
# A map that is believed then bends more freely, but with too short a reach to draw in furniture.
SOFTNESS, SHORT_REACHES = 1.2, (0.3, 0.3, 0.2, 0.2)
LATTICE = 1.0  # metres between the nodes of a bend
ROW = 256  # points in a row of an image, which may have 32,767
INERTIA = 0.02  # about a metre of wall, so that a node stays put along a bare one


class Bend:
    """Displacements in the map's own frame, on a lattice over its faces. It begins as none."""

    def __init__(self, points: np.ndarray) -> None:
        self._corner = complex(points.real.min(), points.imag.min())
        extent = (points - self._corner) / LATTICE
        self.shifts = np.zeros(
            (int(extent.imag.max()) + 2, int(extent.real.max()) + 2), np.complex64
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points + self.at(points)

    def at(self, points: np.ndarray) -> np.ndarray:
        nodes = (points - self._corner) / LATTICE
        # OpenCV is several times quicker than scipy, but takes only an image of places.
        places = np.zeros((points.size // ROW + 1, ROW), np.complex64)
        places.ravel()[: points.size] = nodes.ravel()
        lattice, image = (a.view(np.float32).reshape(*a.shape, 2) for a in (self.shifts, places))
        shifts = cv2.remap(lattice, image, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return shifts.view(np.complex64).ravel()[: points.size].reshape(points.shape)

    def differs(self, other: Bend | None) -> float:
        """The most metres by which it moves a place otherwise than the other, or than none."""
        rows, cols = self.shifts.shape
        nodes = self._corner + LATTICE * np.add.outer(1j * np.arange(rows), np.arange(cols))
        return float(np.abs(self.shifts - (other.at(nodes) if other else 0)).max())

    def fit(self, fixed: Faces, moving: Faces, frame: Frame, soft: bool = False) -> Bend:
        """Bend `moving` further, towards the faces of `fixed` that are like its own."""
        rows, cols = self.shifts.shape
        cells = (moving.points - self._corner) / LATTICE + (0.5 + 0.5j)
        nodes = cells.imag.astype(int) * cols + cells.real.astype(int)
        stiffness, reaches = (SOFTNESS, SHORT_REACHES) if soft else (STIFFNESS, REACHES)
        for reach in reaches:
            bent = frame(self(moving.points))
            mine, normals, gaps = fixed.gaps(bent, moving.normals * frame.turn, reach)
            weights, normals = moving.lengths[mine] * closeness(gaps, reach), normals / frame.turn
            x, y = normals.real, normals.imag
            terms = x * x, x * y, y * y, x * gaps, y * gaps
            sums = [np.bincount(nodes[mine], weights * term, rows * cols) for term in terms]
            image = np.stack(sums, axis=1).astype(np.float32).reshape(rows, cols, -1)
            image = cv2.GaussianBlur(
                image, (0, 0), stiffness / LATTICE, borderType=cv2.BORDER_CONSTANT
            )
            xx, xy, yy, gx, gy = np.moveaxis(image, 2, 0)
            xx, yy = xx + INERTIA, yy + INERTIA
            self.shifts += ((yy * gx - xy * gy) + 1j * (xx * gy - xy * gx)) / (xx * yy - xy * xy)
        return self

    def redrawn(self, field: FieldMap) -> FieldMap:
        """The map from whose faces this was made, bent."""
        grid = field.grid
        if not (margin := round(self.differs(None) / grid.resolution)):
            return field
        window, walls = field.window.padded(margin), field.values >= OCCUPIED / 2
        return FieldMap(resampled(field, walls, window, grid, bend=self.at), window, grid)


def closeness(gaps: np.ndarray, reach: float) -> np.ndarray:
    """Cauchy weights, so that a thing which only one map has pulls little."""
    return 1 / (1 + (4 * gaps / reach) ** 2)


def bends(maps: Sequence[tuple[Faces, Frame]], limit: float = np.inf) -> Iterator[Bend]:
    """For each map but the first, the bend of up to `limit` metres onto those before it."""
    earlier = [maps[0][0].moved(maps[0][1])]
    for faces, frame in maps[1:]:
        fixed = Faces.joined(earlier)
        bend = Bend(faces.points).fit(fixed, faces, frame).fit(fixed, faces, frame, soft=True)
        bend.shifts /= np.maximum(np.abs(bend.shifts) / limit, 1)
        earlier.append(Faces(bend(faces.points), faces.normals, faces.lengths).moved(frame))
        yield bend
