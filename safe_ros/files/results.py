"""The data files of a run."""

from __future__ import annotations

import csv
import io
import json
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.files.disk import make_directory, replacing, write_text
from safe_ros.grid.field_map import FieldMap


def prepare_output(out: Path, inputs: Iterable[Path]) -> None:
    """Make the directory for a map and its report, unless those would replace an input."""
    outputs = {(out / name).resolve() for name in ("map.yaml", "map.pgm", "report.png")}
    for source in inputs:
        if source.resolve() in outputs:
            raise InputError(f"the results would overwrite {source}; choose another --out")
    make_directory(out)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([f"{v:.6g}" if isinstance(v, float) else v for v in row] for row in rows)
    write_text(path, text.getvalue())


def write_arrays(
    path: Path, arrays: Iterable[tuple[str, np.ndarray]], notes: Mapping[str, str] | None = None
) -> None:
    """An `.npz` file. numpy's own writer cannot compress lightly, and takes seconds."""
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, text in (notes or {}).items():
            archive.writestr(name, text)
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, (1, 0))


def write_estimates(path: Path, maps: Mapping[int, FieldMap]) -> None:
    def column(name: str) -> np.ndarray:
        parts = [np.empty(0, np.float32 if name == "value" else np.int32)]
        for robot, (values, window, _) in sorted(maps.items()):
            rows, cols = np.ogrid[window.top : window.bottom, window.left : window.right]
            part: Any = {"robot": robot, "row": rows, "col": cols, "value": values}[name]
            parts.append(np.broadcast_to(part, window.shape).astype(parts[0].dtype).ravel())
        return np.concatenate(parts)

    write_arrays(path, ((name, column(name)) for name in ("robot", "row", "col", "value")))
