"""Results that release 0.3 and earlier stored, which have no record of their writer."""

from __future__ import annotations

import re
from pathlib import Path

from safe_ros.files.file_set import RECORD

_START = 4096  # bytes that are enough to tell
# For each set, by its first file: how that file begins.
_FIRST = {
    "summary.json": rb'(?s)\{\n(.*\n)?  "robots": \d+,\n  "rounds": \d+,\n  "estimator": ',
    "check.json": rb'(?s)\{\n.*  "theorem_holds": ',
    "comparison.csv": rb"estimator,round,max_rmse,mean_rmse\n",
    "sweep.csv": rb"[\w.]+,estimator,seed,max_rmse,",
}
# Nav2's map saver has the same keys, but writes a yaw of zero as 0, and a comment in its image.
_BESIDE_A_SUMMARY = {
    "map.yaml": rb"image: map.pgm\nmode: trinary\nresolution: \S+\norigin: \[.*, -?\d+\.\S+\]\n"
    rb"negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n\Z",
    "map.pgm": rb"P5\n\d+ \d+\n255\n",
    "errors.csv": rb"round,max_rmse,mean_rmse\n",
    "estimates.npz": rb"(?s)PK.{28}robot\.npy",
}


def unrecorded_results(out: Path, names: list[str]) -> list[str]:
    """Those files in `out` that an earlier release wrote, of the set that `names` begins."""
    first = names[0]
    if (out / f".{first}{RECORD}").exists() or not _begins(out / first, _FIRST[first]):
        return []
    known = _BESIDE_A_SUMMARY if first == "summary.json" else {}
    pictures = [name for name in names[1:] if name not in known]
    return [first, *pictures, *(name for name in known if _begins(out / name, known[name]))]


def _begins(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(_START)))
