"""Point clouds, flattened through a band of heights."""

from __future__ import annotations

from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.estimation.roaming import Observation
from safe_ros.sensors.grid import Grid
from safe_ros.sensors.poses import transformed
from safe_ros.sensors.rays import NO_SEGMENTS, trace

_FLOATS = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64


def cloud_points(message: Any) -> np.ndarray:
    """The finite points of a PointCloud2, shape (n, 3)."""
    fields = {field.name: field for field in message.fields}
    if not all(axis in fields and fields[axis].datatype in _FLOATS for axis in "xyz"):
        raise InputError("a point cloud needs floating-point fields x, y and z")
    shape, steps = (message.height, message.width), (message.row_step, message.point_step)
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
    points: np.ndarray, pose: np.ndarray, grid: Grid, max_range: float, band: tuple[float, float]
) -> Observation:
    """Points within `band` are obstacles. Those below it are floor, and those above are ignored."""
    distances = np.linalg.norm(points, axis=1)
    points = transformed(pose, points[(distances > 0) & (distances <= max_range)])
    points = points[points[:, 2] <= band[1]]
    hit = points[:, 2] >= band[0]
    # One ray to each cell is enough, and a depth camera has hundreds.
    cells = np.floor(grid.to_cells(points)).astype(np.int64)
    _, kept = np.unique((cells[:, 0] << 32) + 2 * cells[:, 1] + hit, return_index=True)
    return trace(grid, pose[:3, 3], points[kept], points[kept[hit[kept]]], NO_SEGMENTS)
