"""The loops over neighbours' estimates, in numpy. `OfferFilter` says what each one computes."""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN
from safe_ros.field.cameras.broadcast import CONFLICT
from safe_ros.field.loops_numpy import views
from safe_ros.wire import MAX_VALUE

Array = np.ndarray


def holds_impossible(x: Array, hops: Array, evidence: Array) -> bool:
    """NaN stands for "unknown", but in `x` only where the hop counts say the same."""
    excessive = any((np.abs(values) > MAX_VALUE).any() for values in (x, evidence))
    return excessive or bool((np.isnan(x) & (hops < CONFLICT)).any())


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
    for link, (my_x, mine, total, least), (y, theirs) in views(
        blocks, live, [x, hops, pull, nearest], [their_x, their_hops]
    ):
        seen, unseen, near, wrong = limits * deviations[link]
        difference, shared = my_x - y, np.maximum(mine, theirs) < CONFLICT
        gap, used = np.abs(difference), shared & (min_hops[link] <= theirs)
        most = np.where(mine == 0, seen, unseen)
        pulls = (theirs <= mine) | ((theirs <= 2) & (gap > unseen))
        np.add(total, difference.clip(-most, most), out=total, where=used & pulls)
        np.minimum(least, theirs, out=least, where=used & (gap <= near))
        refuted[link] = (shared & (mine == 0) & (gap > wrong)).any()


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
    for link, (my_x, pro, contra, undecided), (y, theirs) in views(
        blocks, np.ones(len(near), bool), [x, backers, rivals, conflicts], [their_x, their_hops]
    ):
        gap, offers = np.abs(my_x - y), (min_hops[link] <= theirs) & (theirs < CONFLICT)
        pro += offers & (gap <= near[link])
        contra += offers & (gap > near[link])
        undecided += theirs == CONFLICT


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
    blocks = blocks.astype(np.int64)
    owners = listener[blocks[:, 0]]
    for robot in np.intersect1d(owners, np.flatnonzero(np.diff(bounds))).tolist():
        span = slice(bounds[robot], bounds[robot + 1])
        wanted = cells[span].astype(np.int64)
        own = blocks[slice(*np.searchsorted(owners, [robot, robot + 1]))]
        link, my_start, my_stride, their_start, their_stride, rows, cols, _ = own.T[..., None]
        row, col = np.divmod(wanted - my_start, my_stride)  # (neighbours, cells)
        shared = (row >= 0) & (row < rows) & (col < cols)
        there = (their_start + row * their_stride + col) * shared
        distances = np.where(shared, their_hops[there], np.uint8(UNKNOWN))
        offered = (min_hops[link] <= distances) & (
            distances < np.minimum(hops[wanted] - 1, CONFLICT)
        )
        values, offers = np.where(offered, their_x[there], np.float32(np.nan)), offered.sum(axis=0)
        doubt = distances.min(0, initial=UNKNOWN, where=distances >= CONFLICT).astype(np.int64)

        middle = np.take_along_axis(np.sort(values, 0), np.array([offers - 1, offers]) // 2, 0)
        median = middle.mean(axis=0)
        backs = np.abs(values - median) <= np.where(offers == 2, near[robot] / 2, near[robot])
        backers, closest = backs.sum(axis=0), distances.min(0, initial=ORPHAN - 1, where=backs)
        dissent = np.maximum(
            offers - backers + (distances == CONFLICT).sum(axis=0), doubt < UNKNOWN
        )
        carried = (backers >= needed[robot]) & ((dissent == 0) | (backers >= dissent + 2))
        failed = np.where(backers < offers, CONFLICT, np.minimum(doubt + 1, UNKNOWN))
        medians[span] = np.where(carried, median, np.nan)
        new_hops[span] = np.where(carried, closest + 1, failed)
