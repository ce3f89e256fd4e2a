"""The update rule. Every estimator, with or without ROS, steps through this function."""

from __future__ import annotations

import numpy as np

from safe_ros.estimation.measurement import Measurement
from safe_ros.estimation.weights import Gains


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
    An infinite γ gives CIRFE. Works in place, and uses `disagreement` up.
    """
    alpha, beta, gamma = gains
    innovation = mean - H.times(x)
    innovation.clip(-gamma, gamma, out=innovation)
    innovation *= alpha
    innovation[~usable] = 0

    disagreement *= beta
    x -= disagreement
    H.add_transposed(innovation, to=x)
