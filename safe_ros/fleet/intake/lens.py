"""A camera's calibration: which way each pixel looks."""

from __future__ import annotations

from typing import Any, NamedTuple

import cv2
import numpy as np

from safe_ros.errors import InputError


class Lens(NamedTuple):
    """A camera's calibration, for images of `shape` (rows, cols)."""

    matrix: np.ndarray
    distortion: np.ndarray
    fisheye: bool
    shape: tuple[int, int]
    turn: np.ndarray = np.eye(4)  # the pose of the image's own optical frame, in the camera's

    @classmethod
    def from_message(cls, info: Any, rectified: bool = False) -> Lens:
        """A raw image goes by K and D. A `rectified` one goes by P and R, if P is filled in."""
        matrix, distortion = np.array(info.k, float).reshape(3, 3), np.array(info.d, float)
        model, turn = info.distortion_model, np.eye(4)
        if rectified:
            distortion, model = distortion[:0], ""
        if rectified and np.any(info.p):
            matrix, rotation = (
                np.reshape(info.p, (3, 4))[:, :3].astype(float),
                np.reshape(info.r, (3, 3)),
            )
            turn[:3, :3] = rotation.T if np.any(rotation) else np.eye(3)
            if not (abs(turn).max() < 2 and np.allclose(turn @ turn.T, np.eye(4), atol=0.01)):
                raise InputError("camera_info has no valid calibration: its R is no rotation")
        if not (np.abs([*matrix.flat, *distortion]).max() < 1e7 and matrix.diagonal().min() > 1e-3):
            raise InputError("camera_info has no valid calibration")
        fisheye = model in ("equidistant", "fisheye")
        terms = 4 if fisheye else 14
        known = fisheye or model in ("plumb_bob", "rational_polynomial")
        if distortion.any() and not (known and len(distortion) <= terms):
            raise InputError("the distortion must be plumb_bob, rational_polynomial or equidistant")
        distortion = np.append(distortion, np.zeros(terms))[:terms]
        matrix[:2, 2] -= info.roi.x_offset, info.roi.y_offset
        shape = info.roi.height or info.height, info.roi.width or info.width
        return cls(matrix, distortion, fisheye, shape, turn)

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
