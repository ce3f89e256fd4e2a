"""Depth images: millimetres in 16 bits, or metres as floats, along the optical axis."""

from __future__ import annotations

import functools
from typing import Any

import cv2
import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.lens import Lens
from safe_ros.fleet.intake.pixels import METRES_PER_UNIT, pixels_of

MAX_COLUMNS = 400  # a wider image is thinned, since its pixels are far finer than cells
_WHITE = 65535
_MAX_LABELS = 32  # different values in a mask


def depth_points(message: Any, lens: Lens) -> np.ndarray:
    """The points of a depth Image in its optical frame, shape (n, 3)."""
    raw, encoding = pixels_of(message)
    if encoding not in METRES_PER_UNIT:
        raise InputError(f"a depth image must be 16UC1 or 32FC1, not {encoding}")
    depth = raw[..., 0].astype(np.float32) * np.float32(METRES_PER_UNIT[encoding])
    nothing = np.float32(_WHITE * 0.001)  # as some drivers write "no return"
    depth[~((depth > 0) & (depth < nothing - 1e-4))] = nothing

    step = -(-depth.shape[1] // MAX_COLUMNS)
    if step > 1:  # the nearest of each block, so that a thin obstacle is not skipped
        depth = cv2.erode(depth, np.ones((step, step), np.uint8), anchor=(0, 0))[::step, ::step]
    lens = lens.resized((raw.shape[0], raw.shape[1]))
    numbers = tuple(lens.matrix.flat), tuple(lens.distortion)
    right, down = _sight_lines(*numbers, lens.fisheye, lens.shape, step)
    valid = depth < nothing
    depth = depth[valid]
    return np.stack([right[valid] * depth, down[valid] * depth, depth]).T


@functools.lru_cache(maxsize=8)
def _sight_lines(
    matrix: tuple[float, ...],
    distortion: tuple[float, ...],
    fisheye: bool,
    shape: tuple[int, int],
    step: int,
) -> np.ndarray:
    """x / z and y / z at the middle of each block of pixels, shape (2, rows, cols)."""
    lens = Lens(np.reshape(matrix, (3, 3)), np.array(distortion), fisheye, shape)
    v, u = np.mgrid[: shape[0] : step, : shape[1] : step] + (step - 1) / 2
    return np.ascontiguousarray(lens.undistorted(u, v).T, np.float32).reshape(2, *u.shape)


def check_not_depth(image: np.ndarray, encoding: str, occupied: str, threshold: float) -> None:
    """Refuse a `brightness` image that holds distances: it would paint the floor as an obstacle."""
    if encoding not in METRES_PER_UNIT:
        return
    sample = image[:: 1 + len(image) // 64, :: 1 + image.shape[1] // 64]
    values = sample[np.isfinite(sample) & (sample != 0)]
    if not len(values):
        return
    if encoding == "32FC1":
        # Brightness ends at 1. Labels, and grey levels up to 255, are whole numbers.
        whole = (values == np.rint(values)).all() and (occupied == "mask" or values.max() > 50)
        is_depth = not whole and np.mean(values > 1.2) > 0.2 and np.median(values) < 50
    else:
        # Millimetres use only the dark end of the range, and are more varied than labels.
        darkest = 0.3 if occupied == "mask" else min(threshold, 0.3)
        dark = np.mean((values > 100 / _WHITE) & (values < darkest)) > 0.9
        varied = len(np.unique(values)) > _MAX_LABELS
        filled = len(values) > sample.size / 2
        is_depth = dark and (varied or (filled and encoding == "16UC1" and occupied != "mask"))
    if is_depth:
        raise InputError(
            f"this {encoding} image looks like depth, not brightness or a mask, and is not mapped; "
            "use the input `depth` for it"
        )
