"""Running a command, and measuring the memory of all its processes."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil


def safe_ros(*arguments: object, source: Path | None = None) -> dict:
    """The run's summary, with its wall time and peak memory in MB. `source` is a checkout."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "safe_ros", *map(str, arguments), "--out", out]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            command, cwd=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *(process.children() if arguments[0] == "mesh" else ())]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(1 if arguments[0] == "mesh" else 0.05)  # looking takes time from a mesh
        if process.returncode:
            raise SystemExit(f"{command} ended with status {process.returncode}")
        summary = json.loads(Path(out, "summary.json").read_text())
    return summary | {"wall_s": time.perf_counter() - began, "mb": peak / 1e6}
