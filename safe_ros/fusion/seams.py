"""Honest robots put one wall a little apart. These functions make it one wall, and closed."""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.fusion.relations import Relations, by_any
from safe_ros.layers.layer import FAINT, NEAR, SEEN, WALL, where

# The bits of a fused cell. The first two are those of a label.
KNOWN, OBSTACLE = SEEN, WALL
DISPUTED = 4
SHIFTED = 8  # of an obstacle: another sensor has it a little to one side
FLOOR = 8  # of any other cell: it lies beside walls, but is no gap between two copies of one
COPY = 16  # not an obstacle, as it is another map's copy of one that lies close by
EXTRA = 32  # an obstacle that is no copy of any in an earlier map
ESTIMATED = 64  # known only from an estimate
STRAY = 128  # not an obstacle, as it is a single hit where others saw floor

FUZZ = 2  # cells by which a sensor's noise scatters its hits round a wall


def wall_bits(labels: np.ndarray, claims: np.ndarray, relations: Relations) -> np.ndarray:
    """For each cell, from the layers that still claim a wall there. Both are (layers, cells)."""
    beside = labels & (NEAR | WALL) == NEAR
    shifted = claims & (labels & FAINT == 0) & by_any(relations.comparable, beside)
    bits = where(shifted.any(axis=0), SHIFTED)
    if relations.earlier_map.any():  # SLAM maps lie decimetres apart, and their union closes doors
        copies = claims & by_any(relations.earlier_map, beside & (labels & SEEN != 0))
        claims = claims & ~copies
        extra = claims & ~by_any(relations.earlier_map, labels & NEAR != 0)
        bits |= where(extra[relations.earlier_map.any(axis=0)].any(axis=0), EXTRA)
        bits |= where(copies.any(axis=0) & ~claims.any(axis=0), COPY)
    return bits | where(claims.any(axis=0), KNOWN | OBSTACLE)


def floor_of_first_map(labels: np.ndarray) -> np.ndarray:
    """The cells that the first layer to have a wall near them has seen."""
    first = labels[-1] & np.uint8(NEAR | SEEN)
    for row in labels[-2::-1]:
        np.putmask(first, row & NEAR, row)
    return first & (NEAR | SEEN) == NEAR | SEEN


def closed_walls(cells: np.ndarray, radius: int) -> np.ndarray:
    """The obstacles of an image of fused cells, with the gaps between copies of a wall filled."""
    present = np.bitwise_or.reduce(cells, axis=None)
    walls = cells & OBSTACLE != 0
    fillable = cells & FLOOR == 0
    if present & COPY:
        # A copy is needed after all where the earlier map's wall ends, and the later goes on.
        copies = cells & COPY != 0
        joints = copies & _within(cells & EXTRA != 0, radius + FUZZ)
        fillable |= copies | _within(joints, radius - 1)
        walls |= joints | (copies & ~_within(walls, radius))
    if present & STRAY:
        # A stray hit is the fuzz of a wall close by. With none there, it is the wall.
        walls |= (cells & STRAY != 0) & ~_within(walls, FUZZ)
    if present & SHIFTED:
        shifted = walls & (cells & SHIFTED != 0)
        walls |= ~_within(~_within(shifted, radius // 2), radius // 2) & fillable
    return walls


def _within(marks: np.ndarray, cells: int) -> np.ndarray:
    square = np.ones((2 * cells + 1,) * 2, np.uint8)
    return cv2.dilate(marks.view(np.uint8), square).view(bool)
