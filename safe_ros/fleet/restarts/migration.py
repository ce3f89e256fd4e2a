"""Checkpoints of earlier releases, and those of `safe` and `cirfe`, as `safe_plus` saves today."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN
from safe_ros.files.checkpoint import PLANES, CheckpointFile
from safe_ros.fleet.layers.layer import SEEN, WALL, Kind, Profile
from safe_ros.fleet.layers.local import LocalLayer, states_of
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.dating import Dating, Span
from safe_ros.fleet.sync.packets import Offer, pack
from safe_ros.fleet.sync.remote import RemoteLayer
from safe_ros.fleet.sync.stored_layers import StoredLayer
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import Key, Tiles, blocks, cut, filled
from safe_ros.grid.window import Window

Planes = dict[str, np.ndarray]


def planes_of_version_1(file: CheckpointFile, window: Window) -> tuple[list[Key], Planes]:
    images = {name: file.array(name, kind, window.shape) for name, kind in PLANES.items()}
    hops = file.array("hops", np.uint8, window.shape)
    if not np.all(np.where(hops == UNKNOWN, np.isnan(images["x"]), hops <= ORPHAN)):
        raise ValueError("it holds impossible values")
    keys = filled((hops != UNKNOWN) | (images["count"] > 0), window)
    return keys, {
        n: cut(image, window, keys, np.nan if n == "x" else 0) for n, image in images.items()
    }


def todays_note(about: Mapping[str, Any], epoch: int) -> dict[str, Any]:
    """The clock begins at zero, and all that the file holds of any robot was valid by then."""
    distrusted = [*about.get("distrusts", ()), *[about["robot"]] * (about["distrusted"] is True)]
    why = "it was distrusted before this robot restarted"
    senders = {about["robot"], *(layer["via"] or "" for layer in about.get("layers", ()))}
    verdicts = {name: {"valid_until": 0} for name in senders}
    return {
        "life": epoch,
        "time": 0,
        "boot": 0,
        "layers": [],
        "layer_tiles": 0,
        "frames": [],
        "sensors": {},
        "dating": {},
        "epochs": {},
        "cropped_at": 0,
        "withdrawn": {},
        "not_told": [],
        "verdicts": verdicts
        | {n: {"valid_until": 0, "lying": True, "why": why} for n in distrusted},
        **about,
    }


def todays_layers(
    layers: Sequence[StoredLayer],
    about: Mapping[str, Any],
    keys: list[Key],
    planes: Planes,
    radius: int,
) -> list[StoredLayer]:
    if not layers:
        return layers_of_estimate(about, keys, planes, radius)
    dating, x = Dating([Span(0, -(2**33), 0, 0)], linear=True), Tiles(np.float32, np.nan)
    x.put(keys, planes["x"])
    upgraded = []
    for stored in layers:
        layer = stored._replace(tiles=[], written=[]).load(0)
        for tile in stored.tiles:
            layer.write(tile.key, *dating.dated(tile, False), 0)
        # The file does not say when a flagged robot's fault began. Its map left the lies out.
        for _, some in blocks(layer.keys) if stored.via is None and about["distrusted"] else ():
            walls, mapped = layer.labels(some) & WALL != 0, x.get(some)
            layer.forget(some, np.isnan(mapped) | (walls != (mapped >= OCCUPIED / 2)))
        offer = stored.offer._replace(log=0)
        upgraded.append(StoredLayer.of(stored.via, stored.retired, offer, layer, layer.log, 0))
    return upgraded


def without_estimates(layers: Sequence[StoredLayer], about: Mapping[str, Any]) -> list[StoredLayer]:
    """What a neighbour of release 0.1 had passed on filled only ground that no sensor had seen."""
    estimates = [each for each in layers if each.offer.profile.kind == Kind.ESTIMATE]
    sensed = [each for each in layers if each.offer.profile.kind != Kind.ESTIMATE]
    saved = about["time"]
    seen, filling = [each.load(saved) for each in sensed] if estimates else [], []
    for stored in (each for each in estimates if each.via not in about["distrusts"]):
        layer = stored.load(saved)
        for (_, keys), other in itertools.product(blocks(layer.keys), seen):
            layer.forget(keys, other.labels(keys) & SEEN != 0)
        offer = stored.offer._replace(hops=1, profile=Profile(Kind.UNDATED))
        filling.append(StoredLayer.of("", False, offer, layer, layer.log, saved))
    return sensed + filling


def layers_of_estimate(
    about: Mapping[str, Any], keys: list[Key], planes: Planes, radius: int
) -> list[StoredLayer]:
    """From an estimate and running means, which is all that version 1 and `safe` keep."""
    x, seen = planes["x"], (planes["count"] > 0) & (about["distrusted"] is not True)
    own_walls, walls = seen & (planes["mean"] >= OCCUPIED / 2), x >= OCCUPIED / 2
    # The rest came from neighbours, who may be gone, so it is kept as a layer of nobody's.
    rest = (~np.isnan(x) & ~seen) | (walls & ~own_walls)
    layers = []
    for via, kind, states in (
        (None, Kind.READINGS, states_of(seen, own_walls & walls)),
        ("", Kind.UNDATED, states_of(rest, walls)),
    ):
        offer = Offer.made_up(LayerId(0, about["life"], 0), kind, hops=int(via is not None))
        layer = RemoteLayer("", offer, TileLog(0))
        labeller = LocalLayer(Kind.UNDATED, radius)
        labeller.set_states(keys, states, 0)
        labeller.refresh(0)
        for key, labels in zip(labeller.keys, labeller.labels(list(labeller.keys)), strict=True):
            layer.write(key, pack(labels.tobytes()), 0, 0)
        if layer.keys:
            layers.append(StoredLayer.of(via, False, layer.offer, layer, layer.log, 0))
    return layers
