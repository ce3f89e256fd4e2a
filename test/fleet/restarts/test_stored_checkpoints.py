"""Checkpoints that release 0.3 wrote, with the map and the verdicts that it resumed from each.

Some are stored in version 3 as well, so that a change to a saved record does not go unnoticed.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from scenes import config

from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.robot import Robot
from safe_ros.grid.field_map import occupancy

STORED = Path(__file__).parents[2] / "data/checkpoints_0.3"
ROBOTS = json.loads((STORED / "robots.json").read_text())
FILES = sorted(path for name in ROBOTS for path in STORED.parent.glob(f"checkpoints_*/{name}.npz"))


def resumed(path, then):
    robot = Robot(then["robot"], then["neighbours"], config(**then["settings"]), boot=7)
    load_checkpoint(path, robot)
    for _ in range(60):
        robot.step(0.2)
    return robot


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_opens_whole_with_its_verdicts_and_is_saved_whole_again(path, tmp_path):
    name, then = path.stem, ROBOTS[path.stem]
    first = resumed(path, then)
    save_checkpoint(tmp_path / "again.npz", first)
    for robot in (first, resumed(tmp_path / "again.npz", then)):
        field, status = robot.map().cropped(), robot.status()
        assert list(field.window) == then["window"]
        np.testing.assert_array_equal(occupancy(field.values), np.load(STORED / "maps.npz")[name])
        assert (status.flagged, list(status.distrusts)) == (then["flagged"], then["distrusts"])
        assert status.frame == pytest.approx(then["frame"], abs=0.05)
