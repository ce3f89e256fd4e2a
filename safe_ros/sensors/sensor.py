"""The way into this package: a message to a measurement, and that to an observation."""

from __future__ import annotations

import math
import re
from typing import Any, Protocol

import numpy as np

from safe_ros.errors import InputError
from safe_ros.grid.field_map import Grid
from safe_ros.sensors import occupancy
from safe_ros.sensors.axes import Axes
from safe_ros.sensors.body import Body
from safe_ros.sensors.cloud import cloud_points, observe_cloud
from safe_ros.sensors.depth import check_not_depth, depth_points
from safe_ros.sensors.discards import Discards
from safe_ros.sensors.image import observe_image, obstacle_pixels
from safe_ros.sensors.lens import Lens
from safe_ros.sensors.observation import Observation
from safe_ros.sensors.occluders import Occluders
from safe_ros.sensors.pixels import brightness, pixels_of
from safe_ros.sensors.poses import Point
from safe_ros.sensors.scan import Scan, observe_scan

KINDS = ("scan", "points", "depth", "image", "local_map")
LIDARS = ("scan", "points")
CAMERAS = ("depth", "image")  # the kinds that need a CameraInfo


class SensorSettings(Protocol):
    """The `sensor.*` parameters."""

    @property
    def max_range(self) -> float: ...
    @property
    def clear_infinite(self) -> bool: ...
    @property
    def height_band(self) -> tuple[float, float]: ...
    @property
    def occupied(self) -> str: ...
    @property
    def threshold(self) -> float: ...
    @property
    def axes(self) -> str: ...
    @property
    def rectified(self) -> str: ...


class Sensor:
    """One sensor of one of the `KINDS`. Its `settings` may be replaced at any time."""

    def __init__(
        self,
        kind: str,
        settings: SensorSettings,
        grid: Grid,
        robot_radius: float = 0,
        topic: str = "",
    ) -> None:
        self.settings = settings
        self._kind, self._grid, self._radius = kind, grid, robot_radius
        self._camera_info: Any = None
        self._named_rectified = "rect" in re.split("[/_]", topic)
        self._axes, self._discards = Axes(), Discards()
        self._occluders = Occluders(grid.resolution)
        self._body = Body(robot_radius, grid) if robot_radius and kind in LIDARS else None

    @property
    def needs_calibration(self) -> bool:
        return self._kind in CAMERAS and self._camera_info is None

    def calibrate(self, camera_info: Any) -> None:
        self._lens(camera_info)  # a bad one leaves the last in place
        self._camera_info = camera_info

    def reset(self) -> None:
        """Drop the hits that are held back."""
        if self._body:
            self._body.forget()

    def warning(self) -> str:
        """Which setting has lately thrown away nearly all the data; empty if none has."""
        return self._discards.warning()

    def observe(
        self,
        message: Any,
        pose: np.ndarray,
        viewpoint: np.ndarray | None = None,
        base: Point = (0, 0, 0),
    ) -> Observation:
        """What a ROS message, or a `Scan`, says of the grid. Raises InputError for a bad one.

        `pose` is that of the message's frame. A cloud that is already in a fixed frame also needs
        a `viewpoint`: the pose of its sensor, or failing that of the robot. `base` is where the
        robot's centre lies from there.
        """
        self._discards.begin_measurement()
        seen = self._observe(message, pose, viewpoint, base)
        if not self._body:
            return seen
        pose = pose if viewpoint is None else viewpoint
        centre = pose @ (*base, 1)
        overhead = self._kind == "points" and centre[2] > np.mean(self.settings.height_band)
        return seen if overhead else self._body.removed_from(seen, centre, pose)

    def _observe(
        self, message: Any, pose: np.ndarray, viewpoint: np.ndarray | None, base: Point
    ) -> Observation:
        if self._kind == "scan":
            return self._observe_scan(message, pose)
        if self._kind == "local_map":
            field = occupancy.without_frontier(occupancy.from_message(message, pose))
            return occupancy.observe_map(field, self._grid)
        settings = self.settings
        filters = self._grid, settings.max_range, settings.height_band
        if self._kind == "points":
            points = cloud_points(message)
            if viewpoint is None or np.allclose(viewpoint, pose):
                frame = message.header.frame_id if hasattr(message, "header") else ""
                pose = self._axes.of_cloud(points, pose, frame, settings.axes, settings.height_band)
            self._occluders.own_reach = self._radius and self._radius + math.hypot(*base[:2])
            return observe_cloud(points, pose, *filters, viewpoint, self._discards, self._occluders)
        if self.needs_calibration:
            raise InputError("no calibration has come on camera_info")
        lens = self._lens(self._camera_info)
        if self._kind == "image":
            pose = self._axes.of_image(pose, settings.axes)
            return self._observe_image(message, lens, pose @ lens.turn)
        points = depth_points(message, lens)
        pose = self._axes.of_depth(points, pose, settings.axes, settings.height_band)
        return observe_cloud(
            points, pose @ lens.turn, *filters, None, self._discards, self._occluders
        )

    def _lens(self, camera_info: Any) -> Lens:
        choice = self.settings.rectified
        return Lens.from_message(
            camera_info, self._named_rectified if choice == "auto" else choice == "true"
        )

    def _observe_scan(self, message: Any, pose: np.ndarray) -> Observation:
        scan, settings = Scan.from_message(message), self.settings
        filters = settings.max_range, settings.clear_infinite, settings.height_band
        return observe_scan(scan, pose, self._grid, *filters, self._discards)

    def _observe_image(self, message: Any, lens: Lens, pose: np.ndarray) -> Observation:
        settings, (pixels, encoding) = self.settings, pixels_of(message)
        image = brightness(pixels, encoding)
        check_not_depth(image, encoding, settings.occupied, settings.threshold)
        field = obstacle_pixels(image, settings.occupied, settings.threshold)
        seen = observe_image(field, lens, pose, self._grid, settings.max_range)
        self._discards.count(1, no_ground=not seen.readings.any())
        return seen
