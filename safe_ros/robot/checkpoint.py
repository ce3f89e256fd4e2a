"""Saving a robot's state, and resuming from it. Each part gives and takes its own."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.checkpoint import PLANES, CheckpointFile, reading_checkpoint, write_checkpoint
from safe_ros.fusion.consensus import OLDEST, Consensus
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import TILE, Key
from safe_ros.grid.window import Window
from safe_ros.layers.layer import SEEN, WALL, clearing_radius, values_of
from safe_ros.layers.local_layers import LocalLayers
from safe_ros.legacy import checkpoints as legacy
from safe_ros.robot.robot import Robot
from safe_ros.sync.packets import MAX_PACKET_BYTES
from safe_ros.sync.stored_layers import decode_layers, encode_layers
from safe_ros.wire import MAX_VALUE

VERSION = 2


def save_checkpoint(path: Path, robot: Robot) -> None:
    """A robot that has taken no round has no map yet, and leaves the file as it is."""
    if not robot.clock.tick.round:
        return
    about, own = robot.clock.state() | robot.links.state(), {}
    if isinstance(robot.local, LocalLayers) and robot.monitor:
        robot.local.flush(robot.clock.tick)
        own, about = robot.local.layers, about | robot.local.state() | robot.monitor.state()
    layers = list(robot.links.stored_layers(own))
    notes, data, written = encode_layers(layers)
    scores = [
        layer.scores([tile.key for tile in stored.tiles])
        for layer, stored in zip(own.values(), layers, strict=False)
    ]
    keys, planes = _planes(robot)
    about |= {
        "version": VERSION,
        "robot": robot.name,
        "frame": robot.config.frame.lstrip("/"),
        "resolution": robot.config.resolution,
        "align": robot.config.align,
        "window": list(robot.interest.window),
        "distrusted": bool(robot.trust.why_flagged),
        "distrusts": robot.trust.distrusts,
        "saved": time.time(),
        "tiles": len(keys),
        "layers": notes,
        "layer_tiles": len(written),
        "frames": robot.frames.state() if robot.frames else [],
    }
    arrays: dict[str, np.ndarray] = {
        **planes,
        "tiles": np.array(keys, np.int32).reshape(-1, 2),
        "layers": np.frombuffer(data, np.uint8),
        "scores": np.concatenate([np.zeros((0, TILE, TILE), np.int8), *scores]),
        "written": np.array(written, np.int32),
    }
    write_checkpoint(path, about, arrays)


def load_checkpoint(path: Path, robot: Robot) -> None:
    """Resume a new `robot` from `path`. On `InputError`, neither has been changed."""
    try:
        with reading_checkpoint(path) as file:
            _restore(file, _suitable(file.about, robot), robot)
    except InputError:
        robot.start_afresh()
        raise


def _planes(robot: Robot) -> tuple[list[Key], dict[str, np.ndarray]]:
    """The map in the form in which `safe` keeps it, so that any estimator can resume from it."""
    if isinstance(robot.fusion, Consensus):
        return robot.fusion.state()
    keys = list(robot.fusion.cells.keys)
    x, labels = values_of(robot.fusion.cells.get(keys)), robot.local.labels(keys)
    count = ((labels & SEEN != 0) & (not robot.trust.lying)).astype(np.float32)
    mean = (labels & WALL != 0) * np.float32(OCCUPIED)
    return keys, {"x": x, "mean": mean, "count": count, "age": labels * 0}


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
    if about.get("align", "none") != "none" and robot.frames is None:
        raise InputError("it holds neighbours' maps in their own frames, so it needs pose.align")
    window = Window(*np.array(about["window"], np.int32).tolist())
    if window.size > robot.interest.max_cells:
        raise InputError(f"it holds {window.size:,} cells; raise interest.max_cells")
    return window


def _restore(file: CheckpointFile, window: Window, robot: Robot) -> None:
    read = legacy.planes_of_version_1 if file.about["version"] == 1 else _read_planes
    keys, planes = read(file, window)
    x, mean, count, age = (planes[name] for name in PLANES)
    possible = ~(np.abs(x) > MAX_VALUE) & (np.abs(mean) <= MAX_VALUE) & (age <= OLDEST)
    if not np.all(possible & (count >= 0) & np.isfinite(count)):
        raise ValueError("it holds impossible values")

    about = legacy.todays_note(file.about, robot.clock.tick.epoch)
    robot.interest.take(window)
    robot.clock.restore(about)
    if robot.frames:
        robot.frames.restore(about["frames"])
    if isinstance(robot.local, Consensus):
        robot.local.restore(keys, planes, robot.clock.tick.time)
        return

    sizes = [size for layer in about["layers"] for size in layer["packets"]]
    if max(sizes, default=0) > MAX_PACKET_BYTES or about["layer_tiles"] > sum(sizes):
        raise ValueError("it holds more than its layers can")
    data = file.array("layers", np.uint8, (sum(sizes),)).data if sizes else memoryview(b"")
    if about["layer_tiles"]:
        written = file.array("written", np.int32, (about["layer_tiles"],))
        layers = decode_layers(about["layers"], data, written)
        own_tiles = sum(len(layer.tiles) for layer in layers if layer.via is None)
        scores = file.array("scores", np.int8, (own_tiles, TILE, TILE))
    else:
        radius = clearing_radius(robot.config.estimator.slack, robot.config.resolution)
        layers = decode_layers(about["layers"], data, None)
        layers, scores = legacy.todays_layers(layers, about, keys, planes, radius), None
    assert robot.monitor
    verdicts = {n: v for n, v in about["verdicts"].items() if robot.links.peers.includes(n)}
    robot.monitor.restore(about | {"verdicts": verdicts})
    robot.trust = robot.monitor.review([], {}, (), robot.clock.tick)
    own = {each.offer.layer.sensor: each.load(about["time"]) for each in layers if each.via is None}
    robot.local.restore(about, own, scores, robot.clock.tick)
    robot.links.restore(about, layers, robot.local.layers)


def _read_planes(file: CheckpointFile, window: Window) -> tuple[list[Key], dict[str, np.ndarray]]:
    count = int(file.about["tiles"])
    if count * TILE**2 > 4 * window.aligned(TILE).size:
        raise ValueError("it holds more than its window can")
    keys = [(row, col) for row, col in file.array("tiles", np.int32, (count, 2)).tolist()]
    return keys, {
        name: file.array(name, kind, (count, TILE, TILE)) for name, kind in PLANES.items()
    }
