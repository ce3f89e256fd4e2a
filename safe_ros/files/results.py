"""The data files of a run."""

from __future__ import annotations

import csv
import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from safe_ros.grid.field_map import FieldMap


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([f"{v:.6g}" if isinstance(v, float) else v for v in row] for row in rows)


class Pieces(NamedTuple):
    """An array that is made as it is written, since a large site's would fill the memory."""

    dtype: type
    shape: tuple[int, ...]
    pieces: Iterable[np.ndarray]  # its values in order


def write_arrays(
    file: Path | BinaryIO,
    arrays: Mapping[str, np.ndarray | Pieces],
    notes: Mapping[str, bytes] | None = None,
) -> None:
    """An `.npz` file. numpy's own writer cannot compress lightly, and takes seconds."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in (notes or {}).items():
            archive.writestr(name, text)
        for name, array in arrays.items():
            kind = np.dtype(array.dtype)
            header = {"descr": kind.str, "fortran_order": False, "shape": array.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array_header_1_0(entry, header)
                for piece in array.pieces if isinstance(array, Pieces) else [array]:
                    entry.write(piece.astype(kind, copy=False).tobytes())


def write_estimates(path: Path, maps: Mapping[int, FieldMap]) -> None:
    def column(name: str) -> Iterator[np.ndarray]:
        for robot, (values, window, _) in sorted(maps.items()):
            rows, cols = np.ogrid[window.top : window.bottom, window.left : window.right]
            part: Any = {"robot": robot, "row": rows, "col": cols, "value": values}[name]
            yield from np.array_split(np.broadcast_to(part, window.shape), 1 + window.size // 2**20)

    shape = (sum(field.window.size for field in maps.values()),)
    kinds = {"robot": np.int32, "row": np.int32, "col": np.int32, "value": np.float32}
    write_arrays(path, {name: Pieces(kind, shape, column(name)) for name, kind in kinds.items()})
