"""Folding several earlier layers of one sensor into a new one, so that they do not pile up."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from safe_ros.fleet.intake.observation import FLOOR_VIEW, Heights
from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import (
    FAINT,
    NEAR,
    RECENT,
    SEEN,
    WALL,
    Layer,
    Profile,
    last_seen,
    where,
)
from safe_ros.fleet.layers.level import joined
from safe_ros.fleet.layers.planes import pack, to_planes
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.saved import SavedLayer, SavedTile
from safe_ros.grid.tiles import TILE, blocks


def fold(layers: Sequence[Layer], name: LayerId, now: int) -> SavedLayer:
    """Every wall is kept, with its latest stamp. Floor loses its stamp, as it clears nothing."""
    tiles = []
    for _, keys in blocks({key for layer in layers for key in layer.keys}):
        labels = np.zeros((len(keys), TILE, TILE), np.uint8)
        firm, stamps = np.zeros(labels.shape, bool), np.full(labels.shape, NEVER, np.int32)
        for layer in layers:
            said = layer.labels(keys)
            labels |= said & (SEEN | WALL | NEAR)
            firm |= said & (WALL | FAINT) == WALL
            seen = last_seen(layer, said, layer.stamps(keys))
            np.maximum(stamps, seen, out=stamps, where=said & WALL != 0)
        # All of it is RECENT, so that witnesses judge all of it.
        labels |= where((labels & WALL != 0) & ~firm, FAINT) | where(labels & SEEN != 0, RECENT)
        for key, (planes, stamp) in zip(keys, to_planes(labels, stamps.clip(max=now)), strict=True):
            tiles.append(SavedTile(key, pack(planes), stamp, None, now))
    heights = _covering([layer.profile.heights for layer in layers])
    level = functools.reduce(joined, (layer.profile.level for layer in layers))
    profile = Profile(layers[0].profile.kind, heights, level=level)
    return SavedLayer(name, profile, 1, max(layer.last_reading for layer in layers), tuple(tiles))


def _covering(heights: Sequence[Heights | None]) -> Heights | None:
    """Only a sensor that could have seen the obstacles of every layer may clear them."""
    known = [each for each in heights if each]
    if len(known) < len(heights):
        return None
    low, high = min(each.low for each in known), max(each.high for each in known)
    return FLOOR_VIEW if set(known) == {FLOOR_VIEW} else Heights(low, high)
