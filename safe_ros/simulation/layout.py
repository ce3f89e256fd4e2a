"""Where a team's robots stand, what each one covers, and who talks to whom."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from safe_ros.errors import InputError
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.field.graph import checked_links, directed
from safe_ros.grid.window import Window
from safe_ros.settings.scenario import MAX_ROBOTS, TeamSettings

MAX_ESTIMATES = 150_000_000
MAX_LINKS = 500_000


@dataclass(frozen=True)
class Layout:
    positions: np.ndarray  # (robots, 2) row and column
    links: np.ndarray  # (links, 2)
    footprints: list[Footprint]

    @functools.cached_property
    def neighbours(self) -> list[list[int]]:
        """Those of each robot, in rising order."""
        listener, speaker, _ = directed(self.links)
        firsts = np.searchsorted(listener, np.arange(1, len(self.positions)))
        return [part.tolist() for part in np.split(speaker, firsts)]


def lay_out(team: TeamSettings, world: Window) -> Layout:
    robots = team.rows * team.cols if team.positions is None else len(team.positions)
    if not 1 <= robots <= MAX_ROBOTS:
        raise InputError(
            f"a team has 1 to {MAX_ROBOTS:,} robots, not {robots:,}; "
            "change team.rows and team.cols, or team.positions"
        )
    if team.positions is None:
        axes = _axis(world.rows, team.rows), _axis(world.cols, team.cols)
        positions = _crossed(*axes)
        spacing = world.rows / max(1, team.rows - 1), world.cols / max(1, team.cols - 1)
    else:
        positions = np.array(team.positions)
        outside = np.flatnonzero((positions >= world.shape).any(axis=1))
        if len(outside):
            raise InputError(
                f"team.positions puts robot {outside[0]} at {positions[outside[0]].tolist()}, "
                f"outside the world of {world.rows} x {world.cols} cells"
            )
        spacing = (math.sqrt(world.size) / max(1, math.sqrt(robots) - 1),) * 2
    footprints = _footprints(team, positions, spacing, world)
    return Layout(positions, _links(team, positions, spacing[0]), footprints)


def _axis(cells: int, robots: int) -> np.ndarray:
    """Evenly from edge to edge, with both ends drawn in by the 1% that the paper's robots are."""
    if robots == 1:
        return np.array([cells // 2])
    places = (np.arange(robots) + 0.01) * cells / (robots - 1)
    places[-1] = max(0.99 * cells, places[-2])
    return np.ceil(places).astype(np.int64) - 1


def _crossed(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(rows, cols, indexing="ij"), axis=-1).reshape(-1, 2)


def _links(team: TeamSettings, positions: np.ndarray, spacing: float) -> np.ndarray:
    if team.links is not None:
        return checked_links(team.links, len(positions))
    if team.radio_range is not None:
        tree, reach = cKDTree(positions), team.radio_range
    elif team.positions is not None:
        tree, reach = cKDTree(positions), 1.6 * spacing
    else:
        tree, reach = cKDTree(_crossed(np.arange(team.rows), np.arange(team.cols))), 1.5
    count = (tree.count_neighbors(tree, reach) - len(positions)) // 2
    if count > MAX_LINKS:
        raise InputError(
            f"{count:,} links are over the limit of {MAX_LINKS:,}; shorten team.radio_range"
        )
    return np.unique(tree.query_pairs(reach, output_type="ndarray"), axis=0).reshape(-1, 2)


def _footprints(
    team: TeamSettings, positions: np.ndarray, spacing: tuple[float, float], world: Window
) -> list[Footprint]:
    sense = [int(1.5 * step + 0.5) for step in spacing]
    if team.sense_radius is not None:
        sense = [team.sense_radius] * 2
    interest = [2 * radius for radius in sense]
    if team.interest_radius is not None:
        interest = [team.interest_radius] * 2
    if min(interest) < max(sense) and team.interest_radius is not None:
        raise InputError(
            f"team.interest_radius ({interest[0]}) must be at least "
            f"team.sense_radius ({max(sense)}): a robot maps all that it sees"
        )

    def around(row: int, col: int, radii: list[int]) -> Window:
        return Window(row - radii[0], col - radii[1], 2 * radii[0] + 1, 2 * radii[1] + 1) & world

    footprints = [
        Footprint(around(row, col, interest), around(row, col, sense))
        for row, col in positions.tolist()
    ]
    estimates = sum(footprint.interest.size for footprint in footprints)
    if estimates > MAX_ESTIMATES:
        raise InputError(
            f"the robots would hold {estimates:,} cells between them, over the limit of "
            f"{MAX_ESTIMATES:,}; set a coarser world.resolution or a smaller team.interest_radius"
        )
    return footprints
