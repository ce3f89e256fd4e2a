"""How soon others must hear of a tile, given its labels now and as they were last sent.

Noise moves walls and beams by a cell all the time, so that does not count.
"""

from __future__ import annotations

import cv2
import numpy as np

from safe_ros.fleet.layers.dirty_tiles import DirtyTiles
from safe_ros.fleet.layers.layer import DEEP, FAINT, HELD, RECENT, WALL, Kind
from safe_ros.grid.tiles import Key, chosen, picked

NOTICEABLE = 48  # cells of a tile, whose change is sent at once even if no wall has changed


def mark_news(
    dirty: DirtyTiles, keys: list[Key], labels: np.ndarray, sent: np.ndarray, kind: Kind, now: int
) -> None:
    if paced := dirty.interval > 1:
        dirty.obstructed(chosen(keys, new_obstacles(labels, sent)))
    if kind == Kind.READINGS:
        news = changed_cells(labels, sent) if paced else labels ^ sent
        large = np.array([np.count_nonzero(tile) for tile in news]) >= NOTICEABLE
        urgent = outdated_claims(labels, sent) if paced else news & WALL
        dirty.touched(keys, now)
        keys = [*chosen(keys, urgent), *picked(keys, large)]
    dirty.changed(keys)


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
