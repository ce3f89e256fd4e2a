"""The manual's commands, and small stand-ins for the files that they name."""

import gzip
import math
import re
import shlex
from pathlib import Path

import numpy as np
from floor_plans import mapped, offices
from helpers import carmen_log, tour
from PIL import Image

from safe_ros.files.nav2_map import save_map
from safe_ros.fleet.alignment.frame import Frame

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# So that each takes seconds. A later option beats an earlier one.
SHORT = ["--rounds", "2"]
FEW_CAMERAS = ["--set", "team.rows=6", "--set", "team.cols=6", "--set", "world.size=[36, 36]"]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def commands(*kinds):
    """The arguments of each `safe-ros` command of those kinds."""
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    lines = (shlex.split(line, comments=True) for line in text.splitlines())
    return [words[1:] for words in lines if words[:1] == ["safe-ros"] and words[1] in kinds]


def shortened(words):
    if words[0] in ("merge", "replay"):
        return words
    trials = ["--trials", "2"] * ("--trials" in words)
    return words + SHORT + trials + FEW_CAMERAS * ("patrol" not in words)


def write_inputs(folder, words):
    maps = [word for word in words if word.endswith(".yaml")]
    for number, name in enumerate(maps):
        frame = Frame(12.5, -3, math.pi) if number == 1 else None
        save_map(folder / name, mapped(offices(4, 14, 10), (number, 12 + number), frame))
    for name in words:
        if name.endswith(".jpg"):
            Image.fromarray(np.eye(40, dtype=np.uint8) * 255).save(folder / name)
        elif name.endswith(".log.gz"):
            (folder / name).write_bytes(gzip.compress(carmen_log(tour(24)).encode()))
        elif name.endswith("bag"):
            _write_bag(folder / name, words)


def _write_bag(path, words):
    import bags

    records = bags.drive(localised=True)
    if topics := [word for word in words if word.endswith("_scan")]:
        records = [
            (name, message)
            for topic, message in records
            for name in (topics if topic == "/scan" else [topic])
        ]
    bags.write(path, records, "ros1" if path.suffix == ".bag" else "sqlite3")
