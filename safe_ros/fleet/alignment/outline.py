"""What alignment uses of a map: the faces of its walls, and the floor that is clearly open."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial import KDTree

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import OCCUPIED, FieldMap, Grid

FINEST = 0.04  # metres; finer maps are coarsened, since detail that small does not repeat
SPACING = 0.15  # metres between points along a wall
SMOOTHING = 0.12  # metres of wall over which its direction is taken
CLEARANCE = 0.25  # metres from its edge, beyond which floor is clearly open
HALO = 0.1  # metres of unknown cells that may lie between a wall and its floor
FIXTURE = 1.5  # metres across, from which a thing is surely no person or chair
FACING = 0.5  # metres that a unit of difference in direction counts for, in finding neighbours


class Faces:
    """Points on the faces of walls. A wall that was seen from both sides has two faces.

    `normals` point to where a face was seen from, and `lengths` are the metres of face that each
    point stands for.
    """

    def __init__(self, points: np.ndarray, normals: np.ndarray, lengths: np.ndarray) -> None:
        self.points, self.normals, self.lengths = points, normals, lengths
        self.length = float(lengths.sum())

    @staticmethod
    def joined(parts: Sequence[Faces]) -> Faces:
        columns = zip(*((part.points, part.normals, part.lengths) for part in parts), strict=True)
        return Faces(*map(np.concatenate, columns))

    def __getitem__(self, some: np.ndarray) -> Faces:
        return Faces(self.points[some], self.normals[some], self.lengths[some])

    def moved(self, frame: Frame) -> Faces:
        return Faces(frame(self.points), self.normals * frame.turn, self.lengths)

    def near(self, fixed: Faces, frame: Frame, reach: float, most: int) -> Faces:
        """A sample of those that `frame` takes to within `reach` of a like face."""
        some = self.sample(5 * most)
        paired = fixed.gaps(frame(some.points), some.normals * frame.turn, reach)[0]
        return some[paired].sample(most)

    def sample(self, most: int) -> Faces:
        """At most so many, which stand for the same length."""
        step = len(self.points) // most + 1
        return Faces(self.points[::step], self.normals[::step], self.lengths[::step] * step)

    def gaps(
        self, points: np.ndarray, normals: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which points have a like face within reach; its normal, and how far along that it is."""
        found = self._tree.query(_with_facing(points, normals), distance_upper_bound=reach)[1]
        paired = np.flatnonzero(found < len(self.points))
        ours = found[paired]
        facing = self.normals[ours]
        return paired, facing, along(self.points[ours] - points[paired], facing)

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(_with_facing(self.points, self.normals))


