"""Saving a robot's state, and resuming from it. `fleet/saved.py` says what that state is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.checkpoint import PLANES, CheckpointFile, reading_checkpoint, write_checkpoint
from safe_ros.fleet.consensus import OLDEST
from safe_ros.fleet.layers.layer import Layer, clearing_radius
from safe_ros.fleet.restarts import migration
from safe_ros.fleet.restarts.estimates import with_layers_of
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.saved import Estimate, Saved
from safe_ros.fleet.sync.replica import Replica
from safe_ros.grid.field_map import MAX_RECTANGLE
from safe_ros.grid.tiles import TILE, TileKey
from safe_ros.records import decoded, encoded, read
from safe_ros.wire import MAX_VALUE

VERSION = 3
STATE = "state.msgpack"
MAX_TILES = 2 * MAX_RECTANGLE // TILE**2  # of one layer


def save_checkpoint(path: Path, robot: Robot) -> None:
    if write := checkpoint_of(robot):
        write(path)


def checkpoint_of(robot: Robot) -> Callable[[Path], None] | None:
    """What writes its present state, on any thread. One that has taken no round has no map yet."""
    if not robot.clock.tick.round:
        return None
    saved = Saved(robot.clock.saved(), robot.interest.window, robot.limit.cropped_at)
    saved = robot.mapper.save(robot.links.save(saved))
    keys, planes = robot.mapper.estimate()
    about = {
        "version": VERSION,
        "robot": robot.name,
        "frame": robot.config.frame.lstrip("/"),
        "resolution": robot.config.resolution,
        "align": robot.config.align,
        "tiles": len(keys),
    }
    arrays = {"tiles": np.array(keys, np.int32).reshape(-1, 2), **planes}
    return lambda path: write_checkpoint(path, about, arrays, {STATE: encoded(saved, exact=True)})


def load_checkpoint(path: Path, robot: Robot) -> list[Layer]:
    """Resume a new `robot` from `path`. On `InputError`, neither has been changed.

    Returns the layers that lie in the robot's frame and are not distrusted, as they were saved.
    """
    try:
        with reading_checkpoint(path) as file:
            _check_suitable(file.about, robot)
            saved = _restore(file, robot)
    except InputError:
        robot.start_afresh(robot.clock.boot)
        raise
    distrusted, aligns = robot.status().distrusts, robot.config.align != "none"
    copies = (c for c in saved.copies if c.via not in distrusted and not (aligns and c.via))
    return [Replica.restored(layer) for layer in (*saved.own, *copies)]


def _check_suitable(about: Mapping[str, Any], robot: Robot) -> None:
    frame, resolution = robot.config.frame.lstrip("/"), robot.config.resolution
    if about["version"] not in range(1, VERSION + 1):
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


def _restore(file: CheckpointFile, robot: Robot) -> Saved:
    estimate = None
    if file.about["version"] == VERSION:
        saved = decoded(Saved, file.entry(STATE), MAX_TILES)
    else:
        saved = migration.state_of(file, estimate := _estimate(file), robot.clock.tick.epoch)
    if not (robot.links.channel.screened and saved.has_layers):
        radius = clearing_radius(robot.config.estimator.slack, robot.config.resolution)
        saved = with_layers_of(estimate := estimate or _estimate(file), saved, robot.name, radius)
    robot.clock.restore(saved.clock)
    robot.interest.take(saved.interest)
    robot.limit.restore(saved.cropped_at)
    robot.links.restore(saved)
    robot.mapper.restore(saved, estimate, robot.clock.tick)
    robot.leaps.resume(robot.mapper.levels())
    return saved


def _estimate(file: CheckpointFile) -> Estimate:
    if file.about["version"] == 1:
        estimate = migration.estimate_of_version_1(file)
    elif (tiles := file.about["tiles"]) in range(MAX_TILES):
        keys = read(tuple[TileKey, ...], file.array("tiles", np.int32, (tiles, 2)).tolist())
        planes = {n: file.array(n, kind, (tiles, TILE, TILE)) for n, kind in PLANES.items()}
        estimate = Estimate(list(keys), planes)
    else:
        raise ValueError(f"it claims {tiles} tiles")
    x, mean, count, age = (estimate.planes[name] for name in PLANES)
    possible = ~(np.abs(x) > MAX_VALUE) & (np.abs(mean) <= MAX_VALUE) & (age <= OLDEST)
    if not np.all(possible & (count >= 0) & np.isfinite(count)):
        raise ValueError("it holds impossible values")
    return estimate
