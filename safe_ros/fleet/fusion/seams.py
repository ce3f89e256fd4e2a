"""Honest robots put one wall a little apart. These functions make it one wall, and closed."""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.fleet.fusion.relations import Relations, by_any
from safe_ros.fleet.fusion.thinning import (
    Removal,
    thin_copied_faces,
    thin_single_hits,
    thin_towards,
)
from safe_ros.fleet.layers.layer import FAINT, NEAR, SEEN, WALL, values_of, where
from safe_ros.grid.tiles import Tiles
from safe_ros.grid.window import Window

# The bits of a fused cell. The first two are those of a label.
KNOWN, OBSTACLE = SEEN, WALL
DISPUTED = 4
SHIFTED = 8  # of an obstacle: another sensor has it a little to one side
FLOOR = 8  # of any other cell: it lies beside walls, but is no gap between two copies of one
COPY = 16  # another map's copy of a wall close by; an OBSTACLE too if it lies behind that wall
EXTRA = 32  # an obstacle that is no copy of any in an earlier map
STRAY = 128  # not an obstacle, as it is a single hit where others saw floor
WEAK = 128  # of an obstacle: it is a single hit; or with SHIFTED, this robot saw floor there

BENT_TOLERANCE = 0.1  # metres by which maps put one wall apart, once alignment has bent them
SEAM_REACH = 8  # clearing radii, from beyond which no cell changes how a wall is drawn
FUZZ = 2  # cells by which a sensor's noise scatters its hits round a wall


def copy_tolerance(radius: int, resolution: float, aligned: bool) -> int:
    """Cells from an earlier map's wall, within which a later one's is a copy of it."""
    return min(radius, max(1, round(BENT_TOLERANCE / resolution))) if aligned else radius


def wall_bits(labels: np.ndarray, claims: np.ndarray, relations: Relations) -> np.ndarray:
    """For each cell, from the layers that still claim a wall there. Both are (layers, cells)."""
    beside = labels & (NEAR | WALL) == NEAR
    shifted = claims & (labels & FAINT == 0) & by_any(relations.comparable, beside)
    bits = where(shifted.any(axis=0), SHIFTED)
    if relations.earlier_map.any():  # SLAM maps lie decimetres apart, and their union closes doors
        copies = claims & by_any(relations.earlier_map, beside & (labels & SEEN != 0))
        claims = claims & ~copies
        own_walls = claims & ~by_any(relations.earlier_map, beside)
        extra = claims & ~by_any(relations.earlier_map, labels & NEAR != 0)
        bits |= where(extra[relations.earlier_map.any(axis=0)].any(axis=0), EXTRA)
        bits |= where((copies | claims).any(axis=0) & ~own_walls.any(axis=0), COPY)
    return bits | where(claims.any(axis=0), KNOWN | OBSTACLE)


def floor_of_first_map(labels: np.ndarray) -> np.ndarray:
    """The cells that the first layer to have a wall near them has seen."""
    first = labels[-1] & np.uint8(NEAR | SEEN)
    for row in labels[-2::-1]:
        np.putmask(first, row & NEAR, row)
    return first & (NEAR | SEEN) == NEAR | SEEN


def drawn(cells: Tiles, part: Window, whole: Window, radius: int, tolerance: int) -> np.ndarray:
    """The values of one part of a map of fused cells. Its walls join those of the other parts."""
    outer = part.padded(SEAM_REACH * radius) & whole.padded(radius)
    return values_of(with_single_walls(cells.image(outer), radius, tolerance)[part.within(outer)])


def with_single_walls(cells: np.ndarray, radius: int, tolerance: int) -> np.ndarray:
    """An image of fused cells, in which each wall is there once, and closed.

    Maps put one wall up to `tolerance` cells apart, which is at most the clearing `radius`.
    """
    present = np.bitwise_or.reduce(cells, axis=None)
    walls, fillable = cells & OBSTACLE != 0, cells & FLOOR == 0
    if present & COPY:
        copies, tight = cells & COPY != 0, 2 * tolerance < radius
        if tight:
            # A copy just behind a wall would only thicken it, so that ground is left unknown.
            behind, walls = copies & walls, walls & ~copies
            behind |= _within(behind, 1) & _within(walls, tolerance - 1) & fillable & ~walls
            cells = cells * ~behind | cells & SHIFTED
        # What lies further off is no copy, but a box by the wall, or the wall going on where the
        # earlier map's ends. The copies round that join it to the rest.
        others = copies & ~_within(walls, tolerance)
        joints = copies & _within(others if tight else cells & EXTRA != 0, tolerance + FUZZ)
        fillable |= copies | _within(joints, tolerance - 1)
        walls |= joints | others
    if present & STRAY:  # or WEAK
        # A stray hit is the fuzz of a wall close by. With none there, it is the wall.
        walls |= (cells & STRAY != 0) & ~_within(walls, FUZZ)
    weak = cells & (OBSTACLE | WEAK | SHIFTED)
    removals: list[Removal] = []
    if present & WEAK:
        removals += thin_single_hits(walls, weak == OBSTACLE | WEAK, radius)
    if present & SHIFTED:
        shifted = walls & (cells & SHIFTED != 0)
        filled = ~_within(~_within(shifted, radius // 2), radius // 2) & fillable & ~walls
        misplaced, kept = weak == OBSTACLE | WEAK | SHIFTED, walls & (weak & WEAK == 0)
        walls |= filled
        removals += thin_towards(walls, kept, misplaced | filled, radius) if misplaced.any() else []
    single = cells.copy()
    for gone, in_front in removals:
        single.ravel()[gone] = single.ravel()[in_front] & KNOWN  # behind a wall, it is unknown
    if present & COPY and 2 * tolerance >= radius:
        for gone in thin_copied_faces(walls, cells & COPY != 0, radius):
            single.ravel()[gone] = 0
    return single | where(walls, KNOWN | OBSTACLE)


def _within(marks: np.ndarray, cells: int) -> np.ndarray:
    square = np.ones((2 * cells + 1,) * 2, np.uint8)
    return cv2.dilate(marks.view(np.uint8), square).view(bool)
