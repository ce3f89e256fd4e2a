"""Adding up the observations of one round, so that the tiles are visited once for them all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import cv2
import numpy as np

from safe_ros.fleet.intake.observation import Observation
from safe_ros.grid.tiles import TILE, Key, cut, filled
from safe_ros.grid.window import Window

SPARSEST = 3  # a batch's window has at most this many times the cells of its observations
IN_CACHE = 96  # tiles, so that the arrays made from them stay in the processor's cache
MAX_BACKLOG = 32_000_000  # cells of observations; more are taken in without waiting for the round

Observations = Mapping[int, Sequence[Observation]]  # by sensor


class Backlog:
    """The observations that wait for the next round."""

    def __init__(self) -> None:
        self._waiting: dict[int, list[Observation]] = defaultdict(list)
        self._cells = 0

    @property
    def full(self) -> bool:
        return self._cells > MAX_BACKLOG

    def add(self, observation: Observation, sensor: int) -> None:
        if observation.replaces:
            self._waiting[sensor].clear()
        self._waiting[sensor].append(observation)
        self._cells += observation.window.size

    def take(self) -> Observations:
        waiting, self._waiting, self._cells = self._waiting, defaultdict(list), 0
        return waiting


def added_up(
    observations: Sequence[Observation], interest: Window, *tables: np.ndarray
) -> Iterator[tuple[list[Key], np.ndarray, list[np.ndarray]]]:
    """Tiles that were seen, the highest reading of each cell, and a sum for each table.

    A table has a number for each kind of reading. Sums of integers saturate.
    """
    for whole, batch in _batches(observations, interest):
        highest = np.zeros(whole.shape, np.uint8)
        sums = [np.zeros(whole.shape, table.dtype) for table in tables]
        for observation in batch:
            part = observation.window & interest
            readings, place = (
                observation.readings[part.within(observation.window)],
                part.within(whole),
            )
            cv2.max(highest[place], readings, dst=highest[place])
            for total, table in zip(sums, tables, strict=True):
                cv2.add(total[place], cv2.LUT(readings, table), dst=total[place])
        seen = filled(highest, whole)
        for start in range(0, len(seen), IN_CACHE):
            keys = seen[start : start + IN_CACHE]
            yield keys, cut(highest, whole, keys), [cut(total, whole, keys) for total in sums]


def _batches(
    observations: Sequence[Observation], interest: Window
) -> list[tuple[Window, list[Observation]]]:
    batches: list[tuple[Window, list[Observation]]] = []
    cells = 0
    for observation in observations:
        part = observation.window & interest
        if not part.size:
            continue
        part = part.aligned(TILE)
        cells += part.size
        if batches and (batches[-1][0] | part).size <= SPARSEST * cells:
            batches[-1] = batches[-1][0] | part, [*batches[-1][1], observation]
        else:
            batches.append((part, [observation]))
            cells = part.size
    return batches
