"""A checkpoint as a file: a note in JSON, and arrays, in a zip file that `numpy.load` opens."""

from __future__ import annotations

import contextlib
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.disk import replacing, require_file
from safe_ros.errors import InputError
from safe_ros.files.results import Pieces, write_arrays

MAX_NOTE_BYTES = 4_000_000
MAX_ENTRY_BYTES = 2**31
PLANES = {"x": np.float32, "mean": np.float32, "count": np.float32, "age": np.uint8}


def write_checkpoint(
    path: Path,
    about: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray | Pieces],
    entries: Mapping[str, bytes],
) -> None:
    with replacing(path) as file:
        write_arrays(file, arrays, {"about.json": json.dumps(about).encode(), **entries})


class CheckpointFile:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        with archive.open("about.json") as entry:
            self.about: dict[str, Any] = json.loads(entry.read(MAX_NOTE_BYTES))

    def entry(self, name: str) -> bytes:
        if (size := self._archive.getinfo(name).file_size) > MAX_ENTRY_BYTES:
            raise ValueError(f"{name} claims {size:,} bytes")
        return self._archive.read(name)

    def array(self, name: str, kind: type, shape: tuple[int, ...]) -> np.ndarray:
        """Read with the header checked first, so that a false shape allocates nothing."""
        dtype = np.dtype(kind)
        with self._archive.open(f"{name}.npy") as entry:
            np.lib.format.read_magic(entry)
            if np.lib.format.read_array_header_1_0(entry) != (shape, False, dtype):
                raise ValueError(f"{name} has the wrong shape or type")
            data = entry.read(math.prod(shape) * dtype.itemsize + 1)
        return np.frombuffer(data, dtype).reshape(shape)


@contextlib.contextmanager
def reading_checkpoint(path: Path) -> Iterator[CheckpointFile]:
    """Whatever goes wrong while it is being read becomes an `InputError` that names the file."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            yield CheckpointFile(archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # zipfile, zlib, json and numpy each have several of their own
        raise InputError(f"{path}: the checkpoint is damaged ({error})") from error
