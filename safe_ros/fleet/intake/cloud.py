"""Point clouds, flattened through a band of heights."""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np
from scipy import ndimage

from safe_ros.errors import InputError
from safe_ros.fleet.intake.band import (
    FLOOR_GAP,
    LOW,
    ON_THE_FLOOR,
    STOREY,
    SUNKEN,
    Band,
    shares_below,
)
from safe_ros.fleet.intake.discards import Discards
from safe_ros.fleet.intake.observation import JOINED, UNSEEN, Heights, Observation, Returns
from safe_ros.fleet.intake.occluders import Occluders
from safe_ros.fleet.intake.rays import segments, trace
from safe_ros.fleet.intake.scan import MAX_BEAMS, Fan, observe_fan
from safe_ros.grid.field_map import MAX_COORDINATE, Grid
from safe_ros.grid.window import Window

BEARINGS = 2048  # rays within one of these are drawn as one: 5 cm apart at 16 m
TRIMMED = 6.0  # metres from the sensor, within which its view is trimmed; further rays are sparse
MAST = 1.0  # metres; a sensor of unknown height is taken to be high, so that it clears less
SPREAD = 6  # of those bearings, by which the rays over an obstacle may miss its nearest hit
FLAT = 0.03  # the slope, seen from the sensor, within which a flat cloud keeps to its plane
_DIRECTIONS = np.exp(2j * math.pi * ((np.arange(BEARINGS + 1) + 0.5) / BEARINGS - 0.5))
_FLOATS = {7: "f4", 8: "f8"}  # PointField.FLOAT32 and FLOAT64


def cloud_points(message: Any) -> np.ndarray:
    """The points of a PointCloud2, shape (n, 3). Some may not be finite."""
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
        if shape[0] * shape[1] * max(steps[1], 12) > len(data) or steps[1] < 12:
            raise ValueError
        x, y, z = (
            np.ndarray(shape, order + _FLOATS[field.datatype], data, field.offset, steps)
            for field in (fields[axis] for axis in "xyz")
        )
    except (TypeError, ValueError) as error:
        raise InputError("a point cloud's data is shorter than its size and steps say") from error
    return np.stack([x, y, z]).reshape(3, -1).T  # each axis lies together in memory


def observe_cloud(
    points: np.ndarray,
    pose: np.ndarray,
    grid: Grid,
    max_range: float,
    band: Band,
    viewpoint: np.ndarray | None = None,
    discards: Discards | None = None,
    occluders: Occluders | None = None,
) -> Observation:
    """Points within `band` are obstacles. Those below it are floor, and those above are ignored.

    Rays start at `viewpoint`, or else at `pose`, which is that of the points' frame.
    """
    origin = (pose if viewpoint is None else viewpoint)[:3, 3]
    offsets = _offsets(points, pose, origin)
    if lidar := _as_planar_lidar(offsets, origin, pose[:3, :3], band):
        return observe_fan(*lidar, grid, max_range, band, discards)

    x, y, z = offsets
    near = x * x + y * y + z * z <= max_range**2
    z = z + np.float32(origin[2])
    used = near & (z <= band[1])
    x, y, z = x[used], y[used], z[used]
    floor = z < band[0]
    if discards:
        within, low, sunken = (
            int(np.count_nonzero(mask)) for mask in (near, floor, z < min(band[0], 0) - SUNKEN)
        )
        discards.count(len(near), low, sunken, too_far=len(near) - within, too_high=within - len(z))

    height = float(origin[2])
    if abs(height - (band[0] - FLOOR_GAP)) < ON_THE_FLOOR:
        height += MAST
    places = np.empty(len(x), np.complex64)
    places.real, places.imag = x, y
    lengths, bearings = _polar(places)
    occluders = occluders or Occluders(grid.resolution)
    low_rays = _low_rays(places, lengths, bearings, z, height, band, grid.resolution)
    position = complex(*origin[:2])
    high_rays, faces = _high_rays(lengths, bearings, floor, position, occluders)
    if height < band[0] - STOREY:  # what it takes for floor is the storey below
        low_rays = high_rays = low_rays[:0]
    seen = trace(grid, origin, low_rays, places[~floor], high_rays=high_rays)
    row, col = (grid.to_cells(origin) - seen.window[:2]).astype(int)
    close = Window(row, col, 1, 1).padded(round(TRIMMED / grid.resolution))
    if len(points) > BEARINGS:  # a sparse cloud has lone rays, and would clear nothing
        _trim_edges(seen.readings[(close & Window(0, 0, *seen.window.shape)).within()])
    heights = Heights(max(band[0], -MAX_COORDINATE), min(band[1], MAX_COORDINATE), throughout=True)
    return seen._replace(heights=heights, returns=Returns(position, faces))


def _trim_edges(readings: np.ndarray) -> None:
    """Clear nothing in the outermost cells of the view, or of an obstacle's shadow.

    A ray only touches those. With a mount a few centimetres off, it would eat obstacles away.
    """
    if readings.size:
        square = np.ones((3, 3), np.uint8)
        # Closing bridges the cells that fall between two rays.
        inner = cv2.erode(cv2.dilate(readings, square), square, iterations=2)
        readings *= (inner > UNSEEN) | (readings >= JOINED)


