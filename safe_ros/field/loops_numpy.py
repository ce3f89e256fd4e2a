"""The loops over shared cells, in numpy. `Overlaps` says what each one computes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Array = np.ndarray


def views(
    blocks: Array, live: Array, mine: list[Array], theirs: list[Array]
) -> Iterator[tuple[int, list[Array], list[Array]]]:
    """For each live block: its link, and that block of each of the flat arrays."""

    def cut(flat: Array, start: int, stride: int, shape: list[int]) -> Array:
        size = flat.itemsize
        return np.ndarray(shape, flat.dtype, flat.data, start * size, (stride * size, size))

    for link, my_start, my_stride, their_start, their_stride, *shape, _ in blocks.tolist():
        if live[link]:
            yield (
                link,
                [cut(flat, my_start, my_stride, shape) for flat in mine],
                [cut(flat, their_start, their_stride, shape) for flat in theirs],
            )


def add_differences(blocks: Array, live: Array, total: Array, mine: Array, theirs: Array) -> None:
    for _, (out, x), (y,) in views(blocks, live, [total, mine], [theirs]):
        difference = x - y
        difference[np.isnan(difference)] = 0
        out += difference


def add_mutual_differences(blocks: Array, live: Array, total: Array, x: Array) -> None:
    add_differences(blocks, live, total, x, x)


def add_to(blocks: Array, live: Array, total: Array, theirs: Array) -> None:
    for _, (out,), (y,) in views(blocks, live, [total], [theirs]):
        out += y


def lower_to(blocks: Array, live: Array, least: Array, theirs: Array) -> None:
    for _, (out,), (y,) in views(blocks, live, [least], [theirs]):
        np.fmin(out, y, out=out)


def add_moments(blocks: Array, live: Array, totals: Array, mine: Array, theirs: Array) -> None:
    for link, (x,), (y,) in views(blocks, live, [mine], [theirs]):
        difference = x - y
        known = difference[~np.isnan(difference)].astype(np.float64)
        totals[:, link] += len(known), known.sum(), known @ known
