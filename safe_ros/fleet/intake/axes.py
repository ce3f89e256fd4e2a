"""Cameras whose data and pose do not have the same axes.

ROS gives an optical frame z forward and y down, and a body frame x forward and z up. Simulators
stamp images with a body frame, and write points with x forward under the name of an optical one.
"""

from __future__ import annotations

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.band import FLOOR_GAP, SUNKEN, Band

MIN_FLOOR = 0.03  # the share of its points on the floor, by which a reading of the axes is right
SAMPLE, MIN_POINTS = 400, 30  # points that are looked at; fewer may lie in a cone by chance
WIDEST = 2.0  # the tangent of half a camera's field of view

_AS_GIVEN = np.eye(4)
_OPTICAL_IN_BODY = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
_UNSURE = (
    "the camera's pose may have x forward, where ROS has an optical frame with z forward, and {}; "
    "set sensor.axes to body or to optical"
)


class Axes:
    """Gives the pose of a sensor's data. Once the floor has shown which is right, that stands."""

    def __init__(self) -> None:
        self._turn: np.ndarray | None = None

    def of_image(self, pose: np.ndarray, axes: str) -> np.ndarray:
        """With no depth, only a pose that would look at the sky is certainly a body frame's."""
        if axes == "auto" and _is_upright(pose):
            if pose[2, 2] < 0.5:
                raise InputError(_UNSURE.format("an image cannot tell"))
            axes = "body"
        return pose @ _OPTICAL_IN_BODY if axes == "body" else pose

    def of_depth(self, points: np.ndarray, pose: np.ndarray, axes: str, band: Band) -> np.ndarray:
        if axes != "auto":
            return pose @ _OPTICAL_IN_BODY if axes == "body" else pose
        if self._turn is None:
            self._weigh(sample_of(points), pose, _OPTICAL_IN_BODY, _is_upright(pose, -0.5), band)
            if self._turn is None and _is_upright(pose) and len(points):
                raise InputError(_UNSURE.format("no floor is in view to tell by"))
        return pose if self._turn is None else pose @ self._turn

    def of_cloud(
        self, points: np.ndarray, pose: np.ndarray, frame: str, axes: str, band: Band
    ) -> np.ndarray:
        """`axes` are those of the points. Their frame's are told by what is up, and by its name.

        The name alone proves nothing, as the pose may be a mount that has other axes.
        """
        to_body = _OPTICAL_IN_BODY.T
        named = "optical" in frame and not _is_upright(pose)
        is_optical = named or (pose[2, 1] < -0.2 and _is_upright(pose @ to_body))
        if axes == "body" and is_optical:
            return pose @ to_body
        if axes == "optical" and _is_upright(pose) and not is_optical:
            return pose @ _OPTICAL_IN_BODY
        if axes != "auto":
            return pose
        if self._turn is None and len(sample := sample_of(points)) >= MIN_POINTS:
            if _looks_along(sample, 2):
                return self.of_depth(sample, pose, axes, band)
            if _looks_along(sample, 0) and named:
                self._turn = to_body
            elif _looks_along(sample, 0) and (is_optical or "optical" in frame):
                self._weigh(sample, pose, to_body, True, band)
        return pose if self._turn is None else pose @ self._turn

    def _weigh(
        self, points: np.ndarray, pose: np.ndarray, turn: np.ndarray, upright: bool, band: Band
    ) -> None:
        """On its side, a camera could take a wall for the floor. So it is only turned upright."""
        given, turned = (_floor_share(points, each, band) for each in (pose, pose @ turn))
        if given >= MIN_FLOOR and (given >= turned or not upright):
            self._turn = _AS_GIVEN
        elif turned >= MIN_FLOOR and upright:
            self._turn = turn
        elif turned >= MIN_FLOOR and given < -MIN_FLOOR:
            raise InputError(
                "its points lie under the floor, but would not if its pose had x forward, where "
                "ROS has an optical frame; set sensor.axes to body or to optical"
            )


def _is_upright(pose: np.ndarray, least: float = -0.1) -> bool:
    """As a body frame: neither on its side nor upside down, though it may look straight down."""
    return bool(abs(pose[2, 1]) < 0.5 and pose[2, 2] > least)


def sample_of(points: np.ndarray) -> np.ndarray:
    some = points[:: (len(points) // SAMPLE) | 1]  # an odd step, so as not to stay in one column
    return some[np.isfinite(some).all(axis=1) & some.any(axis=1)]


def _looks_along(points: np.ndarray, axis: int) -> bool:
    return bool((abs(points).max(axis=1) <= WIDEST * points[:, axis]).all())


def _floor_share(points: np.ndarray, pose: np.ndarray, band: Band) -> float:
    """Of the points, those on the floor less those that cannot be, as they are under it.

    The floor is just under the band, or at z = 0 if the band was raised.
    """
    heights = (points @ pose[2, :3] + pose[2, 3])[:, None] - (band[0] - FLOOR_GAP, 0)
    on, under = np.sum(abs(heights) < FLOOR_GAP, axis=0), np.sum(heights < -SUNKEN, axis=0)
    return float(max(on - under)) / max(len(points), 1)
