"""Point clouds, flattened through a band of heights."""

from __future__ import annotations

from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import Grid
from safe_ros.sensors.discards import Discards
from safe_ros.sensors.observation import Heights, Observation
from safe_ros.sensors.poses import transformed
from safe_ros.sensors.rays import segments, trace

LOW = 0.2  # metres above the bottom of the band, within which a ray clears a cell
_FLOATS = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64


def cloud_points(message: Any) -> np.ndarray:
    """The finite points of a PointCloud2, shape (n, 3)."""
    fields = {field.name: field for field in message.fields}
    if not all(axis in fields and fields[axis].datatype in _FLOATS for axis in "xyz"):
        raise InputError("a point cloud needs floating-point fields x, y and z")
    shape = message.height, message.width
    # Some drivers leave row_step at 0, or count it in points.
    steps = max(message.row_step, message.width * message.point_step), message.point_step
    if not shape[0] * shape[1]:
        return np.empty((0, 3))
    data = np.asarray(message.data, np.uint8)
    order = ">" if message.is_bigendian else "<"
    try:
        if shape[0] * shape[1] * max(steps[1], 12) > len(data):
            raise ValueError
        x, y, z = (
            np.ndarray(shape, order + _FLOATS[field.datatype], data, field.offset, steps)
            for field in (fields[axis] for axis in "xyz")
        )
    except (TypeError, ValueError) as error:
        raise InputError("a point cloud's data is shorter than its size and steps say") from error
    with np.errstate(invalid="ignore"):
        points = np.stack([x, y, z], axis=-1).reshape(-1, 3)
        return np.asarray(points[(np.abs(points) < 1e6).all(axis=1)], np.float64)


def observe_cloud(
    points: np.ndarray,
    pose: np.ndarray,
    grid: Grid,
    max_range: float,
    band: tuple[float, float],
    viewpoint: np.ndarray | None = None,
    discards: Discards | None = None,
) -> Observation:
    """Points within `band` are obstacles. Those below it are floor, and those above are ignored."""
    origin = (pose if viewpoint is None else viewpoint)[:3, 3]
    points = transformed(pose, points[points.any(axis=1)])
    near = np.linalg.norm(points - origin, axis=1) <= max_range
    points = points[near]
    if discards:
        z = points[:, 2]
        floor, sunken = int(np.sum(z < band[0])), int(np.sum(z < min(band[0], 0) - 0.2))
        lost = {"too_far": len(near) - len(z), "too_high": int(np.sum(z > band[1]))}
        discards.count(len(near), floor, sunken, **lost)
    points = points[points[:, 2] <= band[1]]
    points = points[np.argsort(points[:, 2])]
    # One ray to the lowest point in each cell is enough, and a depth camera has hundreds.
    cells = np.floor(grid.to_cells(points)).astype(np.int64)
    _, lowest = np.unique((cells[:, 0] << 32) + cells[:, 1], return_index=True)
    ends = points[lowest]
    low = _parts_below(origin, ends, band[0] + LOW)
    seen = trace(grid, low, points[points[:, 2] >= band[0]], high_rays=segments(origin, ends))
    return seen._replace(heights=Heights(*band, throughout=True))


def _parts_below(origin: np.ndarray, ends: np.ndarray, height: float) -> np.ndarray:
    """A ray that passes high over a cell says next to nothing of a low obstacle in it."""
    ends = ends[(ends[:, 2] <= height) | (origin[2] <= height)]
    rise = ends[:, 2] - origin[2]
    share = np.divide(height - origin[2], rise, out=np.ones(len(ends)), where=rise != 0)
    crossing = origin + np.where((share < 0) | (share > 1), 1, share)[:, None] * (ends - origin)
    return segments(origin, crossing) if origin[2] <= height else segments(crossing, ends)
