"""Adding up the observations of one round, so that the tiles are visited once for them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

from safe_ros.grid.tiles import TILE, Key, cut, filled
from safe_ros.grid.window import Window
from safe_ros.sensors.observation import Observation

SPARSEST = 3  # a batch's window has at most this many times the cells of its observations


class Total(NamedTuple):
    """How to add up: a number for each kind of reading, and an OpenCV function such as `add`."""

    table: np.ndarray
    combine: Callable[..., Any]


def added_up(
    observations: Sequence[Observation], interest: Window, *totals: Total
) -> Iterator[tuple[list[Key], list[np.ndarray]]]:
    """Tiles, and a stack of them for each total. They are those where the first is not zero."""
    for whole, batch in _batches(observations, interest):
        images = [np.zeros(whole.shape, total.table.dtype) for total in totals]
        for observation in batch:
            part = observation.window & interest
            readings = observation.readings[part.within(observation.window)]
            for image, (table, combine) in zip(images, totals, strict=True):
                so_far = image[part.within(whole)]
                so_far[:] = combine(so_far, cv2.LUT(readings, table)).reshape(part.shape)
        if keys := filled(images[0], whole):
            yield keys, [cut(image, whole, keys) for image in images]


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
