"""The three decaying sequences that drive the update, and their permitted range."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.graph import largest_laplacian_eigenvalue


class Gains(NamedTuple):
    """One round's weights. `alpha` and `gamma` are scalars, or hold one value per stream."""

    alpha: float | np.ndarray
    beta: float
    gamma: float | np.ndarray


@dataclass(frozen=True)
class Weights:
    """α_t = a / (t+1)^tau1, β_t = b / (t+1)^tau2 and γ_t = gamma / (t+1)^tau_gamma.

    The defaults are the paper's. Values outside the theorem's range raise `InputError`.
    Leave `b` out to have it derived from the graph.
    """

    a: float = 1.0
    b: float | None = None
    tau1: float = 0.26
    tau2: float = 0.001
    gamma: float = 40.0
    tau_gamma: float = 0.25

    def __post_init__(self) -> None:
        for name in ("a", "b", "gamma"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"the weight {name} must be positive and finite, not {value}")
        if not 0 < self.tau2 < self.tau1 < 1:
            raise InputError(
                "the theorem needs 0 < tau2 < tau1 < 1, "
                f"but tau2 is {self.tau2} and tau1 is {self.tau1}"
            )
        ceiling = min(0.5, self.tau1 - self.tau2, 1 - self.tau1)
        if not 0 < self.tau_gamma < ceiling:
            raise InputError(
                f"the theorem needs 0 < tau_gamma < min(1/2, tau1 - tau2, 1 - tau1) = {ceiling:g}, "
                f"but tau_gamma is {self.tau_gamma}"
            )


def derive_b(weights: Weights, robots: int, links: np.ndarray) -> Weights:
    """Fill in a missing `b` as 1 / λ_max of the graph's Laplacian."""
    if weights.b is not None:
        return weights
    return replace(weights, b=1 / max(1.0, largest_laplacian_eigenvalue(robots, links)))


def b_for_any_graph(neighbours: int) -> float:
    """For a robot that knows only how many neighbours it has."""
    return 1 / (2 * (neighbours + 1))


def gains_at(weights: Weights, t: int) -> Gains:
    """The weights in round `t`."""
    assert weights.b is not None, "derive b from the graph first"
    return Gains(
        alpha=weights.a / (t + 1) ** weights.tau1,
        beta=weights.b / (t + 1) ** weights.tau2,
        gamma=weights.gamma / (t + 1) ** weights.tau_gamma,
    )
