"""What simulated forgers have in common, whether they carry cameras or lidars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.grid.window import Window
from safe_ros.simulation.randomness import Purpose, generator

BOX = 4  # cells along the side of an invented obstacle
BOX_SHARE = 0.1  # of the floor
PATTERN = 64  # boxes after which the pattern repeats


class Forgery(NamedTuple):
    """Which parts of its messages a robot falsifies. Its sensor and its own state stay honest."""

    estimate: bool  # the values that it passes on, and how near it says their sensors are
    vote: bool  # group sizes, credit, accusations and purges
    evidence: bool  # what it says that its own sensor saw
    envelope: bool  # rounds, windows and frames


FORGERIES = {
    "forge_estimate": Forgery(estimate=True, vote=False, evidence=False, envelope=False),
    "forge_vote": Forgery(estimate=False, vote=True, evidence=False, envelope=False),
    "forge_all": Forgery(estimate=True, vote=True, evidence=True, envelope=True),
}


def invented_obstacles(window: Window, seed: int) -> np.ndarray:
    """Which cells of `window` hold a false box. It depends on the place alone, so forgers agree."""
    boxes = generator(seed, Purpose.DECOY).random((PATTERN, PATTERN)) < BOX_SHARE
    rows = (window.top + np.arange(window.rows)) // BOX % PATTERN
    cols = (window.left + np.arange(window.cols)) // BOX % PATTERN
    return np.asarray(boxes[np.ix_(rows, cols)])


def false_world(truth: np.ndarray, window: Window, seed: int) -> np.ndarray:
    """`truth`, an image of `window`, with its obstacles erased and false boxes on its floor.

    Unknown cells count as floor.
    """
    boxes = invented_obstacles(window, seed) & ~(truth >= OCCUPIED / 2)
    return np.where(boxes, np.float32(OCCUPIED), np.float32(FREE))
