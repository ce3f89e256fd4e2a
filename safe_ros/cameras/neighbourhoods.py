"""Counting and ranking what each robot's neighbours say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Place(NamedTuple):
    """What one robot, or several, are told of their place in the team."""

    identities: np.ndarray  # (robots,) numbers that tell them apart
    listener: np.ndarray  # (links,) which of them hears each link, in rising order
    team: int  # how many robots the whole team has


class Neighbourhoods:
    """Methods take one value for each link, and return one for each robot."""

    def __init__(self, place: Place) -> None:
        self.listener = place.listener
        self.sizes = np.bincount(place.listener, minlength=len(place.identities))
        self._ends = np.cumsum(self.sizes)
        self._half = np.maximum((self.sizes + 1) // 2, 1)

    def count(self, links: np.ndarray) -> np.ndarray:
        return np.bincount(self.listener[links], minlength=len(self.sizes))

    def enough(self, wanted: int | np.ndarray) -> np.ndarray:
        """`wanted` neighbours, or half of those that a robot has, if that is fewer."""
        return np.minimum(wanted, self._half)

    def highest(self, values: np.ndarray, rank: int | np.ndarray) -> np.ndarray:
        """The most that `rank` neighbours all claim; zero for a robot that has fewer."""
        if not values.any():
            return np.zeros(len(self.sizes), values.dtype)
        ordered = values[np.lexsort((values, self.listener))]
        return ordered.take(self._ends - rank, mode="clip") * (rank <= self.sizes)
