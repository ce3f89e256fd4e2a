"""The update rule. Every estimator, with or without ROS, steps through this function."""

from __future__ import annotations

import numpy as np

from safe_ros.field.measurement import Measurement
from safe_ros.field.weights import Gains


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
    An infinite γ gives CIRFE. Both `x` and `disagreement` are changed, as temporary arrays would
    cost more than the sums.
    """
    alpha, beta, gamma = gains
    predicted = H.times(x)
    innovation = np.subtract(mean, predicted, out=predicted)
    innovation.clip(-gamma, gamma, out=innovation)
    innovation *= alpha
    innovation[~usable] = 0

    disagreement *= beta
    x -= disagreement
    H.add_transposed(innovation, to=x)
