"""Maps that will not change, judged and fused as a team of robots would judge and fuse them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from safe_ros.fleet.fusion.fuse import fuse
from safe_ros.fleet.fusion.seams import copy_tolerance, drawn
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.clock import Clock
from safe_ros.fleet.layers.layer import clearing_radius
from safe_ros.fleet.layers.local import layer_of_map
from safe_ros.fleet.layers.source import LayerId, Route, Source
from safe_ros.fleet.sync.packets import Outcome
from safe_ros.fleet.trust.comparisons import Comparisons
from safe_ros.fleet.trust.report import Believed, Role
from safe_ros.fleet.trust.walls import WallTest
from safe_ros.grid.field_map import FieldMap, Grid, SparseMap
from safe_ros.grid.tiles import Tiles, blocks, bounds, parts_of
from safe_ros.settings.scenario import EstimatorSettings


class FusedMaps(NamedTuple):
    field: FieldMap
    accusations: dict[str, str]  # why each of the maps that are left out is
    rounds: int  # of voting


def fuse_maps(
    maps: Mapping[str, Observation], grid: Grid, estimator: EstimatorSettings, aligned: bool
) -> FusedMaps:
    """Where walls lie a little apart, the copy in the earliest of the named maps stands."""
    radius = clearing_radius(estimator.slack, grid.resolution)
    layers = {name: layer_of_map(seen, radius) for name, seen in maps.items()}
    comparisons = Comparisons(WallTest(grid.resolution, estimator.tolerance, lag=0))
    liars, rounds = comparisons.judge({name: [layer] for name, layer in layers.items()})

    honest = [name for name in layers if name not in liars] or list(layers)
    believed = []
    for number, name in enumerate(honest):
        layer, first = layers[name], layers[honest[0]]
        disputed = comparisons.finding([layer], [first]).outcome == Outcome.CONTRADICT
        source = Source(layer, LayerId(number, 0, 0), name, Route.CURRENT)
        believed.append(Believed(source, Role.BLOCKS if disputed else Role.MAPS))

    cells, tick = Tiles(np.uint8), Clock(0, 1).tick
    for _, keys in blocks({key for name in honest for key in layers[name].keys}):
        cells.put(keys, fuse(keys, believed, Tiles(np.int32), Tiles(np.uint8), tick).cells)
    whole, tolerance = bounds(cells.keys), copy_tolerance(radius, grid.resolution, aligned)
    parts = [(p, drawn(cells, p, whole, radius, tolerance)) for p in parts_of(whole, cells.keys)]
    accusations = {name: assessment.accusation for name, assessment in liars.items()}
    return FusedMaps(SparseMap(parts, whole, grid).dense().cropped(), accusations, rounds)
