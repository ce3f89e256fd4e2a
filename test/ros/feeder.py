"""One machine's lidar, on that machine's clock. It notes its robot's state in a file.

Usage: feeder.py NAME INDEX. Each of three robots sees only its own third of the directions,
once the file `go` exists.
"""

import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np
from helpers import closeness, occupied_points, scan_at, tour, wall_points
from nav_msgs.msg import OccupancyGrid
from probe import Probe, as_field, send_scan

name, index = sys.argv[1], int(sys.argv[2])
probe, poses = Probe(), itertools.cycle(tour(15))


def scan():
    if not Path("go").exists():
        return
    x, y, _ = next(poses)
    whole = scan_at(x, y, 0)
    ranges = np.where(np.arange(360) // 120 == index, whole.ranges, np.inf)
    send_scan(probe, name, whole._replace(ranges=ranges), (x, y, 0), time.time())


def note():
    message = probe.latest(OccupancyGrid, f"/{name}/team_map")
    found, true = occupied_points(as_field(message)) if message else [], wall_points()
    error = 1 - min(closeness(found, true, 0.15), closeness(true, found, 0.15))
    state = probe.status.get(f"/{name}", {}) | {"error": error, "clock": time.time()}
    Path(f"{name}.part").write_text(json.dumps(state))
    Path(f"{name}.part").replace(f"{name}.json")


probe.every(0.1, scan)
probe.every(0.2, note)
probe.executor.spin()
