"""Counting and ranking what each robot's neighbours say."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.field.compiled import compilable


class Place(NamedTuple):
    """What one robot, or several, are told of their place in the team."""

    identities: np.ndarray  # (robots,) numbers that tell them apart
    listener: np.ndarray  # (links,) which of them hears each link, in rising order
    team: int  # how many robots the whole team has


class Neighbourhoods:
    """Robot n hears the links from `bounds[n]` up to `bounds[n + 1]`."""

    def __init__(self, place: Place) -> None:
        self.listener = place.listener
        self.bounds = np.searchsorted(place.listener, np.arange(len(place.identities) + 1))
        self._half = np.maximum((np.diff(self.bounds) + 1) // 2, 1)

    def count(self, links: np.ndarray) -> np.ndarray:
        """For each robot, how many of its links are true."""
        return np.bincount(self.listener[links], minlength=len(self._half))

    def enough(self, wanted: int | np.ndarray) -> np.ndarray:
        """`wanted` neighbours, or half of those that a robot has, if that is fewer."""
        return np.minimum(wanted, self._half)


@compilable
def backed(claims: np.ndarray, backers: int) -> float:
    """The most that this many of a robot's neighbours all claim; zero if it has fewer."""
    highest = 0.0
    for claim in claims:
        if claim > highest and np.count_nonzero(claims >= claim) >= backers:
            highest = claim
    return highest


@compilable
def seconded(claims: np.ndarray) -> float:
    """The most that two neighbours claim, or one where that is half of them."""
    return backed(claims, 2 if len(claims) > 2 else 1)
