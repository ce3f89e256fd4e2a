"""Finished maps in, each in its own frame; one map out."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.alignment.frame import Frame
from safe_ros.alignment.outline import Outline
from safe_ros.alignment.pair import MAX_MAP_SIDE
from safe_ros.alignment.survey import Verdict, in_summary, survey
from safe_ros.errors import InputError
from safe_ros.files.nav2_map import load_map
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.offline.progress import Progress
from safe_ros.sensors.occupancy import observe_map
from safe_ros.settings.config import Config
from safe_ros.settings.robot import InterestParameters
from safe_ros.settings.scenario import EstimatorSettings
from safe_ros.simulation.radio import RadioTeam

MAX_MAPS = 32
MAX_CELLS = 25_000_000  # in the result
MAX_INPUT_CELLS = 100_000_000  # in all the inputs, without their unknown borders
QUIET_ROUNDS, MAX_ROUNDS = 30, 400  # fusing ends once no map has changed for so long


@dataclass
class Merged:
    team_map: FieldMap
    names: list[str]
    inputs: list[FieldMap]  # each in its own frame
    verdicts: list[Verdict]
    accusations: dict[int, str]  # why each flagged map was
    summary: dict[str, Any]

    def fate(self, n: int) -> str:
        """What became of that input, in words."""
        fate = self.verdicts[n].in_words()
        return f"FLAGGED: {self.accusations[n]}; {fate}" if n in self.accusations else fate


def merge(
    paths: Sequence[Path],
    align: str,
    estimator: EstimatorSettings,
    resolution: float | None,
    progress: Progress,
) -> Merged:
    inputs, names = _read(paths, progress), _short_names(paths)
    resolution = resolution or inputs[0].grid.resolution
    _check_size(inputs[:1], resolution)
    verdicts = [Verdict(Frame(), "taken as it lies")] * len(inputs)
    if align != "none":
        tick = progress("placing", len(inputs) * (len(inputs) - 1) // 2)
        verdicts = survey([Outline(field) for field in inputs], names, align, tick)

    placed = {n: frame.placed(inputs[n]) for n, (frame, _) in enumerate(verdicts) if frame}
    _check_size(list(placed.values()), resolution)
    team_map, accusations, rounds = _fused(placed, names, estimator, resolution, progress)
    summary = {
        "maps": [str(path) for path in paths],
        "robots": len(paths),
        "rounds": rounds,
        "estimator": estimator.name,
        "flagged": sorted(accusations),
        **in_summary(verdicts),
    }
    return Merged(team_map, names, inputs, verdicts, accusations, summary)


def _read(paths: Sequence[Path], progress: Progress) -> list[FieldMap]:
    if len(paths) > MAX_MAPS:
        raise InputError(f"merge takes up to {MAX_MAPS} maps, not {len(paths)}")
    inputs, tick = [], progress("reading", len(paths))
    for path in paths:
        field = load_map(path).cropped()
        inputs.append(field)
        if (side := max(field.window.shape) * field.grid.resolution) > MAX_MAP_SIDE:
            raise InputError(
                f"{path}: {side:,.0f} m across is over the limit of {MAX_MAP_SIDE:.0f} m"
            )
        if sum(field.window.size for field in inputs) > MAX_INPUT_CELLS:
            raise InputError(f"the maps have over {MAX_INPUT_CELLS:,} cells; merge fewer at once")
        if not inputs[0].window.size:
            raise InputError(
                f"{path}: the first map gives the frame, but all its cells are unknown"
            )
        tick()
    return inputs


def _short_names(paths: Sequence[Path]) -> list[str]:
    """As little of each path as tells them apart."""
    for depth in (1, 2, 3):
        names = [str(Path(*path.parts[-depth:])) for path in paths]
        if len(set(names)) == len(names):
            return names
    return [f"{n}: {path.name}" for n, path in enumerate(paths)]


def _check_size(maps: Sequence[FieldMap], resolution: float) -> None:
    corners = [
        field.grid.to_metres(np.array(corner, float))
        for field in maps
        if (window := field.window).size
        for corner in itertools.product((window.top, window.bottom), (window.left, window.right))
    ]
    width, height = np.ptp(corners, axis=0)
    if width * height > MAX_CELLS * resolution**2:
        raise InputError(
            f"the result would cover {width:,.0f} m x {height:,.0f} m, which is over the limit of "
            f"{MAX_CELLS:,} cells; set a coarser world.resolution"
        )


def _fused(
    placed: dict[int, FieldMap],
    names: Sequence[str],
    estimator: EstimatorSettings,
    resolution: float,
    progress: Progress,
) -> tuple[FieldMap, dict[int, str], int]:
    """Each map is one robot's own. Return the team's map, why any were flagged, and the rounds."""
    numbers, tick = list(placed), progress("fusing", len(placed) + 1)
    # Cells are counted from the first map's corner, so that its own are kept as they are.
    x, y, _ = placed[0].grid.corner(placed[0].window)
    corner, grid = Frame(x, y), Grid(resolution)
    seen = [observe_map(corner.inverse().placed(field), grid) for field in placed.values()]
    whole = functools.reduce(Window.__or__, (part.window for part in seen))
    left, bottom, _ = grid.corner(whole)
    region = left, bottom, left + whole.cols * resolution, bottom + whole.rows * resolution
    interest = InterestParameters(region, max_cells=max(2 * whole.size, 1024))
    team = RadioTeam(Config(estimator, interest, resolution=resolution, bandwidth=10**9), len(seen))
    for robot, observation in zip(team.robots, seen, strict=True):
        robot.observe(observation)

    quiet, state = 0, None
    while quiet < QUIET_ROUNDS and team.round < MAX_ROUNDS:
        team.step()
        before, state = state, [(robot.revision, robot.status().distrusts) for robot in team.robots]
        quiet = quiet + 1 if state == before else 0
        if team.round <= len(placed):
            tick()

    accusations = {}
    for n in team.flagged():
        why = team.robots[n].status().why_flagged or "most of the other maps contradict it"
        accusations[numbers[n]] = re.sub(
            r"/robot_(\d+)", lambda found: names[numbers[int(found[1])]], why
        )
    # Every robot holds the whole result. Where walls lie a little apart, its own copy stands.
    first = min(range(len(numbers)), key=lambda robot: numbers[robot] in accusations)
    team_map = corner.placed(team.robots[first].map().cropped())
    tick()
    return team_map, accusations, team.round
