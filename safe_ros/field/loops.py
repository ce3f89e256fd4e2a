"""The loops over shared cells. Indices are unsigned, which lets numba vectorise them."""

from __future__ import annotations

import numpy as np

from safe_ros.field import loops_numpy
from safe_ros.field.compiled import compiled_or

Array = np.ndarray
ZERO = np.float32(0)  # a plain 0 would widen float32 sums to float64
NONE = np.uint64(0)


@compiled_or(loops_numpy.add_differences)
def add_differences(blocks: Array, live: Array, total: Array, mine: Array, theirs: Array) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        for row in range(rows if live[link] else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(width):
                difference = mine[i + col] - theirs[j + col]
                censored = np.isnan(difference) | (np.uint32(col) >= np.uint32(cols))
                total[i + col] += ZERO if censored else difference


@compiled_or(loops_numpy.add_mutual_differences)
def add_mutual_differences(blocks: Array, live: Array, total: Array, x: Array) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, _ in blocks:
        for row in range(rows if live[link] and my_start < their_start else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(cols):
                difference = x[i + col] - x[j + col]
                difference = ZERO if np.isnan(difference) else difference
                total[i + col] += difference
                total[j + col] -= difference


@compiled_or(loops_numpy.add_to)
def add_to(blocks: Array, live: Array, total: Array, theirs: Array) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        for row in range(rows if live[link] else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(width):
                value = theirs[j + col]
                total[i + col] += value if np.uint32(col) < np.uint32(cols) else ZERO


@compiled_or(loops_numpy.lower_to)
def lower_to(blocks: Array, live: Array, least: Array, theirs: Array) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        for row in range(rows if live[link] else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(width):
                old, new = least[i + col], theirs[j + col]
                lower = ((new < old) | (old != old)) & (np.uint32(col) < np.uint32(cols))
                least[i + col] = new if lower else old


@compiled_or(loops_numpy.add_moments, any_order=True)
def add_moments(blocks: Array, live: Array, totals: Array, mine: Array, theirs: Array) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        for row in range(rows if live[link] else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            number = first = second = ZERO
            for col in range(width):
                difference = mine[i + col] - theirs[j + col]
                censored = np.isnan(difference) | (np.uint32(col) >= np.uint32(cols))
                difference = ZERO if censored else difference
                number += ZERO if censored else np.float32(1)
                first += difference
                second += difference * difference
            totals[0, link] += number
            totals[1, link] += first
            totals[2, link] += second
