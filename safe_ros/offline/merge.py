"""Finished maps in, each in its own frame; one map out."""

from __future__ import annotations

import logging
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.nav2_map import UNKNOWN_GREY, load_map
from safe_ros.fleet.alignment.bending import bends
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.alignment.pair import MAX_MAP_SIDE, Match
from safe_ros.fleet.alignment.survey import Verdict, in_summary, survey
from safe_ros.fleet.fusion.finished_maps import fuse_maps
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.grid.field_map import MAX_RECTANGLE, FieldMap, Grid
from safe_ros.offline.doorways import open_doorways
from safe_ros.offline.progress import Progress
from safe_ros.settings.scenario import EstimatorSettings

log = logging.getLogger(__name__)

MAX_MAPS = 32
MAX_INPUT_CELLS = 100_000_000  # in all the inputs, without their unknown borders


@dataclass
class Merged:
    team_map: FieldMap
    names: list[str]
    inputs: list[FieldMap]  # each in its own frame
    verdicts: list[Verdict]
    accusations: dict[int, str]  # why each flagged map was
    doorways: list[tuple[float, float]]  # that are open, though some map has them shut
    summary: dict[str, Any]

    def fate(self, n: int) -> str:
        """What became of that input, in words."""
        fate = self.verdicts[n].in_words()
        return f"FLAGGED: {self.accusations[n]}; {fate}" if n in self.accusations else fate

    def choices(self, n: int) -> list[str]:
        """For an input that was left out, each candidate with the argument that would choose it."""
        return [
            f"--place {shlex.quote(value)}  "
            f"({match.agreed:.0f} m of wall agree and {match.contradicted:.1f} m do not)"
            for value, match in zip(
                self.summary["candidates"][n], self.verdicts[n].candidates, strict=True
            )
        ]


def merge(
    paths: Sequence[Path],
    align: str,
    estimator: EstimatorSettings,
    resolution: float | None,
    rough: Mapping[int, Frame],
    progress: Progress,
) -> Merged:
    """`rough` has the frames that the user gives, by the map's place in `paths`."""
    inputs, names = _read(paths, progress), _short_names(paths)
    resolution = resolution or inputs[0].grid.resolution
    _check_size(inputs[:1], resolution)
    verdicts, placed = [Verdict(Frame(), "taken as it lies")] * len(inputs), dict(enumerate(inputs))
    if align != "none":
        tick = progress("placing", len(inputs) * (len(inputs) - 1) // 2)
        outlines = [Outline(field) for field in inputs]
        verdicts = survey(outlines, names, align, tick, rough)
        frames = {n: frame for n, (frame, *_) in enumerate(verdicts) if frame}
        bent = zip(list(frames)[1:], bends([(outlines[n], frames[n]) for n in frames]), strict=True)
        placed = {0: inputs[0]} | {n: frames[n].placed(b.redrawn(inputs[n])) for n, b in bent}

    _check_size(list(placed.values()), resolution)
    tick = progress("fusing", 2)
    # Cells are counted from the first map's corner, so that its own are kept as they are.
    corner, grid = Frame(*inputs[0].grid.corner(inputs[0].window)[:2]), Grid(resolution)
    seen = {names[n]: observe_map(corner.inverse().placed(m), grid) for n, m in placed.items()}
    fused, accused, rounds = fuse_maps(seen, grid, estimator, aligned=align != "none")
    tick()
    honest = [each for name, each in seen.items() if name not in accused]
    team_map, doorways = open_doorways(corner.placed(fused), honest)
    tick()
    accusations = {names.index(name): why for name, why in accused.items()}
    summary = {
        "maps": [str(path) for path in paths],
        "robots": len(paths),
        "rounds": rounds,
        "estimator": estimator.name,
        "flagged": sorted(accusations),
        **in_summary(verdicts),
        "candidates": [
            [_place(path, match) for match in verdict.candidates]
            for path, verdict in zip(paths, verdicts, strict=True)
        ],
        "opened_doorways": doorways,
    }
    return Merged(team_map, names, inputs, verdicts, accusations, doorways, summary)


def _place(path: Path, candidate: Match) -> str:
    """The value for `--place`. The heading is rounded first, as the origin may be far away."""
    degrees, middle = round(math.degrees(candidate.frame.yaw), 1), complex(candidate.anchors.mean())
    x, y, _ = Frame.taking(middle, candidate.frame(middle), math.radians(degrees))
    return f"{path}={x:.2f},{y:.2f},{degrees}"


def _read(paths: Sequence[Path], progress: Progress) -> list[FieldMap]:
    if len(paths) > MAX_MAPS:
        raise InputError(f"merge takes up to {MAX_MAPS} maps, not {len(paths)}")
    inputs, tick = [], progress("reading", len(paths))
    unknown_as_free: list[Path] = []
    for path in paths:
        field = load_map(path, unknown_as_free.append).cropped()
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
    if unknown_as_free:
        log.warning(
            "grey %d is taken as unknown in %s, although by free_thresh Nav2 would load it as free",
            UNKNOWN_GREY,
            ", ".join(map(str, unknown_as_free)),
        )
    return inputs


def _short_names(paths: Sequence[Path]) -> list[str]:
    """As little of each path as tells them apart."""
    for depth in (1, 2, 3):
        names = [str(Path(*path.parts[-depth:])) for path in paths]
        if len(set(names)) == len(names):
            return names
    return [f"{n}: {path.name}" for n, path in enumerate(paths)]


def _check_size(maps: Sequence[FieldMap], resolution: float) -> None:
    corners = [field.corners() for field in maps if field.window.size]
    width, height = np.ptp(np.concatenate(corners), axis=0)
    if width * height > MAX_RECTANGLE * resolution**2:
        raise InputError(
            f"the result would cover {width:,.0f} m x {height:,.0f} m, which is over the limit of "
            f"{MAX_RECTANGLE:,} cells; set a coarser world.resolution"
        )