class Outline(Faces):
    """A map's faces and its open floor, in the map's frame.

    `lasting` is `lengths`, less what may be people and chairs. It tells little that another map
    lacks those, though it tells much that it has them too.
    """

    def __init__(self, field: FieldMap) -> None:
        walls, free, self._grid = _masks(field.cropped())
        self.resolution = cell = self._grid.resolution
        points, normals, lengths, self.lasting = _faces(walls, free, self._grid)
        super().__init__(points, normals, lengths)

        # Far from a lidar, free cells alternate with unknown ones between its beams.
        square = np.ones((_odd(CLEARANCE / cell),) * 2, np.uint8)
        floor = cv2.morphologyEx(free, cv2.MORPH_CLOSE, square, borderValue=(0,)) & (1 - walls)
        inside = cv2.distanceTransform(floor, cv2.DIST_L2, 3)
        self._clearance = cv2.convertScaleAbs(inside * (inside > 1.5), alpha=100 * cell)  # cm
        step = max(1, round(0.2 / cell))
        cells = np.argwhere(self._clearance[::step, ::step] > 100 * CLEARANCE) * step
        self.floor_area = (step * cell) ** 2  # square metres for each point of `floor`

        self.centre, self.radius = 0j, 0.0  # of a circle round all the walls
        if len(self.points):
            mean = self.points.mean()
            (x, y), self.radius = cv2.minEnclosingCircle(_xy(self.points - mean).astype(np.float32))
            self.centre = complex(mean) + complex(x, y)
        floor = _places(cells, self._grid)  # a lattice over the open floor
        self.floor = floor[np.abs(floor - self.centre) < self.radius + CLEARANCE]

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Metres from each point to the edge of this map's floor, or zero if it is not on that."""
        rows, cols = np.floor(self._grid.to_cells(_xy(points))).astype(int).T
        height, width = self._clearance.shape
        inside = (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
        return inside * self._clearance[rows * inside, cols * inside] / 100


def along(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return (vectors * directions.conj()).real


def _masks(field: FieldMap) -> tuple[np.ndarray, np.ndarray, Grid]:
    """Walls and free cells as 0 or 1, with a border, and the grid on which they start at (0, 0)."""
    factor = int(np.ceil(FINEST / field.grid.resolution - 1e-6))
    field = field.on(field.window.padded(2 * factor).aligned(factor))
    walls, free = field.values >= OCCUPIED / 2, field.values < OCCUPIED / 2
    if factor > 1:
        blocks = len(walls) // factor, factor, -1, factor
        walls, free = (mask.reshape(blocks).max(axis=1).max(axis=2) for mask in (walls, free))
        free &= ~walls
    grid = Grid(field.grid.resolution * factor, field.grid.corner(field.window), len(walls))
    return walls.view(np.uint8), free.view(np.uint8), grid


def _faces(
    walls: np.ndarray, free: np.ndarray, grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    cell = grid.resolution
    rows, cols = np.nonzero(_beside(walls, free, cell))
    sigma = max(SMOOTHING / cell, 1.0)
    blurred = cv2.GaussianBlur(walls.astype(np.float32), (0, 0), sigma)
    downhill = (blurred[rows, cols - 1] - blurred[rows, cols + 1]).astype(complex)
    downhill += 1j * (blurred[rows + 1, cols] - blurred[rows - 1, cols])
    # 1 beside a wall of any thickness, and less in a gap or among scattered cells.
    solidity = np.minimum(np.abs(downhill) * sigma * 2.5 / (1 - np.exp(-2 / sigma**2)), 1)
    kept = solidity > 0.1
    normals = downhill[kept] / np.abs(downhill[kept]) * np.exp(1j * grid.origin[2])
    cells = np.column_stack([rows, cols])[kept]
    lengths = cell * solidity[kept]
    points = _places(cells, grid) - normals * cell  # back to the middle of the wall's cell

    quadrant = np.rint(np.angle(normals) / (np.pi / 2)).astype(int) % 4
    block = (cells * min(cell / SPACING, 1)).astype(int)
    keys = (block[:, 0] * walls.shape[1] + block[:, 1]) * 4 + quadrant
    group = np.unique(keys, return_inverse=True)[1]

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)

    total, facing = np.bincount(group, lengths), summed(normals * lengths)
    lasting = np.bincount(group, lengths * _permanence(walls, cell, rows, cols)[kept])
    return summed(points * lengths) / total, facing / np.abs(facing), total, lasting


def _beside(walls: np.ndarray, free: np.ndarray, cell: float) -> np.ndarray:
    """The cells that touch a wall on a side from which it was seen."""
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    beside = cv2.dilate(walls, cross) & free
    # Some mappers shade the cells round a wall, and Nav2 loads those as unknown.
    steps, reached = max(1, round(HALO / cell)), free
    for _ in range(steps):
        reached = cv2.dilate(reached, cross) & (1 - walls)
    faceless = walls & (1 - cv2.dilate(beside, np.ones((3, 3), np.uint8), iterations=2))
    return beside | (cv2.dilate(faceless, cross) & reached)


def _permanence(walls: np.ndarray, cell: float, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Up to 1, by the size of the thing beside each cell. Specks are often people or chairs."""
    joint = _odd(0.25 / cell)
    joined = cv2.dilate(walls, np.ones((joint, joint), np.uint8))
    _, things, boxes, _ = cv2.connectedComponentsWithStats(joined)
    sizes = np.hypot(*(boxes[:, 2:4] - joint).T) * cell
    return np.clip(sizes / FIXTURE, 0.15, 1)[things[rows, cols]]


def _places(cells: np.ndarray, grid: Grid) -> np.ndarray:
    return grid.to_metres(cells + 0.5) @ np.array([1, 1j])


def _xy(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def _with_facing(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag, FACING * normals.real, FACING * normals.imag])


def _odd(cells: float) -> int:
    return max(3, int(cells) | 1)
