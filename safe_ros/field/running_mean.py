"""The mean of everything that each measurement stream has reported."""

from __future__ import annotations

import numpy as np

# Maps use single precision and run from 0 to 255. General problems use double precision.
LIMITS: dict[type, float] = {np.float32: 1e6, np.float64: 1e15}


class RunningMean:
    """ȳ ← ȳ + (y − ȳ) / n, with its own n for each stream.

    NaN means "no reading". A reading beyond its limit is dropped and counted in `rejected`,
    because a single one would outweigh every honest reading that could follow.
    """

    def __init__(self, streams: int, dtype: type) -> None:
        self.mean: np.ndarray = np.zeros(streams, dtype)
        self.count: np.ndarray = np.zeros(streams, dtype)
        self.rejected = 0
        self._limit = LIMITS[dtype]

    def add(self, readings: np.ndarray) -> np.ndarray:
        """Take one reading for every stream, and return how far each moved its mean."""
        surprise = readings - self.mean
        if np.maximum.reduce(np.abs(readings), initial=0) <= self._limit:
            self.count += 1
            surprise /= self.count
        else:
            valid = np.abs(readings) <= self._limit
            self.rejected += int(np.count_nonzero(~valid) - np.count_nonzero(np.isnan(readings)))
            self.count += valid
            surprise[~valid] = 0
            surprise /= np.maximum(self.count, 1)
        self.mean += surprise
        return surprise

    def forget(self, streams: slice | np.ndarray) -> None:
        self.mean[streams] = 0
        self.count[streams] = 0


def add_weighted(
    mean: np.ndarray, count: np.ndarray, total: np.ndarray, weight: np.ndarray
) -> None:
    """As `RunningMean.add`, for readings whose weights sum to `weight`, and products to `total`."""
    count += weight
    mean += (total - weight * mean) / np.maximum(count, 1e-9)
