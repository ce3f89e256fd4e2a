"""The communication graph: an array of undirected links, shape (links, 2)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

from safe_ros.errors import InputError


def checked_links(links: ArrayLike, robots: int) -> np.ndarray:
    """The links in their given order, each as (lower, higher). A repeat counts once."""
    pairs = np.asarray(links)
    if pairs.size == 0:
        return np.empty((0, 2), np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise InputError("links must be pairs of robot numbers")
    wrong = (pairs < 0).any(axis=1) | (pairs >= robots).any(axis=1) | (pairs[:, 0] == pairs[:, 1])
    if wrong.any():
        raise InputError(
            f"the link {pairs[wrong][0].tolist()} must join two different robots "
            f"from 0 to {robots - 1}"
        )
    pairs = np.sort(pairs.astype(np.int64), axis=1)
    _, first = np.unique(pairs, axis=0, return_index=True)
    return pairs[np.sort(first)]


def directed(links: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both directions of every link, as (listener, speaker, link), sorted in that order."""
    listener, speaker = np.concatenate([links, links[:, ::-1]]).T
    order = np.lexsort((speaker, listener))
    return listener[order], speaker[order], np.tile(np.arange(len(links)), 2)[order]


def largest_laplacian_eigenvalue(robots: int, links: np.ndarray) -> float:
    if len(links) == 0:
        return 0.0
    listener, speaker, _ = directed(links)
    matrix = laplacian(
        sparse.csr_matrix((np.ones(len(listener)), (listener, speaker)), shape=(robots, robots))
    )
    if robots < 200:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1])
    start = np.random.default_rng(0).standard_normal(robots)  # fixed, so that runs repeat
    return float(eigsh(matrix, 1, which="LA", v0=start, tol=1e-9, return_eigenvectors=False)[0])