def _offsets(points: np.ndarray, pose: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The real returns as float32 of shape (3, n): from `origin`, along the map's axes."""
    axes, shift = points.T, pose[:3, 3] - origin
    with np.errstate(invalid="ignore", over="ignore"):
        # float32 is twice as fast, but too coarse for a far origin.
        kind = np.float32 if abs(shift).max() < 1e3 else np.float64
        moved = pose[:3, :3].astype(kind) @ axes.astype(kind, copy=False)
        moved += shift.astype(kind)[:, None]
        # Drivers write "no return" as NaN or as (0, 0, 0).
        real = (abs(moved[0]) + abs(moved[1]) + abs(moved[2]) < 1e6) & axes.any(axis=0)
    return (moved if real.all() else moved.compress(real, axis=1)).astype(np.float32, copy=False)


def _as_planar_lidar(
    offsets: np.ndarray, origin: np.ndarray, axes: np.ndarray, band: Band
) -> tuple[Fan, np.ndarray] | None:
    """The beams and pose of a 2-D lidar, if the cloud is no more than its scan.

    The scan lies square to the `axes` of the cloud's frame. Such a cloud is not all floor,
    however low it lies, and clears only at its own height.
    """
    count = offsets.shape[1]
    if not 8 <= count <= MAX_BEAMS:
        return None
    for every in (1 + count // 61, 1):  # a few points tell most clouds apart
        x, y, z = axes.T @ offsets[:, ::every]
        lift, ranges = float(np.median(z)), np.hypot(x, y)
        if (abs(z - lift) > FLAT * ranges + 0.01).any():
            return None
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = axes, origin + lift * axes[:, 2]
    # A plane that misses the sensor is a surface, unless the frame is the robot's or the map's.
    is_surface = abs(lift) > ON_THE_FLOOR and (
        axes[2, 2] < 0.99 or pose[2, 3] < min(band[0], origin[2])
    )
    if is_surface or pose[2, 3] > band[1]:
        return None
    bearings = np.arctan2(y, x)
    order = np.argsort(bearings)
    bearings, ranges = bearings[order], ranges[order]
    # A view of the floor is flat too, but has many ranges at each bearing.
    if np.mean(abs(np.diff(ranges)) > 0.05 * ranges[1:]) > 0.5:
        return None
    return Fan(np.exp(1j * bearings), ranges, float(np.median(np.diff(bearings)))), pose


def _polar(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turns = np.arctan2(places.imag, places.real) * np.float32(BEARINGS / (2 * math.pi))
    return abs(places), (turns + np.float32(BEARINGS / 2)).astype(np.intp)


def _high_rays(
    lengths: np.ndarray,
    bearings: np.ndarray,
    floor: np.ndarray,
    origin: complex,
    occluders: Occluders,
) -> tuple[np.ndarray, np.ndarray]:
    """The longest ray at each bearing up to the first obstacle that it passes over, and those."""
    longest, nearest = np.zeros(BEARINGS + 1, np.float32), np.full(BEARINGS + 1, np.inf, np.float32)
    np.maximum.at(longest, bearings, lengths)
    harmless = floor | (lengths < occluders.own_reach)
    np.minimum.at(nearest, bearings, np.where(harmless, np.float32(np.inf), lengths))
    faces = np.flatnonzero(nearest < np.inf)
    hits = nearest[faces] * _DIRECTIONS[faces]
    earlier_lengths, earlier_bearings = _polar(occluders.around(origin).astype(np.complex64))
    np.minimum.at(nearest, earlier_bearings, earlier_lengths)
    occluders.remember(origin, hits)

    used = np.flatnonzero(longest)
    clear = ndimage.minimum_filter1d(nearest, 2 * SPREAD + 1, mode="wrap")
    return segments(0, np.minimum(longest, clear)[used] * _DIRECTIONS[used]), hits


def _low_rays(
    places: np.ndarray,
    lengths: np.ndarray,
    bearings: np.ndarray,
    z: np.ndarray,
    height: float,
    band: Band,
    cell: float,
) -> np.ndarray:
    """The stretches of rays that could have met a low obstacle."""
    first, last = shares_below(height, z, band[0] + LOW)
    # What is taken for floor may be the foot of a wall.
    starts, ends = first * lengths, last * lengths - np.float32(1.5 * cell) * (z < band[0])
    low = np.flatnonzero(starts < ends)
    if not len(low):
        return segments(0, places[:0])
    # With the bearings laid end to end on one line, stretches that overlap on it are one.
    offsets = bearings[low] * (2.0 * (float(lengths.max()) + cell))
    order = np.argsort(offsets + starts[low])
    low, offsets = low[order], offsets[order]
    far = offsets + ends[low]
    reached = np.maximum.accumulate(far)
    opens = np.flatnonzero(np.append(True, offsets[1:] + starts[low[1:]] > reached[:-1]))
    closes = np.append(opens[1:], len(low)) - 1
    # Each is drawn along the ray that reached furthest, since that one met nothing on the way.
    leaders = low[np.maximum.accumulate(np.arange(len(low)) * (far == reached))[closes]]
    directions = places[leaders] / lengths[leaders]
    return segments(directions * starts[low[opens]], directions * ends[leaders])
