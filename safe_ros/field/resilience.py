"""Does a team meet the theorem's conditions, against a given set of compromised streams?"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from safe_ros.errors import InputError
from safe_ros.field.graph import checked_links, directed, largest_laplacian_eigenvalue
from safe_ros.field.overlaps import Overlaps
from safe_ros.field.team import Agent, field_size
from safe_ros.field.weights import Weights

MAX_ENUMERATED = 16  # rows, whose 2^n sign patterns are tried for an exact Δ
MAX_DENSE = 1000  # cells, in a block whose eigenvalues are found densely
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Resilience:
    """What `check` found."""

    observable: bool  # all streams together determine every cell
    disconnected_cells: int  # cells whose interested robots are not one connected group
    stable: bool  # b is below 2 / λ_max of the graph's Laplacian
    lambda_min: float  # of Σ h hᵀ over the honest streams
    delta: float  # max ‖H_Aᵀ v‖₂ over ‖v‖∞ ≤ 1
    delta_is_exact: bool  # otherwise `delta` is an upper bound
    cells_at_risk: int | None  # without an honest majority; None unless streams read one cell

    @property
    def theorem_holds(self) -> bool:
        return self.lambda_min > self.delta + TOLERANCE and not self.disconnected_cells


def check(
    agents: Sequence[Agent],
    links: ArrayLike,
    compromised: Iterable[int] | Mapping[int, Sequence[int]] = (),
    weights: Weights | None = None,
) -> Resilience:
    """Check a team. `compromised` lists whole agents, or maps an agent to rows of its `H`."""
    cells = field_size(agents)
    pairs = checked_links(links, len(agents))
    lying = [np.zeros(agent.H.shape[0], bool) for agent in agents]
    for n in compromised:
        if not 0 <= n < len(agents):
            raise InputError(f"there is no agent {n} to compromise")
        rows = list(compromised[n]) if isinstance(compromised, Mapping) else range(len(lying[n]))
        if not all(0 <= row < len(lying[n]) for row in rows):
            raise InputError(f"the rows of agent {n} run from 0 to {len(lying[n]) - 1}")
        lying[n][list(rows)] = True

    interests = [agent.interest for agent in agents]
    listener, speaker, _ = directed(pairs)
    leaders = group_leaders(Overlaps.of_sets(interests, listener, speaker), [*map(len, interests)])
    groups = np.bincount(np.concatenate(interests)[leaders], minlength=cells)
    H = sparse.vstack([agent.H for agent in agents], format="csr")
    stable = is_stable(weights or Weights(), len(agents), pairs)
    if H.nnz == H.shape[0]:
        streams = np.bincount(H.indices, minlength=cells)
        liars = np.bincount(H.indices[np.concatenate(lying)], minlength=cells)
        return of_single_cell_streams(streams - liars, liars, groups, stable)
    attacked = np.concatenate(lying)
    delta, exact = _delta(H[attacked])
    observable = _smallest_eigenvalue(H) > TOLERANCE
    lambda_min = _smallest_eigenvalue(H[~attacked])
    return Resilience(observable, int(np.sum(groups > 1)), stable, lambda_min, delta, exact, None)


def of_single_cell_streams(
    honest: np.ndarray, lying: np.ndarray, groups: np.ndarray, stable: bool
) -> Resilience:
    """When each stream reads one cell, everything follows from counting streams by cell."""
    return Resilience(
        observable=bool(np.all(honest + lying > 0)),
        disconnected_cells=int(np.sum(groups > 1)),
        stable=stable,
        lambda_min=float(honest.min()),
        delta=float(np.linalg.norm(lying)),
        delta_is_exact=True,
        cells_at_risk=int(np.sum(honest <= lying)),
    )


def is_stable(weights: Weights, robots: int, links: np.ndarray) -> bool:
    return weights.b is None or weights.b * largest_laplacian_eigenvalue(robots, links) < 2


def group_leaders(shared: Overlaps, sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    """Among all robots' cells, mark one in each connected group of robots that share a cell."""
    own = np.repeat(np.arange(len(sizes), dtype=np.float32), sizes)
    every_link = np.ones(int(shared.blocks[:, 0].max(initial=0)) + 1, bool)
    lowest = own
    while not np.array_equal(lower := shared.minimum(lowest, lowest, every_link), lowest):
        lowest = lower
    return lowest == own


def _blocks(gram: sparse.csr_matrix) -> Iterator[sparse.csr_matrix]:
    """The independent diagonal blocks of a symmetric matrix."""
    _, labels = connected_components(gram != 0, directed=False)
    order = np.argsort(labels, kind="stable")
    gram = gram[order][:, order]
    sizes = np.bincount(labels)
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        yield gram[end - size : end, end - size : end]


def _smallest_eigenvalue(H: sparse.csr_matrix) -> float:
    def smallest(block: sparse.csr_matrix) -> float:
        if block.shape[0] <= MAX_DENSE:
            return float(np.linalg.eigvalsh(block.toarray())[0])
        return float(eigsh(block.tocsc(), 1, sigma=-1e-6, return_eigenvectors=False)[0])

    return max(0.0, min(map(smallest, _blocks((H.T @ H).tocsr()))))


def _delta(rows: sparse.csr_matrix) -> tuple[float, bool]:
    """Δ² is the largest vᵀ G v over sign vectors v, where G holds the rows' inner products."""
    if not rows.nnz or rows.data.min() >= 0:
        return float(np.linalg.norm(rows.sum(axis=0))), True
    total, exact = 0.0, True
    for block in _blocks((rows @ rows.T).tocsr()):
        size = block.shape[0]
        if block.data.min() >= 0:
            total += block.sum()
        elif size <= MAX_ENUMERATED:
            signs = 1 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)
            total += np.max(np.sum(signs @ block.toarray() * signs, axis=1))
        else:
            spectral = size * eigsh(block, 1, which="LA", return_eigenvectors=False)[0]
            total += min(abs(block).sum(), spectral)
            exact = False
    return float(np.sqrt(total)), exact
