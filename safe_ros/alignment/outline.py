"""What alignment uses of a map: the faces of its walls, and the floor that is clearly open."""

from __future__ import annotations

import cv2
import numpy as np
from scipy.spatial import KDTree

from safe_ros.grid.field_map import OCCUPIED, FieldMap, Grid

FINEST = 0.04  # metres; finer maps are coarsened, since detail that small does not repeat
SPACING = 0.15  # metres between points along a wall
SMOOTHING = 0.12  # metres of wall over which its direction is taken
CLEARANCE = 0.25  # metres from every wall, beyond which floor is clearly open
HALO = 0.1  # metres of unknown cells that may lie between a wall and its floor
FIXTURE = 1.5  # metres across, from which a thing counts in full
FACING = 0.5  # metres that a unit of difference in direction counts for, in finding neighbours


class Outline:
    """Points on the faces of a map's walls, in the map's frame.

    A wall that was seen from both sides has two faces. `normals` point to where a face was seen
    from, and `lengths` are the metres of face that each point stands for.
    """

    def __init__(self, field: FieldMap) -> None:
        walls, free, self._grid = _masks(field.cropped())
        cell = self._grid.resolution
        self.resolution = cell
        self.points, self.normals, self.lengths = _faces(walls, free, self._grid)
        self.length = float(self.lengths.sum())

        # Far from a lidar, free cells alternate with unknown ones between its beams.
        mostly_free = cv2.blur(free * np.uint8(255), (_odd(2 * CLEARANCE / cell),) * 2) > 127
        from_walls = cv2.distanceTransform(np.uint8(1) - walls, cv2.DIST_L2, 3)
        self._open = mostly_free & (from_walls > max(CLEARANCE / cell, 1.5))
        step = max(1, round(0.2 / cell))
        cells = np.argwhere(self._open[::step, ::step]) * step
        self.floor = _places(cells, self._grid)  # a lattice over the open floor
        self.floor_area = (step * cell) ** 2  # square metres for each of its points

        self.centre, self.radius = 0j, 0.0  # of a circle round all the walls
        if len(self.points):
            mean = self.points.mean()
            (x, y), self.radius = cv2.minEnclosingCircle(_xy(self.points - mean).astype(np.float32))
            self.centre = complex(mean) + complex(x, y)
        self._tree = KDTree(_with_facing(self.points, self.normals))

    def nearest(self, points: np.ndarray, normals: np.ndarray, reach: float) -> np.ndarray:
        """For each point, the nearest of ours that faces much the same way, or else -1."""
        found = self._tree.query(_with_facing(points, normals), distance_upper_bound=reach)[1]
        return np.where(found < len(self.points), found, -1)

    def is_open(self, points: np.ndarray) -> np.ndarray:
        """Whether this map says that there is clearly no wall at each point."""
        rows, cols = np.floor(self._grid.to_cells(_xy(points))).astype(int).T
        height, width = self._open.shape
        inside = (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
        return inside & self._open[rows * inside, cols * inside]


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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    lengths = cell * (solidity * _permanence(walls, cell, rows, cols))[kept]
    points = _places(cells, grid) - normals * cell  # back to the middle of the wall's cell

    quadrant = np.rint(np.angle(normals) / (np.pi / 2)).astype(int) % 4
    block = (cells * min(cell / SPACING, 1)).astype(int)
    keys = (block[:, 0] * walls.shape[1] + block[:, 1]) * 4 + quadrant
    group = np.unique(keys, return_inverse=True)[1]

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)

    total, facing = np.bincount(group, lengths), summed(normals * lengths)
    return summed(points * lengths) / total, facing / np.abs(facing), total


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
