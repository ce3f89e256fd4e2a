"""What awkward but honest sensors measure in the test room."""

import math

import numpy as np
from helpers import ROOM, ranges_at, scan_at

ANGLES = np.radians(np.arange(360) - 180)
PANE = [((-1.0, 0.53), (1.5, 0.53))]
_PASS = [(x, -0.8, 0) for x in np.arange(-2, 2.5, 0.07)]
PASSES = _PASS + _PASS[::-1] + _PASS


def swept(pose_at):
    """A scan whose lidar is at `pose_at(share)` when that share of its beams have gone out."""
    poses = (pose_at(share) for share in np.linspace(0, 1, 36))
    parts = zip(poses, np.split(ANGLES, 36), strict=True)
    ranges = [ranges_at(x, y, yaw + angles) for (x, y, yaw), angles in parts]
    return scan_at(0, 0, 0)._replace(ranges=np.concatenate(ranges).astype(np.float32))


def past_glass(x, y, yaw, degrees=4):
    """The pane returns only the beams that are within so many degrees of square to it."""
    square = abs(np.cos(yaw + ANGLES)) < math.sin(math.radians(degrees))
    plain = scan_at(x, y, yaw)
    return plain._replace(
        ranges=np.where(square, scan_at(x, y, yaw, ROOM + PANE).ranges, plain.ranges)
    )


def room_cloud(x, y, height):
    """The floor and the walls as a 3-D lidar at that height sees them, in its own frame."""
    slopes = np.tan(np.radians(np.arange(-50, 4, 3) + 0.1))[:, None]
    ranges = np.minimum(ranges_at(x, y, ANGLES), np.where(slopes < 0, height / -slopes, np.inf))
    parts = ranges * np.cos(ANGLES), ranges * np.sin(ANGLES), ranges * slopes
    return np.stack(parts, axis=-1).reshape(-1, 3)
