"""One occupancy map from several robots' maps, with every wall in it once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from safe_ros.grid.field_map import OCCUPIED, FieldMap, extent

COPIES_APART = 0.4  # metres by which two robots' copies of one wall may differ
THICKNESS = 2  # cells of a copy behind its face; anything deeper is another obstacle
_WALL = OCCUPIED / 2
_AROUND = np.ones((3, 3), bool)


def combined(maps: Sequence[FieldMap]) -> FieldMap:
    """At least one map, all on one grid. Being outnumbered never costs a wall its place.

    Of two copies of a wall, the one that stands in the other map's free space stays. Where both
    do, as with a thin partition, the earlier map's stays.
    """
    team = maps[0].on(extent(maps))
    reach = COPIES_APART / team.grid.resolution + 1
    for part in maps[1:]:
        if part.window.size:
            window = part.window.padded(int(reach)) & team.window
            _add(team.values[window.within(team.window)], part.on(window).values, reach)
    return team


def with_silent(team: FieldMap, silent: FieldMap) -> FieldMap:
    """Robots that are no longer heard speak only of ground that no other knows."""
    known = team.on(silent.window).values
    # Their free cells under the team's walls stay, as they show which of their walls are copies.
    outdated = (known < _WALL) | ((silent.values > known) & ~np.isnan(known))
    return combined([team, silent._replace(values=np.where(outdated, np.nan, silent.values))])


def _add(team: np.ndarray, new: np.ndarray, reach: float) -> None:
    """Both images are changed. `reach` is in cells."""
    copies = _copies((new >= _WALL) & ~(team >= _WALL), new, team, reach)
    new[copies] = np.nan
    hidden = _copies((team >= _WALL) & np.isnan(new) & ~copies, team, new, reach)
    team[hidden] = np.nan
    np.fmax(team, new, out=team)


def _copies(walls: np.ndarray, own: np.ndarray, other: np.ndarray, reach: float) -> np.ndarray:
    """Those `walls` of the map `own` that are its copy of a wall in `other`.

    A map that has the other's wall as well, or has not seen its place, shows a second obstacle.
    """
    if not walls.any() or not ((other >= _WALL) & (own < _WALL)).any():
        return np.zeros_like(walls)
    cells, others = np.argwhere(walls), np.argwhere(other >= _WALL)
    apart, nearest = cKDTree(others).query(cells, distance_upper_bound=reach)
    near = np.isfinite(apart)
    cells, partners, apart = cells[near], others[nearest[near]], apart[near]
    seen_through = own[tuple(partners.T)] < _WALL
    # A box beside a wall is no copy of it: the map's real copy lies closer.
    closest = apart <= cKDTree(np.argwhere(own >= _WALL)).query(partners)[0] + 1

    possible, certain = np.zeros((2, *walls.shape), bool)
    possible[tuple(cells.T)], certain[tuple(cells.T)] = seen_through, seen_through & closest
    copies = ndimage.binary_dilation(certain, _AROUND, THICKNESS, mask=possible)
    # A wall that runs on past the other copy's end keeps an overlap, so that no gap opens there.
    beyond = walls.copy()
    beyond[tuple(cells.T)] = False
    return copies & ~ndimage.binary_dilation(beyond, _AROUND, int(reach), mask=walls)
