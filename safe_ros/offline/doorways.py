"""In a merge of saved maps, a door that was shut while one of them was made cuts no room off."""

from __future__ import annotations

import math
from collections.abc import Sequence

import cv2
import numpy as np

from safe_ros.fleet.fusion.seams import BENT_TOLERANCE
from safe_ros.fleet.intake.observation import SHADE, UNSEEN, Observation
from safe_ros.grid.field_map import FREE, OCCUPIED, FieldMap
from safe_ros.grid.window import Window, reframed

ROBOT_RADIUS = 0.2  # metres, of the disc that must get through
REACH = 0.35  # metres from the floor on either side, so that a door is opened but no pallet
# The outline of a sofa or a large box is a thin barrier too, but a long one round little floor.
MAX_DOOR = 1.5  # metres
MIN_ROOM = 1.0  # square metres in which the robot can stand


def open_doorways(
    merged: FieldMap, maps: Sequence[Observation]
) -> tuple[FieldMap, list[tuple[float, float]]]:
    """Return the map, and the x and y of each doorway that was opened.

    A short barrier goes where it cuts floor off, and the first of `maps` and most of them, two at
    least, show a way through. Every other obstacle stays, however few maps have it.
    """
    if len(maps) < 3:
        return merged, []
    cell = merged.grid.resolution
    drivable = _fits_the_robot(merged.values < OCCUPIED / 2, cell)
    rooms = _rooms(drivable, cell)
    if rooms.max() < 2:
        return merged, []

    passable = _passable_in_most(maps, merged.window, cell) | drivable
    seams = _seams(rooms, passable, cell)
    del rooms  # as a map may have 25 million cells
    _, seams, boxes, _ = cv2.connectedComponentsWithStats(seams)
    is_door = np.hypot(boxes[:, cv2.CC_STAT_WIDTH], boxes[:, cv2.CC_STAT_HEIGHT]) * cell <= MAX_DOOR
    seams = is_door[seams].view(np.uint8)
    meeting = cv2.dilate(seams, _disc(REACH / cell))
    doorways = cv2.dilate(meeting & passable & (1 - drivable), _disc(ROBOT_RADIUS / cell))
    first = reframed(_floor(maps[0]), maps[0].window, merged.window, False)
    opened = (doorways > 0) & first & (merged.values >= OCCUPIED / 2)

    _, labels, _, centres = cv2.connectedComponentsWithStats(doorways)
    cells = centres[np.unique(labels[opened]), ::-1] + merged.window[:2] + 0.5
    places = [(round(x, 2), round(y, 2)) for x, y in merged.grid.to_metres(cells).tolist()]
    return merged._replace(values=np.where(opened, np.float32(FREE), merged.values)), places


def _rooms(drivable: np.ndarray, cell: float) -> np.ndarray:
    """Each place in which the robot could be shut, numbered from 1."""
    _, labels, sizes, _ = cv2.connectedComponentsWithStats(drivable)
    large = np.append(False, sizes[1:, cv2.CC_STAT_AREA] * cell**2 > MIN_ROOM)
    return (large.cumsum() * large).astype(np.uint16)[labels]


def _seams(rooms: np.ndarray, passable: np.ndarray, cell: float) -> np.ndarray:
    """Rooms grow over what is passable. Where two meet, the highest is not the lowest."""
    count, square = int(rooms.max()) + 1, np.ones((3, 3), np.uint8)
    highest, lowest = rooms, (count - rooms) * (rooms > 0)
    for _ in range(math.ceil(REACH / cell)):
        highest, lowest = (cv2.dilate(grown, square) * passable for grown in (highest, lowest))
    return (highest + lowest > count).view(np.uint8)


def _passable_in_most(maps: Sequence[Observation], window: Window, cell: float) -> np.ndarray:
    """Where the robot fits in the first map, and close by in two and most of those that can tell.

    A map whose floor merely ends there, with no obstacle in the way, cannot.
    """
    votes, voters = np.zeros((2, *window.shape), np.uint8)
    for seen in reversed(maps):
        floor = _floor(seen)
        fits = _fits_the_robot(floor, cell)
        close_by = cv2.dilate(fits, _disc(BENT_TOLERANCE / cell))
        blocked = 1 - _fits_the_robot(floor | (seen.readings == UNSEEN), cell)
        votes += reframed(close_by, seen.window, window, 0)
        voters += reframed(close_by | blocked, seen.window, window, 0)
    return reframed(fits, maps[0].window, window, 0) & (votes > np.maximum(voters // 2, 1))


def _floor(seen: Observation) -> np.ndarray:
    return (seen.readings != UNSEEN) & (seen.readings < SHADE + 50)


def _fits_the_robot(free: np.ndarray, cell: float) -> np.ndarray:
    depth = cv2.distanceTransform(free.view(np.uint8), cv2.DIST_L2, 5)
    return (depth > ROBOT_RADIUS / cell).view(np.uint8)


def _disc(radius: float) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * math.ceil(radius) + 1,) * 2)
