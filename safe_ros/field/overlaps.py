"""Censoring: which cells two neighbours share, and the sums and minima over those cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from safe_ros.field import loops, loops_numpy
from safe_ros.grid.window import Packing

LANES = 16


@dataclass(frozen=True)
class Overlaps:
    """Blocks of cells that lie in both the listeners' flat array and the speakers'.

    A row of `blocks` is (link, my start, my row stride, their start, their row stride, rows,
    columns, padded width). Two rectangles share one block; two arbitrary sets share a block per
    unbroken run. Each method takes `live`, which says for every directed link if it was heard.
    """

    blocks: np.ndarray

    @classmethod
    def _padded(cls, blocks: np.ndarray, my_cells: int, their_cells: int) -> Overlaps:
        """Round each width up to whole vectors, where both arrays reach that far.

        Rows are short, and masking the surplus is faster than finishing them cell by cell.
        """
        _, my_start, my_stride, their_start, their_stride, rows, cols = blocks.T
        width = -(-cols // LANES) * LANES
        fits = my_start + (rows - 1) * my_stride + width <= my_cells
        fits &= their_start + (rows - 1) * their_stride + width <= their_cells
        return cls(np.column_stack([blocks, np.where(fits, width, cols)]).astype(np.uint64))

    @classmethod
    def of_windows(
        cls, mine: Packing, theirs: Packing, listener: np.ndarray, speaker: np.ndarray
    ) -> Overlaps:
        a = np.array(mine.windows, np.int64).reshape(-1, 4)[listener]
        b = np.array(theirs.windows, np.int64).reshape(-1, 4)[speaker]
        corner = np.maximum(a[:, :2], b[:, :2])
        shape = np.minimum(a[:, :2] + a[:, 2:], b[:, :2] + b[:, 2:]) - corner

        def placed(windows: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
            row, col = (corner - windows[:, :2]).T
            return [starts + row * windows[:, 3] + col, windows[:, 3]]

        columns = [*placed(a, mine.starts[listener]), *placed(b, theirs.starts[speaker])]
        blocks = np.column_stack([np.arange(len(listener)), *columns, shape])
        return cls._padded(blocks[(shape > 0).all(axis=1)], mine.total, theirs.total)

    @classmethod
    def of_sets(
        cls, interests: Sequence[np.ndarray], listener: np.ndarray, speaker: np.ndarray
    ) -> Overlaps:
        starts = np.cumsum([0, *map(len, interests)])
        blocks = [np.empty((0, 7), np.int64)]
        for link, (me, them) in enumerate(zip(listener, speaker, strict=True)):
            _, mine, theirs = np.intersect1d(interests[me], interests[them], return_indices=True)
            unbroken = (np.diff(mine, prepend=-2) == 1) & (np.diff(theirs, prepend=-2) == 1)
            first = np.flatnonzero(~unbroken)
            length = np.diff(first, append=len(mine))
            row = (link, starts[me] + mine[first], 0, starts[them] + theirs[first], 0, 1, length)
            blocks.append(np.column_stack(np.broadcast_arrays(*row)))
        return cls._padded(np.concatenate(blocks), starts[-1], starts[-1])

    def on(self, links: np.ndarray) -> np.ndarray:
        """The blocks of those links for which `links` is true."""
        return self.blocks[links[self.blocks[:, 0]]]

    def disagreement(
        self, mine: np.ndarray, theirs: np.ndarray, live: np.ndarray, total: np.ndarray
    ) -> None:
        """Set `total` to Σ (mine − theirs) over the neighbours that have a value for each cell."""
        total.fill(0)
        if mine is theirs:  # a team that hears itself: both ends of a link see one difference
            loops.add_mutual_differences(self.blocks, live, total, mine)
        else:
            loops.add_differences(self.blocks, live, total, mine, theirs)

    def minimum(self, mine: np.ndarray, theirs: np.ndarray, live: np.ndarray) -> np.ndarray:
        """The least of my value and my neighbours' for each cell, passing over NaN."""
        least = mine.copy()
        self.lower(least, theirs, live)
        return least

    def lower(self, mine: np.ndarray, theirs: np.ndarray, live: np.ndarray) -> None:
        """`minimum`, in place."""
        loops.lower_to(self.blocks, live, mine, theirs)

    def add(self, mine: np.ndarray, theirs: np.ndarray, live: np.ndarray) -> None:
        loops.add_to(self.blocks, live, mine, theirs)

    def moments(self, mine: np.ndarray, theirs: np.ndarray, live: np.ndarray) -> np.ndarray:
        """For each link: the number, sum and sum of squares of differences. Shape (3, links)."""
        totals = np.zeros((3, len(live)))
        loops.add_moments(self.blocks, live, totals, mine, theirs)
        return totals

    def pairs(
        self, mine: list[np.ndarray], theirs: list[np.ndarray], live: np.ndarray
    ) -> Iterator[tuple[int, list[np.ndarray], list[np.ndarray]]]:
        """For each block: its link, and a view of that block in each of the flat arrays."""
        return loops_numpy.views(self.on(live), live, mine, theirs)
