"""How thick the walls from CARMEN logs are, and whether a disc still gets along the track.

Usage: thin_walls.py LOG.gz... Eight robots share each log, at 5 cm. Pooled hit counts are the norm.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from safe_ros.offline.carmen import CarmenLog
from safe_ros.offline.recordings import Dealt
from safe_ros.offline.replay import RESOLUTION, replay
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import scenario_from

sys.path.append(str(Path(__file__).parents[1] / "test"))
from helpers import hit_count_walls, occupied_points, precision_and_recall

ROBOTS, RADIUS = 8, 0.2


def reached(walls, track, grid):
    """How many cells of the track lie in the one region of the map that holds most of them."""
    cells = np.floor(grid.to_cells(walls)).astype(int)
    corner = np.vstack([cells, track]).min(axis=0)
    floor = np.ones(np.vstack([cells, track]).max(axis=0) - corner + 1, bool)
    floor[tuple((cells - corner).T)] = False
    fits = ndimage.distance_transform_edt(floor) * RESOLUTION > RADIUS + 1e-4
    return np.bincount(ndimage.label(fits)[0][tuple((track - corner).T)])[1:].max()


print("log | occupied cells | track reached | wall recall")
for log in map(Path, sys.argv[1:]):
    scenario, recording = scenario_from({"estimator.name": "safe_plus"}, {}), CarmenLog(log)
    settings = SensorParameters(max_range=10), InterestParameters()
    run = replay(scenario, Dealt(recording, ROBOTS), *settings, lambda _: True)
    ours, pooled = occupied_points(run.team_map), hit_count_walls(log, resolution=RESOLUTION)
    track, grid = np.concatenate(run.tracks), run.team_map.grid
    reach = reached(ours, track, grid) / reached(pooled, track, grid)
    recall = precision_and_recall(ours, pooled, RESOLUTION)[1]
    print(f"{log.name} | {len(ours) / len(pooled):.2f} | {reach:.3f} | {recall:.3f}", flush=True)
