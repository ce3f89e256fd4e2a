"""What the paper's robots tell their neighbours each round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

UNKNOWN = 255  # hops: no trusted sensor is known to see this cell
FAR = 32  # hops: a cell whose count climbs to this has lost its last sensor
ORPHAN = FAR + 1  # hops: it lost its sensor while nobody was distrusted, so it is kept


class Estimates(NamedTuple):
    """Those of one robot, or of several laid end to end."""

    x: np.ndarray  # (cells,) NaN where there is none
    hops: np.ndarray  # (cells,) links to the nearest sensor of each cell
