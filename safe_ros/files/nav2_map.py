"""Maps as Nav2's map server loads and saves them: a YAML file and an image."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
import yaml

from safe_ros.errors import InputError
from safe_ros.files.file_set import FileSet, ForeignFile
from safe_ros.files.images import read_grey
from safe_ros.grid.field_map import FieldMap, Grid, occupancy, shades_to_field
from safe_ros.settings import yaml_text
from safe_ros.settings.keys import build, did_you_mean, flattened, keys_of, setting

UNKNOWN_GREY = 205  # as map savers write it


@dataclass(frozen=True)
class _MapFile:
    image: str = setting(None, "Relative to the YAML file")
    resolution: float = setting(None, "Metres per cell", least=1e-6, most=1e6)
    origin: tuple[float, float, float] = setting(None, "The bottom left corner: x, y and yaw")
    negate: bool = setting(None, "Whether white is occupied")
    occupied_thresh: float = setting(None, "Occupied from here up")
    free_thresh: float = setting(None, "Free up to here")
    mode: str = setting("trinary", "How greys are read", choices=("trinary", "scale", "raw"))


def _read(path: Path) -> _MapFile:
    document = yaml_text.read_mapping(path)
    keys = keys_of(_MapFile)
    # Nav2 passes over keys that it does not know, and other tools do add their own.
    values = flattened({key: raw for key, raw in document.items() if key in keys}, _MapFile)
    for name, key in keys.items():
        if values.get(name, key.default) is None:
            typos = [word for word in document if word not in keys and did_you_mean(word, [name])]
            hint = f"; is '{typos[0]}' a misspelling of it?" if typos else ""
            raise InputError(f"{path}: a Nav2 map needs the key '{name}'{hint}")
    image = path.parent / os.path.expanduser(values["image"])
    beside = path.parent / PureWindowsPath(values["image"]).name  # which splits at either slash
    if not os.path.exists(image) and os.path.isfile(beside):
        raise InputError(
            f"{path}: its image {values['image']} is not on this computer; if it is the file of "
            f"that name beside it, write 'image: {beside.name}'"
        )
    values["image"] = str(image)
    return build(_MapFile, values)


def image_of(path: Path) -> Path:
    return Path(_read(path).image)


def load_map(path: Path, on_unknown_as_free: Callable[[Path], object] | None = None) -> FieldMap:
    """By Nav2's rule, unless `on_unknown_as_free` is given.

    Then the saver's grey for unknown stays so, and that is called if Nav2 would take it as free.
    """
    spec = _read(path)
    grey, opaque = read_grey(Path(spec.image))
    shades = _shade_of_each_grey(spec)
    if on_unknown_as_free and shades[UNKNOWN_GREY] == 0 and _is_as_saved(grey):
        shades[UNKNOWN_GREY] = -1
        on_unknown_as_free(path)
    field = shades_to_field(shades)[grey]
    if spec.mode != "raw":
        field[~opaque] = np.nan
    return FieldMap.whole(field, Grid(spec.resolution, spec.origin, len(field)))


def _is_as_saved(grey: np.ndarray) -> bool:
    """Whether it has the unknown grey, and a lighter one for its floor."""
    return bool(grey.max() > UNKNOWN_GREY and (grey == UNKNOWN_GREY).any())


def _shade_of_each_grey(spec: _MapFile) -> np.ndarray:
    greys = np.arange(256)
    if spec.mode == "raw":
        return np.where(greys <= 100, greys, -1)
    # Nav2 works in float32, which decides the greys that lie exactly on a threshold.
    level = greys.astype(np.float32) / np.float32(255)
    level = level if spec.negate else np.float32(1) - level
    free, occupied = np.clip([spec.free_thresh, spec.occupied_thresh], -9, 9).astype(np.float32)
    shades = np.full(256, -1)
    if spec.mode == "scale":
        between = (free < level) & (level < occupied)
        shades[between] = np.floor((level[between] - free) / (occupied - free) * 100 + 0.5)
    shades[level >= occupied] = 100
    shades[level <= free] = 0
    return shades


def save_map(path: Path, field_map: FieldMap) -> None:
    """Write `path`, and a PGM image beside it, with each cell free, occupied or unknown."""
    cells = occupancy(field_map.values)
    greys = np.full(cells.shape, UNKNOWN_GREY, np.uint8)
    greys[cells == 0], greys[cells == 100] = 254, 0
    image_path = path.with_suffix(".pgm")
    description = {
        "image": image_path.name,
        "mode": "trinary",
        "resolution": float(field_map.grid.resolution),
        "origin": [float(part) for part in field_map.grid.corner(field_map.window)],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,  # the common 0.25 would reload unknown cells as free
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
    path.write_text(text, "utf-8")
    # Not through Pillow, which does not notice that a full disk has cut its last write short.
    rows, cols = field_map.window.shape
    image_path.write_bytes(f"P5\n{cols} {rows}\n255\n".encode() + greys.tobytes())


def save_robots_map(wanted: Path, field_map: FieldMap, robot: str) -> Path:
    """Return where it went: if that name is taken, `map.yaml` becomes `map_tb3_0.yaml`."""
    own = wanted.stem + (robot.rstrip("/").replace("/", "_") or "_robot")
    for stem in itertools.chain([wanted.stem, own], (f"{own}_{n}" for n in itertools.count(2))):
        path = wanted.with_stem(stem)
        files = FileSet(path.parent, [path.name, path.with_suffix(".pgm").name], robot)
        with contextlib.suppress(ForeignFile):
            with files.replacing() as draft:
                save_map(draft / path.name, field_map)
            break
    return path
