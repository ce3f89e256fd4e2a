"""Checkpoints of versions 1 and 2, as the state that version 3 holds. Their formats are frozen.

They name no layer's start, so all get the start 0, and copies on different robots still match.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from safe_ros.field.broadcast import ORPHAN, UNKNOWN
from safe_ros.files.checkpoint import PLANES, CheckpointFile
from safe_ros.fleet.layers.clock import SavedClock
from safe_ros.fleet.layers.layer import SEEN, WALL, Kind, Profile
from safe_ros.fleet.layers.source import LayerId, identity
from safe_ros.fleet.restarts.packets_2 import layer_in
from safe_ros.fleet.saved import (
    Estimate,
    Saved,
    SavedLayer,
    SavedMatch,
    SavedNeighbour,
    SavedVerdict,
)
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.field_map import MAX_RECTANGLE, OCCUPIED
from safe_ros.grid.tiles import TILE, Tiles, blocks, cut, filled
from safe_ros.grid.window import Window
from safe_ros.records import read


def estimate_of_version_1(file: CheckpointFile) -> Estimate:
    window = Window(*np.array(file.about["window"], np.int32).tolist())
    if window.size > MAX_RECTANGLE:
        raise ValueError(f"it claims {window.size:,} cells")
    images = {name: file.array(name, kind, window.shape) for name, kind in PLANES.items()}
    hops = file.array("hops", np.uint8, window.shape)
    if not np.all(np.where(hops == UNKNOWN, np.isnan(images["x"]), hops <= ORPHAN)):
        raise ValueError("it holds impossible values")
    keys = filled((hops != UNKNOWN) | (images["count"] > 0), window)
    blanks = dict.fromkeys(images, 0.0) | {"x": np.nan}
    return Estimate(keys, {n: cut(image, window, keys, blanks[n]) for n, image in images.items()})


def state_of(file: CheckpointFile, estimate: Estimate, new_epoch: int) -> Saved:
    """The earliest files have no clock. It then begins at zero, by when all in them was valid."""
    about, own, copies = file.about, [], []
    for is_own, layer in _layers(file):
        if is_own and about["distrusted"] and not about.get("layer_tiles"):
            layer = _as_far_as_mapped(layer, estimate)
        if is_own:
            own.append(layer._replace(id=layer.id._replace(origin=identity(about["robot"]))))
        else:
            copies.append(layer)
    clock = about["round"], about.get("life", new_epoch), about.get("time", 0), about.get("boot", 0)
    epochs = {c.via: c.id.epoch for c in copies if not (c.hops or c.retired)}
    epochs |= about.get("epochs", {})
    dating = about.get("dating", {})
    neighbours = {
        name: SavedNeighbour(epochs.get(name), *dating.get(name, {}).values())  # spans and lies
        for name in (*dating, *epochs, *(copy.via for copy in copies if copy.via))
    }
    saved = Saved(
        clock=SavedClock(*clock),
        interest=about["window"],
        cropped_at=about.get("cropped_at", 0),
        neighbours=neighbours,
        tombstones=_tombstones(about, own),
        not_told=about.get("not_told", ()),
        has_layers=bool(own or copies),
        own=tuple(own),
        copies=_without_estimates(own, copies, about.get("distrusts", ())),
        sensors=about.get("sensors", {}),
        verdicts=_verdicts(about),
        matches=tuple(SavedMatch(**match) for match in about.get("frames", ())),
    )
    return read(Saved, saved)


def _layers(file: CheckpointFile) -> Iterator[tuple[bool, SavedLayer]]:
    """And whether each is one of the robot's own."""
    about, notes = file.about, file.about.get("layers", ())
    size, tiles = sum(sum(note["packets"]) for note in notes), about.get("layer_tiles", 0)
    data = file.array("layers", np.uint8, (size,)).data if size else memoryview(b"")
    written = iter(file.array("written", np.int32, (tiles,)).tolist() if tiles else ())
    layers = []
    for note in notes:
        edges = [0, *itertools.accumulate(note["packets"])]
        packets, data = [data[a:b] for a, b in itertools.pairwise(edges)], data[edges[-1] :]
        if layer := layer_in(packets, about.get("time", 0), written, plain_ages=not tiles):
            layer = layer._replace(via=note["via"] or "", retired=note["retired"])
            layers.append((note["via"] is None, read(SavedLayer, layer)))
    shape = sum(len(layer.tiles) for is_own, layer in layers if is_own), TILE, TILE
    scores = file.array("scores", np.int8, shape) if tiles else np.zeros(0)
    for is_own, layer in layers:
        its_scores, scores = np.split(scores, [len(layer.tiles) * is_own])
        yield is_own, layer._replace(scores=its_scores.tobytes())


def _as_far_as_mapped(layer: SavedLayer, estimate: Estimate) -> SavedLayer:
    """Release 0.2 did not save when a flagged robot's fault began. Its map left the lies out."""
    x, copy = Tiles(np.float32, np.nan), Replica.restored(layer)
    x.put(estimate.keys, estimate.planes["x"])
    for _, keys in blocks(copy.keys):
        walls, mapped = copy.labels(keys) & WALL != 0, x.get(keys)
        copy.mask(keys, np.isnan(mapped) | (walls != (mapped >= OCCUPIED / 2)))
    return copy.saved()


def _without_estimates(
    own: Sequence[SavedLayer], copies: Sequence[SavedLayer], distrusted: Sequence[str]
) -> tuple[SavedLayer, ...]:
    """What a neighbour of release 0.1 had passed on filled only ground that no sensor had seen."""
    kept = [copy for copy in copies if copy.profile.kind != Kind.ESTIMATE]
    estimates = [c for c in copies if c.profile.kind == Kind.ESTIMATE and c.via not in distrusted]
    sensed = [Replica.restored(layer) for layer in (*own, *kept) if estimates]
    for layer in estimates:
        copy = Replica.restored(layer._replace(profile=Profile(Kind.UNDATED), via="", hops=1))
        for other in sensed:
            for _, keys in blocks(copy.keys):
                copy.mask(keys, other.labels(keys) & SEEN != 0)
        kept.append(copy.saved()._replace(retired=False))
    return tuple(kept)


def _tombstones(about: Mapping[str, Any], own: Sequence[SavedLayer]) -> dict[str, Any]:
    def tombstone(origin: int, epoch: int, sensor: int, last: int, new: int, at: int) -> Tombstone:
        successor = LayerId(origin, new, sensor, 0) if at else None
        return Tombstone(LayerId(origin, epoch, sensor, 0), last, successor, at)

    rows = {name: list(said) for name, said in about.get("withdrawn", {}).items()}
    # A neighbour that kept a copy apart after a power cut gave it the name of its writer's log.
    for layer in (layer for layer in own if layer.log):
        (origin, epoch, sensor, *_), last = layer.id, layer.revision
        rows.setdefault(about["robot"], []).append((origin, layer.log, sensor, last, epoch, last))
    return {name: [tombstone(*row) for row in said] for name, said in rows.items()}


def _verdicts(about: Mapping[str, Any]) -> dict[str, SavedVerdict]:
    if "verdicts" in about:
        return {name: SavedVerdict(**facts) for name, facts in about["verdicts"].items()}
    senders = {about["robot"], *(layer["via"] or "" for layer in about.get("layers", ()))}
    liars = [*about.get("distrusts", ()), *[about["robot"]] * (about["distrusted"] is True)]
    lying = SavedVerdict(0, True, "it was distrusted before this robot restarted")
    return dict.fromkeys(senders, SavedVerdict(0)) | dict.fromkeys(liars, lying)
