"""One picture for each run, check or replay."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.ticker import AutoLocator, MaxNLocator

from safe_ros.grid.field_map import OCCUPIED, FieldMap, coarsened
from safe_ros.offline.pictures import panels
from safe_ros.offline.pictures.colours import AMBER, BLUE, RED
from safe_ros.offline.replay import Replayed
from safe_ros.simulation.assessment import Assessment
from safe_ros.simulation.scoring import Result
from safe_ros.simulation.walls import false_walls, missed_walls, wall_scores

MAX_SIDE = 1000  # cells of a panel, which has half as many pixels; on more, thin walls would fade


def draw_run(path: Path, result: Result) -> None:
    scene = result._scene
    truth, worst, layout = scene.world.values, result.worst_map(), scene.layout
    plan = panels.is_floor_plan(truth)
    title = (
        f"{scene.scenario.estimator.name}: {scene.robots} robots, {len(scene.compromised)} "
        f"compromised, {len(result.errors) - 1} rounds (unknown cells are grey-green)"
    )
    figure, axes = panels.new_figure(2, 3, truth.shape[0] / truth.shape[1], title)
    panels.show_field(axes[0], truth, "Truth", plan)

    panels.show_field(
        axes[1], truth, "Team" + " at the start" * (scene.scenario.sensor.kind == "lidar"), plan
    )
    axes[1].images[0].set_alpha(0.25)
    segments = list(layout.positions[layout.links][..., ::-1])
    axes[1].add_collection(LineCollection(segments, colors="0.6", linewidths=0.3, zorder=0.5))
    cleared = sorted(set(result.ever_flagged) - set(result.flagged))
    panels.mark_robots(axes[1], layout.positions, scene.compromised, result.flagged, cleared)

    team = result.team_map()
    panels.show_field(axes[2], team, "The team's map", plan)
    panels.show_field(axes[3], worst, "Worst estimate of each cell", plan)
    if result._seen is None:
        error = np.abs(worst - truth)
        top = float(np.max(error, initial=1, where=np.isfinite(error)))
        image = panels.show(axes[4], error, "Its error", "magma", vmin=0, vmax=top)
        figure.colorbar(image, ax=axes[4], shrink=0.8)
    else:
        _show_walls(axes[4], team, truth, result._seen & (truth >= OCCUPIED / 2))

    axes[5].plot(result.errors[:, 0], color=RED, label="worst robot")
    axes[5].plot(result.errors[:, 1], color=BLUE, label="mean over robots")
    axes[5].set(title="Error by round", xlim=(0, max(1, len(result.errors) - 1)))
    if (first := int(np.isfinite(result.errors[:, 0]).argmax())) > 1:
        axes[5].axvspan(0, first, facecolor="0.92", edgecolor="0.6", label="nothing mapped yet")
    panels.error_axes(axes[5], "round", "RMSE, of values from 0 to 255")
    panels.save(figure, path)


def _show_walls(axes: Axes, team: np.ndarray, truth: np.ndarray, seen: np.ndarray) -> None:
    kinds = {
        "never seen": ("0.85", truth >= OCCUPIED / 2),
        "right": ("0.25", team >= OCCUPIED / 2),
        "false": (RED, false_walls(team, truth)),
        "missed": (BLUE, missed_walls(team, seen)),
    }
    image = np.ones((*truth.shape, 3))
    for colour, cells in kinds.values():
        image[cells] = to_rgb(colour)
    title = "The team's walls: precision {:.3f}, recall {:.3f}"
    panels.show(axes, image, title.format(*wall_scores(team, truth, seen).values()), "gray")
    for label, (colour, _) in kinds.items():
        axes.scatter([], [], marker="s", color=colour, label=label)
    panels.legend_below(axes, len(kinds))


def draw_check(path: Path, assessment: Assessment) -> None:
    scene, survives = assessment.scene, assessment.survives
    figure, (left, right) = panels.new_figure(1, 2, survives.shape[0] / survives.shape[1])
    most = max(0, int(np.nanmax(survives)))
    steps = ListedColormap(colormaps["viridis"](np.linspace(0, 1, most + 1)))
    title = "Compromised robots that each cell survives"
    seen = np.where(survives < 0, np.nan, survives)
    image = panels.show(
        left, seen, title, steps, vmin=-0.5, vmax=most + 0.5, interpolation="nearest"
    )
    figure.colorbar(image, ax=left, shrink=0.8, ticks=MaxNLocator(integer=True))

    lost = np.where(np.isnan(survives), np.nan, assessment.honest <= assessment.lying)
    title = f"{assessment.resilience.cells_at_risk:,} cells without an honest majority (black)"
    panels.show(right, lost, title, "gray_r", vmin=0, vmax=1)
    panels.mark_robots(right, scene.layout.positions, scene.compromised, [])
    panels.save(figure, path)


def draw_replay(path: Path, replayed: Replayed) -> None:
    summary, (_, window, grid) = replayed.summary, replayed.team_map
    title = (
        f"scans: {summary['scans']:,}, robots: {summary['robots']}, compromised: "
        f"{summary['compromised'] or 'none'}, flagged: {summary['flagged'] or 'none'}"
    )
    figure, axes = panels.new_figure(1, 3, window.rows / window.cols, title)
    figure.set_size_inches(1.3 * figure.get_size_inches())
    for panel, field, name in (
        (axes[0], replayed.team_map, f"The team's map ({summary['estimator']})"),
        (axes[1], replayed.highest, "Cell-wise maximum of the robots' own maps"),
        (axes[2], replayed.team_map, "Where the robots were"),
    ):
        _show_in_metres(panel, field, name)
    axes[2].images[0].set_alpha(0.35)
    for label, colour, flagged in (("trusted", BLUE, False), ("flagged", RED, True)):
        tracks = [t for n, t in enumerate(replayed.tracks) if (n in summary["flagged"]) == flagged]
        if tracks:
            x, y = grid.to_metres(np.concatenate(tracks) + 0.5).T
            axes[2].scatter(x, y, s=5, color=colour, label=label)
    for label, colour, marker, places in (
        ("scans dropped", "black", "x", replayed.dropped),
        ("in doubt", AMBER, "D", replayed.doubted),
    ):
        if places:
            x, y = np.real(places), np.imag(places)
            axes[2].scatter(x, y, s=24, color=colour, marker=marker, label=label)
    figure.supxlabel("metres")
    figure.legend(loc="lower right", ncol=4, frameon=False)
    panels.save(figure, path)


def _show_in_metres(axes: Axes, field: FieldMap, title: str) -> None:
    """So that a place which a warning names can be found. The grid must not be turned."""
    field = coarsened(field, math.ceil(max(field.window.shape) / MAX_SIDE))
    walls = np.where(np.isnan(field.values), np.nan, field.values >= OCCUPIED / 2)
    extent = np.sort(field.corners(), axis=0)[[0, -1]].T.ravel()
    panels.show(axes, walls, title, "gray_r", vmin=0, vmax=1, extent=extent)
    axes.xaxis.set_major_locator(AutoLocator())
    axes.yaxis.set_major_locator(AutoLocator())
