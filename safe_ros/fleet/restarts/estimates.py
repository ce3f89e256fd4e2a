"""Between the two forms of a saved map: an estimate with running means, and layers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from safe_ros.files.checkpoint import PLANES
from safe_ros.files.results import Pieces
from safe_ros.fleet.layers.layer import SEEN, WALL, Kind, Profile, values_of
from safe_ros.fleet.layers.local import LocalLayer, states_of
from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.layers.source import LayerId, identity
from safe_ros.fleet.saved import Estimate, Saved, SavedLayer, SavedTile
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import AT_ONCE


def planes_of_layers(cells: np.ndarray, own: np.ndarray, believed: bool) -> dict[str, Pieces]:
    """An estimate's planes, from stacks of the fused cells and of the own sensors' labels."""

    def plane(name: str, stack: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> Pieces:
        pieces = (convert(stack[n : n + AT_ONCE]) for n in range(0, len(stack), AT_ONCE))
        return Pieces(PLANES[name], stack.shape, pieces)

    return {
        "x": plane("x", cells, values_of),
        "mean": plane("mean", own, lambda said: (said & WALL != 0) * np.float32(OCCUPIED)),
        "count": plane("count", own, lambda said: (said & SEEN != 0) & believed),
        "age": plane("age", own, np.zeros_like),
    }


def with_layers_of(estimate: Estimate, saved: Saved, robot: str, radius: int) -> Saved:
    """What the robot's own readings do not explain came from neighbours, and is nobody's layer."""
    keys, planes = estimate
    lying = robot in saved.verdicts and saved.verdicts[robot].lying
    x, seen = planes["x"], (planes["count"] > 0) & (not lying)
    own_walls, walls = seen & (planes["mean"] >= OCCUPIED / 2), x >= OCCUPIED / 2
    rest = (~np.isnan(x) & ~seen) | (walls & ~own_walls)

    def layers(origin: int, kind: Kind, states: np.ndarray) -> tuple[SavedLayer, ...]:
        labeller, now = LocalLayer(Kind.UNDATED, radius), saved.clock.time
        labeller.set_states(keys, states, now)
        labeller.refresh(now)
        labelled = zip(labeller.keys, labeller.labels(list(labeller.keys)), strict=True)
        tiles = tuple(
            SavedTile(key, pack(tile.tobytes()), now, None, now) for key, tile in labelled
        )
        name = LayerId(origin, saved.clock.epoch, 0, saved.clock.boot)
        return (SavedLayer(name, Profile(kind), 1, now, tiles),) if tiles else ()

    return saved._replace(
        own=layers(identity(robot), Kind.READINGS, states_of(seen, own_walls & walls)),
        copies=layers(0, Kind.UNDATED, states_of(rest, walls)),
    )
