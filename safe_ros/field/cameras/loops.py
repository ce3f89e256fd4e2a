"""The loops over neighbours' estimates. Indices are unsigned, which lets numba vectorise them."""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN
from safe_ros.field.cameras import loops_numpy
from safe_ros.field.cameras.broadcast import CONFLICT
from safe_ros.field.compiled import compiled_or
from safe_ros.wire import MAX_VALUE

Array = np.ndarray
ZERO = np.float32(0)  # a plain 0 would widen float32 sums to float64
NONE = np.uint64(0)


@compiled_or(loops_numpy.holds_impossible)
def holds_impossible(x: Array, hops: Array, evidence: Array) -> bool:
    found, limit = False, np.float32(MAX_VALUE)
    for i in range(len(x)):
        found |= (abs(x[i]) > limit) | (np.isnan(x[i]) & (hops[i] < np.uint8(CONFLICT)))
    for i in range(len(evidence)):
        found |= abs(evidence[i]) > limit
    return found


@compiled_or(loops_numpy.weigh)
def weigh(
    blocks: Array,
    live: Array,
    min_hops: Array,
    deviations: Array,
    limits: Array,
    x: Array,
    hops: Array,
    their_x: Array,
    their_hops: Array,
    pull: Array,
    nearest: Array,
    refuted: Array,
) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        least = min_hops[link]
        seen, unseen, near, wrong = limits * deviations[link]
        found = np.uint8(0)
        for row in range(rows if live[link] else NONE):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(width):
                mine, theirs = hops[i + col], their_hops[j + col]
                difference = x[i + col] - their_x[j + col]
                gap = abs(difference)
                shared = (np.uint32(col) < np.uint32(cols)) & (max(mine, theirs) < CONFLICT)
                used = shared & (least <= theirs)
                consistent = used & (gap <= near)
                most = seen if mine == 0 else unseen
                clipped = most if difference > most else difference
                clipped = -most if clipped < -most else clipped
                pulls = (theirs <= mine) | ((theirs <= np.uint8(2)) & (gap > unseen))
                pull[i + col] += clipped if used & pulls else ZERO
                nearest[i + col] = min(
                    nearest[i + col], theirs if consistent else np.uint8(UNKNOWN)
                )
                found = np.uint8(found | np.uint8(shared & (mine == 0) & (gap > wrong)))
        refuted[link] = found


@compiled_or(loops_numpy.tally)
def tally(
    blocks: Array,
    min_hops: Array,
    near: Array,
    x: Array,
    their_x: Array,
    their_hops: Array,
    backers: Array,
    rivals: Array,
    conflicts: Array,
) -> None:
    for link, my_start, my_stride, their_start, their_stride, rows, cols, width in blocks:
        least, limit = min_hops[link], near[link]
        for row in range(rows):
            i, j = my_start + row * my_stride, their_start + row * their_stride
            for col in range(width):
                gap, theirs = abs(x[i + col] - their_x[j + col]), their_hops[j + col]
                shared = np.uint32(col) < np.uint32(cols)
                offers = shared & (least <= theirs) & (theirs < CONFLICT)
                backers[i + col] += np.uint16(offers & (gap <= limit))
                rivals[i + col] += np.uint16(offers & (gap > limit))
                conflicts[i + col] += np.uint16(shared & (theirs == CONFLICT))


@compiled_or(loops_numpy.poll)
def poll(
    blocks: Array,
    listener: Array,
    min_hops: Array,
    near: Array,
    needed: Array,
    cells: Array,
    bounds: Array,
    hops: Array,
    their_x: Array,
    their_hops: Array,
    medians: Array,
    new_hops: Array,
) -> None:
    values, distances = np.empty(len(blocks), np.float32), np.empty(len(blocks), np.uint8)
    first = 0
    while first < len(blocks):
        robot, last = listener[blocks[first, 0]], first + 1
        while last < len(blocks) and listener[blocks[last, 0]] == robot:
            last += 1
        for index in range(bounds[robot], bounds[robot + 1]):
            cell, offers, conflicts, doubt = cells[index], 0, 0, UNKNOWN
            for block in range(first, last):
                link, my_start, my_stride, their_start, their_stride, rows, cols, _ = blocks[block]
                if cell < my_start:
                    continue
                row = np.uint32(cell - my_start) // np.uint32(my_stride)
                col = cell - my_start - row * my_stride
                if row >= rows or col >= cols:
                    continue
                there = their_start + row * their_stride + col
                if their_hops[there] >= CONFLICT:
                    conflicts, doubt = (
                        conflicts + (their_hops[there] == CONFLICT),
                        min(doubt, their_hops[there]),
                    )
                elif min_hops[link] <= their_hops[there] < hops[cell] - 1:
                    place = offers  # an insertion sort
                    while place and values[place - 1] > their_x[there]:
                        values[place], distances[place] = values[place - 1], distances[place - 1]
                        place -= 1
                    values[place], distances[place] = their_x[there], their_hops[there]
                    offers += 1
            median = (values[(offers - 1) // 2] + values[offers // 2]) / np.float32(2)
            limit = near[robot] / np.float32(2 if offers == 2 else 1)
            backers, closest = 0, ORPHAN - 1
            for offer in range(offers):
                if abs(values[offer] - median) <= limit:
                    backers, closest = backers + 1, min(closest, distances[offer])
            dissent = max(offers - backers + conflicts, doubt < UNKNOWN)
            if backers >= needed[robot] and (not dissent or backers >= dissent + 2):
                medians[index], new_hops[index] = median, closest + 1
            else:
                new_hops[index] = CONFLICT if backers < offers else min(doubt + 1, UNKNOWN)
        first = last
