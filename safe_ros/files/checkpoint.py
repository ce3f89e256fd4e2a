"""A robot's state in a versioned `.npz` file."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.estimation.broadcast import ORPHAN, UNKNOWN
from safe_ros.files.disk import require_file
from safe_ros.files.results import write_arrays
from safe_ros.grid.window import Window
from safe_ros.protocol.wire import LARGEST_VALUE, LAST_ROUND
from safe_ros.robot.roaming import LAYERS, OLDEST, RoamingMapper

VERSION = 1


def save_checkpoint(path: Path, mapper: RoamingMapper, frame: str, resolution: float) -> None:
    about = {
        "version": VERSION,
        "robot": mapper.name,
        "frame": frame,
        "resolution": resolution,
        "round": mapper.estimator.round,
        "window": list(mapper.window),
        "distrusted": bool(mapper.flagged[0]),
    }
    images = ((name, flat.reshape(mapper.window.shape)) for name, flat in mapper.layers().items())
    write_arrays(path, images, {"about.json": json.dumps(about)})


def load_checkpoint(path: Path, mapper: RoamingMapper, frame: str, resolution: float) -> None:
    """Resume `mapper` from `path`. On `InputError`, neither it nor the file has been changed."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            with archive.open("about.json") as entry:
                about = json.loads(entry.read(4096))
            window = _suitable(about, frame, resolution, mapper)
            layers = {name: _layer(archive, name, window) for name in LAYERS}
        round_, distrusted = about["round"], about["distrusted"] is True
        if not (isinstance(round_, int) and 0 <= round_ < LAST_ROUND and _plausible(**layers)):
            raise ValueError("it holds impossible values")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # zipfile, zlib, json and numpy each have several of their own
        raise InputError(f"{path}: the checkpoint is damaged ({error})") from error
    mapper.restore(window, layers)
    mapper.estimator.round = round_
    if mapper.screening:
        mapper.screening.distrusted[0] = distrusted


def _suitable(
    about: dict[str, Any], frame: str, resolution: float, mapper: RoamingMapper
) -> Window:
    if about["version"] != VERSION:
        raise InputError(f"checkpoint version {about['version']} is not known to this release")
    if about["robot"] != mapper.name:
        raise InputError(f"it holds the readings of {about['robot']}, not of {mapper.name}")
    if (about["frame"], about["resolution"]) != (frame, resolution):
        raise InputError(
            f"saved in the frame '{about['frame']}' at {about['resolution']} m, "
            f"but this robot maps '{frame}' at {resolution} m"
        )
    window = Window(*np.array(about["window"], np.int32).tolist())
    if window.size > mapper.reach.most_cells:
        raise InputError(f"it holds {window.size:,} cells; raise interest.max_cells")
    return window


def _layer(archive: zipfile.ZipFile, name: str, window: Window) -> np.ndarray:
    """Read with the header checked first, so that a false shape allocates nothing."""
    kind = np.dtype(LAYERS[name][0])
    with archive.open(f"{name}.npy") as entry:
        np.lib.format.read_magic(entry)
        if np.lib.format.read_array_header_1_0(entry) != (window.shape, False, kind):
            raise ValueError(f"{name} has the wrong shape or type")
        return np.frombuffer(entry.read(window.size * kind.itemsize + 1), kind).reshape(
            window.shape
        )


def _plausible(
    x: np.ndarray, hops: np.ndarray, mean: np.ndarray, count: np.ndarray, age: np.ndarray
) -> bool:
    estimates = np.where(
        hops == UNKNOWN, np.isnan(x), (hops <= ORPHAN) & (np.abs(x) <= LARGEST_VALUE)
    )
    readings = (np.abs(mean) <= LARGEST_VALUE) & (count >= 0) & np.isfinite(count)
    return bool(np.all(estimates & readings & (age <= OLDEST)))
