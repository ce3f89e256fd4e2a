"""Figures that set estimators side by side."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from safe_ros.offline.pictures import panels


def _median_and_spread(
    axes: Axes, along: Any, trials: np.ndarray, label: str, marker: str = ""
) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # rounds in which nothing is known yet
        low, median, high = np.nanquantile(trials, [0.1, 0.5, 0.9], axis=0)
    (line,) = axes.plot(along, median, label=label, marker=marker)
    axes.fill_between(along, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def _draw_errors(
    path: Path, along: Any, name: str, worst: Mapping[str, np.ndarray], marker: str
) -> None:
    trials = len(next(iter(worst.values())))
    title = f"Median and 10th to 90th percentile of {trials} trials" if trials > 1 else ""
    figure, (axes,) = panels.new_figure(1, 1, title=title)
    figure.set_size_inches(7, 4.4)
    for estimator, errors in worst.items():
        _median_and_spread(axes, along, errors, estimator, marker)
    panels.error_axes(axes, name, "RMSE of the worst robot")
    panels.save(figure, path)


def draw_errors_by_round(path: Path, worst: Mapping[str, np.ndarray]) -> None:
    """`worst` has, for each estimator, the worst robot's RMSE as (trials, rounds)."""
    rounds = np.arange(next(iter(worst.values())).shape[1])
    _draw_errors(path, rounds, "round", worst, "")


def draw_sweep(
    path: Path, key: str, values: Sequence[str], worst: Mapping[str, np.ndarray]
) -> None:
    """`worst` has, for each estimator, the worst robot's final RMSE as (trials, values)."""
    try:
        along: list[Any] = [float(value) for value in values]
    except ValueError:
        along = [value.replace("$", r"\$") for value in values]
    _draw_errors(path, along, key, worst, "o")


def draw_reconstructions(path: Path, truth: np.ndarray, worst: Mapping[str, np.ndarray]) -> None:
    figure, axes = panels.new_figure(1, 1 + len(worst), truth.shape[0] / truth.shape[1])
    images = {"Truth": truth} | {
        f"{name}: worst estimate of each cell": v for name, v in worst.items()
    }
    for panel, (title, image) in zip(axes, images.items(), strict=True):
        panels.show_field(panel, image, title, panels.is_floor_plan(truth))
    panels.save(figure, path)
