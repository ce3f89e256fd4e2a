"""Another mapper's occupancy grid, resampled onto ours."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.observation import NOTHING, Observation
from safe_ros.fleet.intake.poses import as_matrix, pose_vector
from safe_ros.grid.field_map import OCCUPIED, FieldMap, Grid, check_patch_size, shades_to_field
from safe_ros.grid.resample import resampled
from safe_ros.grid.window import Window

UNSURE = 0.395 * OCCUPIED, 0.605 * OCCUPIED  # Cartographer's 60% is two hits
FRONTIER = 0.25  # metres from the unknown


def from_message(message: Any, frame_pose: np.ndarray | None = None) -> FieldMap:
    """An OccupancyGrid as a map, given the pose of its header's frame."""
    info, cells = message.info, np.asarray(message.data, np.int8)
    if len(cells) != info.height * info.width or not 1e-4 < info.resolution < 1e4:
        raise InputError("an occupancy grid has the wrong data length, or no valid resolution")
    origin = as_matrix(pose_vector(info.origin.position, info.origin.orientation))
    if frame_pose is not None:
        origin = frame_pose @ origin
    place = float(origin[0, 3]), float(origin[1, 3]), math.atan2(origin[1, 0], origin[0, 0])
    resolution = float(f"{info.resolution:.7g}")  # as it was before it became a float32
    field = shades_to_field(cells.reshape(info.height, info.width)[::-1])
    return FieldMap.whole(field, Grid(resolution, place, info.height))


def without_frontier(field: FieldMap) -> FieldMap:
    """Cartographer's values near 50% say next to nothing, at the edge of the known."""
    unsure = (field.values > UNSURE[0]) & (field.values < UNSURE[1])
    if not unsure.any():
        return field
    known = np.pad(~np.isnan(field.values), 1).view(np.uint8)
    depth = cv2.distanceTransform(known, cv2.DIST_C, 3)[1:-1, 1:-1]
    frontier = unsure & (depth <= math.ceil(FRONTIER / field.grid.resolution))
    return field._replace(values=np.where(frontier, np.float32(np.nan), field.values))


def observe_map(source: FieldMap, grid: Grid) -> Observation:
    known = source.window.around(~np.isnan(source.values))
    source = FieldMap(source.values[known.within(source.window)], known, source.grid)  # no copy
    if not source.window.size:
        return NOTHING._replace(replaces=True)
    reach = grid.to_cells(source.corners())
    window = Window.between(*np.floor(reach.min(axis=0) + 1e-6), *np.ceil(reach.max(axis=0) - 1e-6))
    check_patch_size(window)
    values = resampled(source, source.values >= OCCUPIED / 2, window, grid)
    return Observation.of_field(window, values, replaces=True)
