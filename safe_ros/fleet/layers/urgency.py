"""How soon others must hear of a tile, given its labels now and as they were last sent.

Each function takes those two stacks of tiles, and marks cells. Noise moves walls and beams by a
cell all the time, so that does not count.
"""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.fleet.layers.layer import DEEP, FAINT, HELD, RECENT, WALL


def new_obstacles(labels: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Also a single hit that has become firm, as others may have dropped it for noise."""
    return _firmness(labels) > _widened(_firmness(sent))


def outdated_claims(labels: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """Walls that have gone or are in view again, and open floor that no longer is."""
    gone = (sent & WALL) > _widened(labels & WALL)
    seen_again = (labels & HELD) > _widened(sent & HELD)
    out_of_view = (sent & DEEP != 0) & ((sent & RECENT) > _widened(labels & RECENT))
    return gone | seen_again | out_of_view


def changed_cells(labels: np.ndarray, sent: np.ndarray) -> np.ndarray:
    in_view_both_times = _widened(labels & RECENT) & _widened(sent & RECENT)
    return (labels ^ sent) & ~in_view_both_times


def _firmness(labels: np.ndarray) -> np.ndarray:
    return (labels & WALL != 0).view(np.uint8) + (labels & (WALL | FAINT) == WALL)


def _widened(stack: np.ndarray) -> np.ndarray:
    """By a cell, within each tile."""
    padded = np.concatenate([stack, np.zeros_like(stack[:, :1])], axis=1)
    wide = cv2.dilate(padded.reshape(-1, stack.shape[2]), np.ones((3, 3), np.uint8))
    return wide.reshape(padded.shape)[:, :-1]
