"""The update rule. Every estimator, with or without ROS, steps through this function."""

from __future__ import annotations

import numpy as np

from safe_ros.field import loops_numpy
from safe_ros.field.measurement import Measurement
from safe_ros.field.overlaps import loops
from safe_ros.field.weights import Gains

LARGE = 2**20  # cells


def saturated_update(
    x: np.ndarray,
    disagreement: np.ndarray,
    H: Measurement,
    mean: np.ndarray,
    usable: np.ndarray,
    gains: Gains,
) -> None:
    """x ← x − β·d + α·Hᵀ·clip(ȳ − H·x, −γ, +γ), leaving out streams that are not `usable`.

    `x` and `disagreement` have shape (cells,); `mean` and `usable` have shape (streams,).
    An infinite γ gives CIRFE. Works in place: temporary arrays would cost more than the sums.
    """
    alpha, beta, gamma = gains
    predicted = H.times(x)
    innovation = np.subtract(mean, predicted, out=predicted)
    innovation.clip(-gamma, gamma, out=innovation)
    innovation *= alpha
    innovation[~usable] = 0

    # Loading numba takes a second, which would stall a real robot's round.
    (loops() if x.size > LARGE else loops_numpy).add_scaled(-beta, disagreement, to=x)
    H.add_transposed(innovation, to=x)
