"""Pieces that several figures share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

from safe_ros.offline.pictures.colours import AMBER, BLUE, RED, UNKNOWN

MAX_NUMBERED = 24  # robots; the numbers of more would hide the map


def new_figure(
    rows: int, cols: int, aspect: float = 1.0, title: str = ""
) -> tuple[Figure, list[Axes]]:
    """`aspect` is a panel's height over its width."""
    height = 4.2 * float(np.clip(aspect, 0.6, 1.4)) + 0.4
    figure = Figure((4.6 * cols, height * rows + 0.6), layout="constrained")
    if title:
        figure.suptitle(f"{title}\n")
    return figure, list(figure.subplots(rows, cols, squeeze=False).flat)


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)


def show(axes: Axes, image: np.ndarray, title: str, colours: Any, **limits: Any) -> Any:
    palette = colormaps[colours] if isinstance(colours, str) else colours
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, pad=12)  # clear of robots that stand on the edge
    return axes.imshow(image, cmap=palette.with_extremes(bad=UNKNOWN), **limits)


def show_field(axes: Axes, values: np.ndarray, title: str, floor_plan: bool) -> None:
    """A floor plan has dark obstacles, as in RViz. A photograph keeps its own greys."""
    show(axes, values, title, "gray_r" if floor_plan else "gray", vmin=0, vmax=255)


def is_floor_plan(truth: np.ndarray) -> bool:
    return bool(np.mean(truth == 0) > 0.3 * np.mean(~np.isnan(truth)))


def mark_robots(
    axes: Axes,
    positions: np.ndarray,
    compromised: Sequence[int],
    flagged: Sequence[int],
    cleared: Sequence[int] = (),
) -> None:
    size = float(np.clip(5000 / len(positions), 2, 40))
    rows, cols = positions.T
    honest = np.setdiff1d(np.arange(len(positions)), compromised)
    frame = {"s": 7 * size, "facecolors": "none", "edgecolors": AMBER}
    for robots, label, style in (
        (honest, "honest", {"s": size, "color": BLUE}),
        (compromised, "compromised", {"s": 2 * size, "color": RED}),
        (flagged, "flagged", frame | {"marker": "s"}),
        (cleared, "flagged for a while", frame | {"marker": "D", "s": 4 * size}),
    ):
        if len(robots):
            style |= {"label": f"{len(robots)} {label}", "clip_on": False, "zorder": 3}
            axes.scatter(cols[robots], rows[robots], **style)  # type: ignore[arg-type]
    _number_robots(axes, positions)
    legend_below(axes, 2 if cleared else 3)


def _number_robots(axes: Axes, cells: np.ndarray) -> None:
    """Each number stands towards the middle of the panel, so that it stays inside."""
    middle = np.mean(axes.get_xlim()), np.mean(axes.get_ylim())
    for robot, place in enumerate(cells[:, ::-1] if len(cells) <= MAX_NUMBERED else ()):
        offset = tuple(np.where(place < middle, 14, -14) * (1, -1))
        axes.annotate(
            str(robot), place, offset, textcoords="offset points", ha="center", va="center"
        )


def legend_below(axes: Axes, columns: int) -> None:
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncol=columns,
        frameon=False,
        handletextpad=0.2,
        columnspacing=0.8,
    )


def error_axes(axes: Axes, along: str, what: str) -> None:
    """Call after plotting."""
    axes.set_xlabel(along)
    axes.set_ylabel(what)
    if any(np.any(np.asarray(line.get_ydata(), float) > 0) for line in axes.lines):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        wide = LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,))
        axes.yaxis.set_major_locator(wide if high > 10 * low else AutoLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
