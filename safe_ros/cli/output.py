"""A command's results in its `--out` folder."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from safe_ros.disk import make_directory
from safe_ros.errors import InputError
from safe_ros.files.file_set import FileSet, ForeignFile
from safe_ros.files.old_results import unrecorded_results

MAP_RESULTS = ["summary.json", "map.yaml", "map.pgm", "report.png"]


def prepare_output(out: Path, names: list[str], inputs: Iterable[Path] = ()) -> FileSet:
    """Before any work is done, refuse a folder in which those files would replace another's."""
    outputs = {(out / name).resolve() for name in names}
    for source in inputs:
        if source.resolve() in outputs:
            raise InputError(f"the results would overwrite {source}; choose another --out")
    make_directory(out)
    results = FileSet(out, names, adopted=unrecorded_results(out, names))
    try:
        results.check()
    except ForeignFile as error:
        raise InputError(f"{error}; move it, or choose another --out") from error
    return results
