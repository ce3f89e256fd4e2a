"""Saving a robot's state, and resuming from it. Each part gives and takes its own."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.checkpoint import PLANES, CheckpointFile, reading_checkpoint, write_checkpoint
from safe_ros.files.results import Pieces
from safe_ros.fleet.consensus import OLDEST, Consensus
from safe_ros.fleet.layered import LayeredMapper
from safe_ros.fleet.layers.clock import checked
from safe_ros.fleet.layers.layer import SEEN, WALL, Layer, clearing_radius, values_of
from safe_ros.fleet.restarts import migration
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import MAX_PACKET_BYTES
from safe_ros.fleet.sync.stored_layers import StoredLayer, decode_layers, encode_layers
from safe_ros.grid.field_map import MAX_RECTANGLE, OCCUPIED
from safe_ros.grid.tiles import AT_ONCE, TILE, Key
from safe_ros.grid.window import Window
from safe_ros.wire import MAX_VALUE

VERSION = 2

Content = tuple[dict[str, Any], dict[str, np.ndarray | Pieces]]  # a note, and arrays


def save_checkpoint(path: Path, robot: Robot) -> None:
    if content := checkpoint_of(robot):
        write_checkpoint(path, *content)


def checkpoint_of(robot: Robot) -> Content | None:
    """It shares nothing with the robot. One that has taken no round has no map yet, and none."""
    if not robot.clock.tick.round:
        return None
    about, own = robot.clock.state() | robot.links.state(), {}
    if isinstance(robot.mapper, LayeredMapper):
        robot.mapper.own.flush(robot.clock.tick)
        own, about = (
            robot.mapper.own.layers,
            about | robot.mapper.own.state() | robot.mapper.monitor.state(),
        )
    layers = list(robot.links.stored_layers(own))
    notes, data, written = encode_layers(layers)
    scores = [
        layer.scores([tile.key for tile in stored.tiles])
        for layer, stored in zip(own.values(), layers, strict=False)
    ]
    keys, planes = _planes(robot)
    about |= {
        "cropped_at": robot.limit.cropped_at,
        "version": VERSION,
        "robot": robot.name,
        "frame": robot.config.frame.lstrip("/"),
        "resolution": robot.config.resolution,
        "align": robot.config.align,
        "window": list(robot.interest.window),
        "distrusted": robot.status().flagged,
        "distrusts": robot.status().distrusts,
        "saved": time.time(),
        "tiles": len(keys),
        "layers": notes,
        "layer_tiles": len(written),
        "frames": frames.state() if (frames := getattr(robot.mapper, "frames", None)) else [],
    }
    arrays: dict[str, np.ndarray | Pieces] = {
        **planes,
        "tiles": np.array(keys, np.int32).reshape(-1, 2),
        "layers": np.frombuffer(data, np.uint8),
        "scores": np.concatenate([np.zeros((0, TILE, TILE), np.int8), *scores]),
        "written": np.array(written, np.int32),
    }
    return copy.deepcopy(about), arrays


def load_checkpoint(path: Path, robot: Robot) -> list[Layer]:
    """Resume a new `robot` from `path`. On `InputError`, neither has been changed.

    Returns the layers that lie in the robot's frame and are not distrusted, as they were saved.
    """
    try:
        with reading_checkpoint(path) as file:
            return _restore(file, _suitable(file.about, robot), robot)
    except InputError:
        robot.start_afresh(robot.clock.boot)
        raise


def _planes(robot: Robot) -> tuple[list[Key], Mapping[str, np.ndarray | Pieces]]:
    """The map in the form in which `safe` keeps it, so that any estimator can resume from it."""
    if isinstance(robot.mapper, Consensus):
        return robot.mapper.state()
    keys = robot.mapper.fusion.ground()
    cells, labels = robot.mapper.fusion.cells.get(keys), robot.mapper.own.labels(keys)
    believed = not robot.mapper.trust.lying

    def plane(name: str, stack: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> Pieces:
        pieces = (convert(stack[n : n + AT_ONCE]) for n in range(0, len(keys), AT_ONCE))
        return Pieces(PLANES[name], stack.shape, pieces)

    return keys, {
        "x": plane("x", cells, values_of),
        "mean": plane("mean", labels, lambda said: (said & WALL != 0) * np.float32(OCCUPIED)),
        "count": plane("count", labels, lambda said: (said & SEEN != 0) & believed),
        "age": plane("age", labels, np.zeros_like),
    }


def _suitable(about: dict[str, Any], robot: Robot) -> Window:
    frame, resolution = robot.config.frame.lstrip("/"), robot.config.resolution
    if about["version"] not in (1, VERSION):
        raise InputError(f"checkpoint version {about['version']} is not known to this release")
    if about["robot"] != robot.name:
        raise InputError(f"it holds the readings of {about['robot']}, not of {robot.name}")
    if (about["frame"], about["resolution"]) != (frame, resolution):
        raise InputError(
            f"saved in the frame '{about['frame']}' at {about['resolution']} m, "
            f"but this robot maps '{frame}' at {resolution} m"
        )
    if about.get("align", "none") != "none" and robot.config.align == "none":
        raise InputError("it holds neighbours' maps in their own frames, so it needs pose.align")
    window = Window(*np.array(about["window"], np.int32).tolist())
    if window.size > MAX_RECTANGLE:
        raise ValueError(f"it claims {window.size:,} cells")
    checked(about.get("tiles", 0), 0, 2 * MAX_RECTANGLE // TILE**2)
    return window


def _restore(file: CheckpointFile, window: Window, robot: Robot) -> list[Layer]:
    about = migration.todays_note(file.about, robot.clock.tick.epoch)
    radius = clearing_radius(robot.config.estimator.slack, robot.config.resolution)
    robot.interest.take(window)
    robot.limit.restore(checked(about["cropped_at"], 0))
    robot.clock.restore(about)
    for name in about["epochs"]:
        robot.links.peers.add(name)
    robot.links.restore_epochs(about)
    if isinstance(robot.mapper, Consensus):
        keys, planes = _read_planes(file, window)
        robot.mapper.restore(keys, planes, robot.clock.tick.time)
        robot.leaps.resume({})
        return [each.load(0) for each in migration.layers_of_estimate(about, keys, planes, radius)]

    layers, scores = _read_layers(file, about, window, radius)
    layers = migration.without_estimates(layers, about)
    if robot.mapper.frames:
        robot.mapper.frames.restore(about["frames"])
    verdicts = {n: v for n, v in about["verdicts"].items() if robot.links.peers.includes(n)}
    robot.mapper.monitor.restore(about | {"verdicts": verdicts})
    robot.mapper.trust = robot.mapper.monitor.review([], {}, (), robot.clock.tick)
    own = {each.offer.layer.sensor: each.load(about["time"]) for each in layers if each.via is None}
    robot.mapper.own.restore(about, own, scores, robot.clock.tick)
    robot.links.restore(about, layers, robot.mapper.own.layers)
    robot.leaps.resume({n: layer.profile.level for n, layer in robot.mapper.own.listed().items()})
    others = (
        each for each in layers if each.via is not None and not (robot.mapper.frames and each.via)
    )
    trusted = (each for each in others if each.via not in robot.mapper.trust.distrusts)
    return [*own.values(), *(each.load(about["time"]) for each in trusted)]


def _read_layers(
    file: CheckpointFile, about: dict[str, Any], window: Window, radius: int
) -> tuple[Sequence[StoredLayer], np.ndarray | None]:
    """And the own ones' scores, if the file has them."""
    sizes = [size for layer in about["layers"] for size in layer["packets"]]
    if max(sizes, default=0) > MAX_PACKET_BYTES or about["layer_tiles"] > sum(sizes):
        raise ValueError("it holds more than its layers can")
    data = file.array("layers", np.uint8, (sum(sizes),)).data if sizes else memoryview(b"")
    if not about["layer_tiles"]:
        layers = decode_layers(about["layers"], data, None)
        return migration.todays_layers(layers, about, *_read_planes(file, window), radius), None
    written = file.array("written", np.int32, (about["layer_tiles"],))
    layers = decode_layers(about["layers"], data, written)
    own_tiles = sum(len(layer.tiles) for layer in layers if layer.via is None)
    return layers, file.array("scores", np.int8, (own_tiles, TILE, TILE))


def _read_planes(file: CheckpointFile, window: Window) -> tuple[list[Key], dict[str, np.ndarray]]:
    if file.about["version"] == 1:
        keys, planes = migration.planes_of_version_1(file, window)
    else:
        tiles = file.about["tiles"]
        keys = [(row, col) for row, col in file.array("tiles", np.int32, (tiles, 2)).tolist()]
        planes = {n: file.array(n, kind, (tiles, TILE, TILE)) for n, kind in PLANES.items()}
    x, mean, count, age = (planes[name] for name in PLANES)
    possible = ~(np.abs(x) > MAX_VALUE) & (np.abs(mean) <= MAX_VALUE) & (age <= OLDEST)
    if not np.all(possible & (count >= 0) & np.isfinite(count)):
        raise ValueError("it holds impossible values")
    return keys, planes
