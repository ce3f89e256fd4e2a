"""Small worlds and independent measures that several tests use."""

import gzip
import json
import math
from types import SimpleNamespace as Message

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from safe_ros import load_scenario
from safe_ros.files.nav2_map import load_map
from safe_ros.fleet.intake.scan import Scan
from safe_ros.grid.field_map import FieldMap, Grid

SMALL = {"team.rows": 8, "team.cols": 8, "world.size": [48, 48]}


def small(changes=(), scenario="paper"):
    return load_scenario(scenario, SMALL | dict(changes))


def flags(settings):
    return [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


# An L-shaped room with a pillar: no mirror image or rotation of it is the same.
OUTLINE = [(-3.02, -2.03), (5.03, -2.03), (5.03, 1.02), (2.03, 1.02), (2.03, 4.02), (-3.02, 4.02)]
PILLAR = [(-1.52, 1.53), (-0.83, 1.53), (-0.83, 2.22), (-1.52, 2.22)]


def loop(corners):
    return list(zip(corners, corners[1:] + corners[:1], strict=True))


ROOM = loop(OUTLINE) + loop(PILLAR)


def ranges_at(x, y, angles, walls=ROOM):
    """Exact distances to the nearest wall segment; inf where there is none."""
    dx, dy = np.cos(angles), np.sin(angles)
    best = np.full(len(angles), np.inf)
    for (ax, ay), (bx, by) in walls:
        with np.errstate(divide="ignore", invalid="ignore"):
            across = dx * (by - ay) - dy * (bx - ax)
            distance = ((ax - x) * (by - ay) - (ay - y) * (bx - ax)) / across
            along = ((ax - x) * dy - (ay - y) * dx) / across
        best = np.where((distance > 0) & (along >= 0) & (along <= 1), np.fmin(best, distance), best)
    return best


def scan_at(x, y, yaw, walls=ROOM, beams=360):
    step = 2 * math.pi / beams
    ranges = ranges_at(x, y, yaw - math.pi + step * np.arange(beams), walls)
    return Scan(ranges.astype(np.float32), -math.pi, step, 0.05, 30.0)


def tour(steps):
    """Poses on a loop from which the whole room can be seen."""
    turns = np.linspace(0, 2 * math.pi, steps, endpoint=False)
    return [(-0.4 + 2.0 * math.cos(t), 0.9 + 2.3 * math.sin(t), t + 1) for t in turns]


def wall_points(walls=ROOM):
    return np.concatenate([np.linspace(a, b, int(math.dist(a, b) / 0.02)) for a, b in walls])


def occupied_points(field):
    cells = np.argwhere(field.values >= 127.5) + field.window[:2] + 0.5
    return field.grid.to_metres(cells)


def closeness(points, targets, within):
    """The share of `points` that lie within that distance of a target, along each axis."""
    if not len(points) or not len(targets):
        return 0.0
    return float(np.mean(cKDTree(targets).query(points, p=np.inf)[0] <= within + 1e-6))


def shows(field, walls=ROOM, recall=0.9):
    """Whether a map has those walls, and no others."""
    found, true, slack = occupied_points(field), wall_points(walls), 1.5 * field.grid.resolution
    return closeness(found, true, slack) > 0.98 and closeness(true, found, slack) > recall


def value_at(field, x, y):
    row, col = np.floor(field.grid.to_cells(np.array([x, y]))).astype(int) - field.window[:2]
    inside = 0 <= row < field.window.rows and 0 <= col < field.window.cols
    return field.values[row, col] if inside else np.nan


def as_map(observation, resolution):
    window, values, weights = observation.window, observation.values, observation.weights
    return FieldMap(np.where(weights > 0, values, np.nan), window, Grid(resolution))


def carmen_log(poses):
    lines = ["# a comment", "PARAM robot_frontlaser_offset 0.0 host 0"]
    for x, y, yaw in poses:
        ranges = ranges_at(x, y, yaw + np.radians(np.arange(180) - 90))
        place = f"{x:.4f} {y:.4f} {yaw:.4f}"
        lines += ["ODOM 0 0 0 0 0 0 0 host 0"]
        lines += [f"FLASER 180 {' '.join(f'{r:.2f}' for r in ranges)} {place} {place} 0 host 0"]
    return "\n".join(lines) + "\n"


def hit_count_walls(log, keep=lambda scan: True, resolution=0.1, reach=10.0):
    """Centres of the cells in which over a quarter of the beams end. Shares no code with ours."""
    side = round(200 / resolution)
    hits, passes = np.zeros((2, side * side))
    with gzip.open(log, "rt") as file:
        scans = [line.split() for line in file if line.startswith("FLASER")]
    for words in (words for number, words in enumerate(scans) if keep(number)):
        beams = int(words[1])
        *ranges, x, y, yaw = map(float, words[2 : beams + 5])
        ranges, step = np.array(ranges), math.pi / (beams - beams % 2)
        angles = (yaw - math.pi / 2 + step * np.arange(beams))[ranges < reach, None]
        ranges = ranges[ranges < reach, None]

        def cells(distance, x=x, y=y, angles=angles):
            col = np.floor((x + distance * np.cos(angles)) / resolution) + side // 2
            row = np.floor((y + distance * np.sin(angles)) / resolution) + side // 2
            return (col * side + row).astype(int)

        np.add.at(hits, cells(ranges), 1)
        steps = np.arange(0, reach, resolution / 2)[None]
        crossed, before = cells(steps), steps < ranges - resolution
        before[:, 1:] &= crossed[:, 1:] != crossed[:, :-1]
        np.add.at(passes, crossed[before], 1)
    walls = (hits > 0.25 * (hits + passes)).reshape(side, side)
    return (np.argwhere(walls) - side // 2 + 0.5) * resolution


def precision_and_recall(found, reference, resolution=0.1):
    return closeness(found, reference, resolution), closeness(reference, found, resolution)


def saved_walls(folder):
    return occupied_points(load_map(folder / "map.yaml"))


def is_sealed(field, inside, outside):
    """Whether no path of free cells leads from one point to the other."""
    areas, _ = ndimage.label(field.values < 127.5)
    labelled = field._replace(values=areas.astype(float))
    return value_at(labelled, *inside) > 0 and value_at(labelled, *inside) != value_at(
        labelled, *outside
    )


def cloud(points, order="<", kind="f4", **changes):
    size = np.dtype(kind).itemsize
    rows = np.zeros((len(points), 5), order + kind)  # an intensity first, and padding last
    rows[:, 1:4] = points
    fields = [
        Message(name=n, offset=size * (i + 1), datatype=6 + size // 4) for i, n in enumerate("xyz")
    ]
    layout = {"height": len(points), "width": 1, "point_step": 4 * size, "row_step": 5 * size}
    return Message(
        fields=fields, is_bigendian=order == ">", data=bytearray(rows.tobytes()), **layout | changes
    )
