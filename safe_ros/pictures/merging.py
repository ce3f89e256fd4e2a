"""The report of `merge`: the result, where each input went, and those that were left out."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safe_ros.grid.field_map import OCCUPIED, FieldMap
from safe_ros.offline.merge import Merged
from safe_ros.pictures import panels

MAX_DOTS = 60_000  # for each map
LINE = 0.24  # inches
ASIDE = 6  # maps that were left out, side by side


def draw_merge(path: Path, merged: Merged) -> None:
    count, team_map = len(merged.names), merged.team_map
    colours = _colours(count)
    left_out = [n for n, verdict in enumerate(merged.verdicts) if verdict.frame is None]
    notes = [textwrap.wrap(f"{n}  {merged.names[n]}: {merged.fate(n)}", 175) for n in range(count)]

    rows, cols = team_map.window.shape
    heights = [6.2 * float(np.clip(rows / cols, 0.5, 1.4)) + 0.6, LINE * sum(map(len, notes)) + 0.1]
    heights += [2.4] * -(-len(left_out) // ASIDE)
    figure = Figure((13.5, sum(heights) + 0.4), layout="constrained")
    flagged = sorted(merged.accusations) or "none"
    figure.suptitle(f"{count - len(left_out)} of {count} maps placed; flagged: {flagged}")
    layout = figure.add_gridspec(len(heights), ASIDE, height_ratios=heights)
    result = figure.add_subplot(layout[0, : ASIDE // 2], title="The merged map", xlabel="metres")
    _show_map(result, team_map)
    parts = figure.add_subplot(layout[0, ASIDE // 2 :], sharex=result, sharey=result)
    parts.set(title="Each map's walls, and the origin and x axis of its frame", aspect=1)
    for n, (frame, _) in enumerate(merged.verdicts):
        if frame is not None:
            _show_walls(parts, frame.placed(merged.inputs[n]), colours[n])
            tip = frame(complex(0.06 * max(rows, cols) * team_map.grid.resolution))
            parts.annotate(
                str(n), (tip.real, tip.imag), (frame.x, frame.y), ha="center", va="center",
                bbox={"boxstyle": "circle", "fc": "white", "ec": colours[n], "lw": 2},
                arrowprops={"arrowstyle": "->", "color": colours[n], "lw": 2},
            )  # fmt: skip

    _list_notes(figure.add_subplot(layout[1, :]), notes, colours)
    for k, n in enumerate(left_out):
        aside = figure.add_subplot(layout[2 + k // ASIDE, k % ASIDE])
        aside.set(title=f"{n}, left out", xticks=[], yticks=[], aspect=1)
        _show_walls(aside, merged.inputs[n], colours[n])
    panels.save(figure, path)


def _colours(count: int) -> list[Any]:
    if count <= 10:
        return [colormaps["tab10"](n) for n in range(count)]
    return [colormaps["turbo"](0.05 + 0.9 * (n * 0.382 % 1)) for n in range(count)]


def _show_map(axes: Axes, field: FieldMap) -> None:
    left, bottom, _ = field.grid.corner(field.window)
    height, width = np.multiply(field.window.shape, field.grid.resolution)
    # Shrunk by taking the most occupied cell, or thin walls would fade from a large map.
    step = max(field.window.shape) // 1200 + 1
    values = field.values
    for axis in (0, 1):
        values = np.fmax.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    palette = colormaps["gray_r"].with_extremes(bad=panels.UNKNOWN)
    extent = left, left + width, bottom, bottom + height
    axes.imshow(values, cmap=palette, vmin=0, vmax=OCCUPIED, extent=extent)
    axes.autoscale(False)


def _show_walls(axes: Axes, field: FieldMap, colour: Any) -> None:
    cells = np.argwhere(field.values >= OCCUPIED / 2)
    x, y = field.grid.to_metres(cells[:: len(cells) // MAX_DOTS + 1] + field.window[:2] + 0.5).T
    axes.plot(x, y, ".", color=colour, markersize=1.3, markeredgewidth=0, alpha=0.7)


def _list_notes(axes: Axes, notes: list[list[str]], colours: list[Any]) -> None:
    axes.set(xlim=(0, 1), ylim=(sum(map(len, notes)) - 0.5, -0.5))
    axes.set_axis_off()
    line = 0
    for note, colour in zip(notes, colours, strict=True):
        axes.plot(0.006, line, "s", color=colour, markersize=9)
        for text in note:
            axes.text(0.02, line, text.replace("$", r"\$"), va="center", size=9)  # no formulas
            line += 1
