"""The way into this package: a message to a measurement, and that to an observation."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake import occupancy
from safe_ros.fleet.intake.axes import Axes, sample_of
from safe_ros.fleet.intake.band import STOREY
from safe_ros.fleet.intake.body import Body
from safe_ros.fleet.intake.cloud import cloud_points, observe_cloud
from safe_ros.fleet.intake.depth import check_not_depth, depth_points
from safe_ros.fleet.intake.discards import Discards
from safe_ros.fleet.intake.drift import Drift
from safe_ros.fleet.intake.glass import Glass
from safe_ros.fleet.intake.image import observe_image, obstacle_pixels
from safe_ros.fleet.intake.lens import Lens
from safe_ros.fleet.intake.locator import Placement
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.intake.occluders import Occluders
from safe_ros.fleet.intake.pixels import brightness, pixels_of
from safe_ros.fleet.intake.poses import pose_matrix
from safe_ros.fleet.intake.scan import Scan, observe_scan
from safe_ros.grid.field_map import Grid
from safe_ros.settings.robot import CAMERAS, LIDARS, SensorParameters


class Sensor:
    """One sensor of one of the `KINDS`. Its `settings` may be replaced at any time."""

    def __init__(
        self,
        kind: str,
        settings: SensorParameters,
        grid: Grid,
        robot_radius: float = 0,
        topic: str = "",
    ) -> None:
        self.settings = settings
        self._kind, self._grid, self._radius = kind, grid, robot_radius
        self._camera_info: Any = None
        self._named_rectified = "rect" in re.split("[/_]", topic)
        self._axes, self._discards = Axes(), Discards()
        self._occluders, self._glass = Occluders(grid.resolution), Glass(grid)
        self._drift = Drift()
        self._body = Body(robot_radius, grid) if robot_radius and kind in LIDARS else None

    @property
    def needs_calibration(self) -> bool:
        return self._kind in CAMERAS and self._camera_info is None

    def calibrate(self, camera_info: Any) -> None:
        self._lens(camera_info)  # a bad one leaves the last in place
        self._camera_info = camera_info

    def reset(self) -> None:
        """Drop the hits that are held back, and the obstacles that are remembered."""
        self._occluders, self._glass = Occluders(self._grid.resolution), Glass(self._grid)
        if self._body:
            self._body.forget()

    def warning(self) -> str:
        """Which setting has lately thrown away nearly all the data; empty if none has."""
        return self._discards.warning()

    def observe(self, message: Any, placement: Placement) -> Observation:
        """What a ROS message, or a `Scan`, says of the grid. Raises InputError for a bad one."""
        self._discards.begin_measurement()
        if self._kind == "local_map":
            field = occupancy.without_frontier(occupancy.from_message(message, placement.pose))
            return occupancy.observe_map(field, self._grid)
        if self.needs_calibration:
            raise InputError("no calibration has come on camera_info")
        if self._kind == "image":
            seen = self._observe_image(message, placement)
        elif self._kind == "scan":
            seen = self._observe_scan(message, placement)
        else:
            seen = self._observe_points(message, placement)
        if self._body:
            centre = placement.centre
            overhead = self._kind == "points" and centre[2] > np.mean(self.settings.height_band)
            seen = seen if overhead else self._body.removed_from(seen, centre, placement.sensor)
        return seen._replace(relocalised=placement.relocalised)

    def _observe_points(self, message: Any, placement: Placement) -> Observation:
        (pose, viewpoint, base, *_), centre = placement, placement.centre
        settings, band = self.settings, self.settings.height_band
        if self._kind == "depth":
            lens = self._lens(self._camera_info)
            points, viewpoint = depth_points(message, lens), None
            pose = self._axes.of_depth(points, pose, settings.axes, band) @ lens.turn
        else:
            points = cloud_points(message)
            if viewpoint is None or np.allclose(viewpoint, pose):
                frame = message.header.frame_id if hasattr(message, "header") else ""
                pose = self._axes.of_cloud(points, pose, frame, settings.axes, band)
            self._occluders.own_reach = self._radius and self._radius + math.hypot(*base[:2])
        self._drift.follow(centre)
        if self._drift.may_be_off(centre[2]):
            heights = sample_of(points) @ pose[2, :3] + pose[2, 3]
            lower = pose_matrix(z=-self._drift.settle(centre[2], heights, band))
            pose, viewpoint = lower @ pose, None if viewpoint is None else lower @ viewpoint
        filters = self._grid, settings.max_range, band
        return observe_cloud(points, pose, *filters, viewpoint, self._discards, self._occluders)

    def _lens(self, camera_info: Any) -> Lens:
        choice = self.settings.rectified
        return Lens.from_message(
            camera_info, self._named_rectified if choice == "auto" else choice == "true"
        )

    def _observe_scan(self, message: Any, placement: Placement) -> Observation:
        scan, pose, centre = Scan.from_message(message), placement.pose, placement.centre
        settings, (low, high) = self.settings, self.settings.height_band
        drift, on_storey = self._drift.follow(centre), low - STOREY <= centre[2] <= high
        if on_storey and self._drift.may_be_off(centre[2]):
            pose = pose_matrix(z=-drift) @ pose
        filters = settings.max_range, settings.clear_infinite, settings.height_band
        motion = placement.motion if settings.deskew else None
        seen = observe_scan(scan, pose, self._grid, *filters, self._discards, motion)
        return self._glass.restored_in(seen)._replace(outside_band=not on_storey)

    def _observe_image(self, message: Any, placement: Placement) -> Observation:
        lens = self._lens(self._camera_info)
        pose = self._axes.of_image(placement.pose, self.settings.axes) @ lens.turn
        settings, (pixels, encoding) = self.settings, pixels_of(message)
        image = brightness(pixels, encoding)
        check_not_depth(image, encoding, settings.occupied, settings.threshold)
        field = obstacle_pixels(image, settings.occupied, settings.threshold)
        seen = observe_image(field, lens, pose, self._grid, settings.max_range)
        self._discards.count(1, no_ground=not seen.readings.any())
        return seen
