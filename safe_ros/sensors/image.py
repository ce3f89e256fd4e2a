"""Camera images, projected onto the ground plane z = 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import cv2
import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import OCCUPIED, Grid, check_patch_size
from safe_ros.grid.window import Window
from safe_ros.sensors.observation import NOTHING, Heights, Observation

_RGB, _BGR = (0.299, 0.587, 0.114), (0.114, 0.587, 0.299)
# The type of a channel, and each channel's share of the brightness.
_ENCODINGS: dict[str, tuple[str, tuple[float, ...]]] = {
    "mono8": ("u1", (1,)),
    "8UC1": ("u1", (1,)),
    "mono16": ("u2", (1,)),
    "16UC1": ("u2", (1,)),
    "32FC1": ("f4", (1,)),
    "rgb8": ("u1", _RGB),
    "bgr8": ("u1", _BGR),
    "rgba8": ("u1", (*_RGB, 0)),
    "bgra8": ("u1", (*_BGR, 0)),
}


def pixels_of(message: Any) -> np.ndarray:
    """A view of an Image's data, shape (rows, cols, channels)."""
    if message.encoding not in _ENCODINGS:
        raise InputError(f"the image encoding must be one of {', '.join(_ENCODINGS)}")
    code, shares = _ENCODINGS[message.encoding]
    kind = np.dtype((">" if message.is_bigendian else "<") + code)
    pixel = kind.itemsize * len(shares)
    data = np.asarray(message.data, np.uint8)
    if not (
        0 < message.width * pixel <= message.step and 0 < message.height * message.step <= len(data)
    ):
        raise InputError("an image's data does not match its height, width and step")
    shape = message.height, message.width, len(shares)
    return np.ndarray(shape, kind, data, 0, (message.step, pixel, kind.itemsize))


def brightness(message: Any) -> np.ndarray:
    """An Image as one float32 channel. Integer pixels are scaled to run from 0 to 1."""
    pixels = pixels_of(message)
    code, shares = _ENCODINGS[message.encoding]
    if code == "f4":
        return pixels[..., 0].astype(np.float32)
    return pixels @ (np.array(shares) / np.iinfo(code).max).astype(np.float32)


def obstacle_pixels(image: np.ndarray, occupied: str, threshold: float) -> np.ndarray:
    """0 or 255 for each pixel, and NaN where the image is not finite."""
    is_obstacle = {"dark": image < threshold, "bright": image >= threshold, "mask": image != 0}
    return np.where(np.isfinite(image), is_obstacle[occupied] * OCCUPIED, np.nan).astype(np.float32)


class Lens(NamedTuple):
    """A camera's calibration, for images of `shape` (rows, cols)."""

    matrix: np.ndarray
    distortion: np.ndarray
    fisheye: bool
    shape: tuple[int, int]

    @classmethod
    def from_message(cls, info: Any) -> Lens:
        matrix, distortion = np.array(info.k, float).reshape(3, 3), np.array(info.d, float)
        if not (np.abs([*matrix.flat, *distortion]).max() < 1e7 and matrix.diagonal().min() > 1e-3):
            raise InputError("camera_info has no valid calibration")
        fisheye = info.distortion_model in ("equidistant", "fisheye")
        terms = 4 if fisheye else 14
        known = fisheye or info.distortion_model in ("plumb_bob", "rational_polynomial")
        if distortion.any() and not (known and len(distortion) <= terms):
            raise InputError("the distortion must be plumb_bob, rational_polynomial or equidistant")
        distortion = np.append(distortion, np.zeros(terms))[:terms]
        matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
        shape = info.roi.height or info.height, info.roi.width or info.width
        return cls(matrix, distortion, fisheye, shape)

    def resized(self, shape: tuple[int, int]) -> Lens:
        """The same lens, for a binned or scaled image."""
        scale = np.array([new / (old or new) for new, old in zip(shape, self.shape, strict=True)])[
            ::-1
        ]
        matrix = self.matrix.copy()
        matrix[:2] *= scale[:, None]
        matrix[:2, 2] += (scale - 1) / 2
        return self._replace(matrix=matrix, shape=shape)

    def undistorted(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """x / z and y / z of the direction through each pixel, shape (n, 2)."""
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        pixels = np.stack([u.ravel(), v.ravel()], axis=-1)[:, None]
        return undistort(pixels, self.matrix, self.distortion).reshape(-1, 2)

    def sight_lines(self) -> np.ndarray:
        """Directions (x, y, 1) through a lattice of pixels that takes in the image's edge."""
        v, u = np.meshgrid(*(np.linspace(-0.5, side - 0.5, 33) for side in self.shape))
        flat = self.undistorted(u, v)
        flat = flat[(np.abs(flat) < 1e3).all(axis=1)]
        return np.column_stack([flat, np.ones(len(flat))])


def observe_image(
    field: np.ndarray, lens: Lens, pose: np.ndarray, grid: Grid, max_range: float
) -> Observation:
    """`pose` is that of the optical frame: z forwards, x to the right and y down."""
    lens = lens.resized((field.shape[0], field.shape[1]))
    lines = lens.sight_lines()
    if pose[2, 3] < 1e-3:
        raise InputError("the camera must be above the ground; check its pose or mount")
    window = _footprint(lines, pose, grid, max_range)
    if not window.size:
        return NOTHING
    check_patch_size(window)

    # A homography takes (col, row, 1) in the window to the camera's frame.
    first, right, down = grid.to_metres(np.array(window[:2]) + [[0.5, 0.5], [0.5, 1.5], [1.5, 0.5]])
    on_ground = np.vstack([np.column_stack([right - first, down - first, first]), np.zeros(3)])
    on_ground[:, 2] -= pose[:3, 3]
    to_camera = pose[:3, :3].T @ on_ground
    make_maps = cv2.fisheye.initUndistortRectifyMap if lens.fisheye else cv2.initUndistortRectifyMap
    from_camera, size = np.linalg.inv(to_camera), (window.cols, window.rows)
    u, v = make_maps(lens.matrix, lens.distortion, from_camera, np.eye(3), size, cv2.CV_32FC1)

    cols, rows = np.arange(window.cols), np.arange(window.rows)[:, None]
    x, y, z = (a * cols + b * rows + c for a, b, c in to_camera)
    # Past the image's edge a distortion polynomial can fold back, and seem to be inside again.
    widest = np.hypot(lines[:, 0], lines[:, 1]).max()
    seen = (np.hypot(x, y) <= 1.05 * widest * z) & (x * x + y * y + z * z <= max_range**2)
    seen &= (u > -0.5) & (u < field.shape[1] - 0.5) & (v > -0.5) & (v < field.shape[0] - 0.5)
    values = np.full(window.shape, np.nan, np.float32)
    values[seen] = field[np.rint(v[seen]).astype(int), np.rint(u[seen]).astype(int)]
    return Observation.of_field(window, values, Heights(0, 0, throughout=True))


def _footprint(lines: np.ndarray, pose: np.ndarray, grid: Grid, max_range: float) -> Window:
    directions = lines @ pose[:3, :3].T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.any(directions[:, 2] < 0):
        return NOTHING.window
    lengths = np.minimum(pose[2, 3] / np.maximum(-directions[:, 2], 1e-9), max_range)
    cells = np.floor(grid.to_cells(pose[:3, 3] + lengths[:, None] * directions))
    return Window.between(*cells.min(axis=0), *(cells.max(axis=0) + 1))
