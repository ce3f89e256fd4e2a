"""The general problem: any interest sets, any sparse measurement matrices, any graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from safe_ros.errors import InputError
from safe_ros.field.broadcast import Estimates
from safe_ros.field.estimator import Estimator
from safe_ros.field.graph import checked_links, directed
from safe_ros.field.measurement import SparseMeasurement
from safe_ros.field.overlaps import Overlaps
from safe_ros.field.weights import Weights, derive_b


class Agent:
    """A robot that measures `y = H θ + noise`, and estimates θ on the cells in `interest`.

    `H` is dense or sparse, of shape (streams, cells of the whole field). Its rows may have any
    length: they and the readings are scaled for you. `interest` must hold every cell that `H`
    touches, and is exactly those cells if left out.
    """

    def __init__(self, H: Any, interest: ArrayLike | None = None) -> None:
        matrix = sparse.csr_matrix(H, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        lengths = np.sqrt(np.asarray(matrix.multiply(matrix).sum(axis=1)).ravel())
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            raise InputError("every row of H must be finite, and have an entry that is not zero")
        matrix.data /= np.repeat(lengths, np.diff(matrix.indptr))

        touched = np.unique(matrix.indices)
        cells = touched if interest is None else np.asarray(interest)
        if cells.ndim != 1 or cells.dtype.kind not in "iu" or len(np.unique(cells)) < len(cells):
            raise InputError("an interest set must be a list of distinct cell numbers")
        if not len(cells) or cells.min() < 0 or cells.max() >= matrix.shape[1]:
            raise InputError(f"an interest set needs cells, all from 0 to {matrix.shape[1] - 1}")
        missing = np.setdiff1d(touched, cells)
        if len(missing):
            raise InputError(f"H touches cell {missing[0]}, which is not in the interest set")

        self.H: sparse.csr_matrix = matrix
        self.interest: np.ndarray = cells.astype(np.int64)
        self._lengths = lengths


def field_size(agents: Sequence[Agent]) -> int:
    sizes = {agent.H.shape[1] for agent in agents}
    if len(sizes) != 1:
        raise InputError("a team needs agents, and every H needs a column for each cell")
    return int(sizes.pop())


class Team:
    """Agents that run SAFE, or the baseline CIRFE, in step over the undirected `links`."""

    def __init__(
        self,
        agents: Sequence[Agent],
        links: ArrayLike,
        estimator: str = "safe",
        weights: Weights | None = None,
    ) -> None:
        if estimator not in ("safe", "cirfe"):
            raise InputError(f"a Team runs safe or cirfe, not {estimator!r}")
        field_size(agents)
        self._agents = list(agents)
        pairs = checked_links(links, len(agents))
        listener, speaker, self._link = directed(pairs)
        self._shared = Overlaps.of_sets([agent.interest for agent in agents], listener, speaker)
        self._ends = np.cumsum([len(agent.interest) for agent in agents])
        self._lengths = np.concatenate([agent._lengths for agent in agents])
        H = sparse.block_diag([agent.H[:, agent.interest] for agent in agents], format="csr")
        self.weights = derive_b(weights or Weights(), len(agents), pairs)
        self._estimator = Estimator(
            SparseMeasurement(H), self.weights, estimator == "safe", np.float64
        )

    def step(self, readings: Sequence[ArrayLike], links_up: ArrayLike | None = None) -> None:
        """One round. `readings[n]` is agent n's `y`; NaN or beyond ±1e15 counts as no reading.

        `links_up` says for each link whether it works in this round. By default all do.
        """
        rows = [np.asarray(y, np.float64) for y in readings]
        if [y.shape for y in rows] != [agent.H.shape[:1] for agent in self._agents]:
            raise InputError("each agent needs one reading for each row of its H")
        links = len(self._link) // 2
        up = np.ones(links, bool) if links_up is None else np.asarray(links_up, bool)
        if up.shape != (links,):
            raise InputError(f"links_up needs one entry for each of the {links} distinct links")

        state = self._estimator
        state.readings.add(np.concatenate(rows) / self._lengths)
        state.step(
            Estimates(state.x, state.hops),
            self._shared,
            up[self._link],
            state.readings.count > 0,
            state.gains(state.round),
        )

    def estimates(self) -> list[np.ndarray]:
        """Each agent's estimate, in the order of its `interest`. NaN means unknown."""
        return np.split(self._estimator.estimate(), self._ends[:-1])
