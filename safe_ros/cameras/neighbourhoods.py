"""Counting and ranking what each robot's neighbours say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.cameras.compiled import compiled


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
        self._half = np.maximum((self.sizes + 1) // 2, 1)
        self.two, self.two_or_half = np.full(len(self.sizes), 2), self.enough(2)

    def count(self, links: np.ndarray) -> np.ndarray:
        return np.bincount(self.listener[links], minlength=len(self.sizes))

    def enough(self, wanted: int | np.ndarray) -> np.ndarray:
        """`wanted` neighbours, or half of those that a robot has, if that is fewer."""
        return np.minimum(wanted, self._half)

    def highest(self, values: np.ndarray, rank: np.ndarray) -> np.ndarray:
        """The most that `rank` neighbours all claim; zero for a robot that has fewer."""
        return _highest(values, rank, self.sizes)


@compiled
def _highest(values: np.ndarray, rank: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    highest, end = np.zeros(len(sizes)), 0
    for robot, size in enumerate(sizes):
        claims, end = values[end : end + size], end + size
        for claim in claims:
            if claim > highest[robot]:
                backers = 0
                for other in claims:
                    backers += other >= claim
                if backers >= rank[robot]:
                    highest[robot] = claim
    return highest
