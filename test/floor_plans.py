"""Generated buildings, and the maps that a lidar would make of parts of them."""

import math

import cv2
import numpy as np

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import FieldMap, Grid

CELL = 0.05  # of a plan: a boolean image, indexed [y, x], whose corner is the origin


def shell(width, depth):
    plan = np.ones((round(depth / CELL), round(width / CELL)), bool)
    plan[4:-4, 4:-4] = False
    return plan


def box(plan, x, y, width, depth, solid=True):
    left, right, low, high = (max(0, round(v / CELL)) for v in (x, x + width, y, y + depth))
    plan[low:high, left:right] = solid


def offices(seed, width=24, depth=16):
    """Rooms of all sizes, with doors and cupboards."""
    rng, plan, doors = np.random.default_rng(seed), shell(width, depth), []

    def divide(x, y, across, along):
        if max(across, along) < 7:
            size = rng.uniform(0.5, 1.5, 2)
            box(plan, *([x, y] + rng.random(2) * ([across, along] - size)), *size)
            return
        cut, door = rng.uniform(0.35, 0.65), rng.uniform(0.1, 0.6)
        if across > along:
            box(plan, x + cut * across, y, 0.15, along)
            doors.append((x + cut * across - 0.1, y + door * along, 0.35, 1.2))
            divide(x, y, cut * across, along)
            divide(x + cut * across, y, (1 - cut) * across, along)
        else:
            box(plan, x, y + cut * along, across, 0.15)
            doors.append((x + door * across, y + cut * along - 0.1, 1.2, 0.35))
            divide(x, y, across, cut * along)
            divide(x, y + cut * along, across, (1 - cut) * along)

    divide(0, 0, width, depth)
    for door in doors:
        box(plan, *door, solid=False)
    return plan


def warehouse(seed, pallets=0, width=40, depth=20):
    """Rows of identical racks. Only the pallets, if any, tell one aisle from another."""
    rng, plan = np.random.default_rng(seed), shell(width, depth)
    pitch = rng.uniform(3, 4.5)
    for x in np.arange(pitch, width - 2.5, pitch):
        box(plan, x, 3, 1, depth - 6)
    for _ in range(pallets):
        box(plan, *rng.uniform(0, [width, depth]), 1.2, 0.8)
    return plan


def hall(seed, width=24, depth=14):
    """The same when turned half way round."""
    rng, plan = np.random.default_rng(seed), shell(width, depth)
    for _ in range(6):
        box(plan, *rng.uniform(0, [width, depth]), *rng.uniform(0.5, 2.5, 2))
    return plan | plan[::-1, ::-1]


def room(seed):
    """One small room, with up to six boxes."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(4, 9, 2).round(1)
    plan = shell(*size)
    for _ in range(rng.integers(7)):
        box(plan, *rng.uniform(0.3, size - 0.6), *rng.uniform(0.15, 0.9, 2))
    return plan


def arena(cut=0.0):
    """An octagon round nine pillars, but for a corner that is `cut` so many metres deeper."""
    y, x = (np.mgrid[:120, :120] + 0.5) * CELL - 3
    plan = (
        (np.maximum(abs(x), abs(y)) > 2.7) | (abs(x) + abs(y) > 4.2) | (x + y > 4.2 - cut * 2**0.5)
    )
    return plan | (np.hypot(*(v - 1.1 * np.clip(np.round(v / 1.1), -1, 1) for v in (x, y))) < 0.16)


def anywhere(rng):
    return Frame(*rng.uniform(-30, 30, 2), rng.uniform(-math.pi, math.pi))


def mapped(plan, span, frame=None, resolution=0.1, reach=6.0, bend=0.0, stretch=(1, 0)):
    """What a robot maps from all over `span`, a range of x, in a `frame` of its own.

    `bend` curves the map, in radians a metre. Its ranges are scaled and offset by `stretch`.
    """
    depth, inverse = len(plan) * CELL, (frame or Frame()).inverse()
    stands = np.add.outer(np.arange(span[0] + 0.7, span[1], 1.9), 1j * np.arange(0.9, depth, 1.9))
    beams, steps = np.exp(2j * np.pi * np.arange(540) / 540), np.arange(0, reach, CELL)

    def solid(points):
        row, col = (np.floor(part / CELL).astype(int) for part in (points.imag, points.real))
        return plan[np.clip(row, 0, len(plan) - 1), np.clip(col, 0, plan.shape[1] - 1)]

    views = []
    for stand in stands[~solid(stands)]:
        blocked = solid(stand + np.outer(beams, steps))
        hit = blocked.any(axis=1)
        ranges = np.where(hit, steps[blocked.argmax(axis=1)], reach) * stretch[0] + stretch[1]
        ends = stand + beams * ranges - complex(sum(span), depth) / 2
        ends = ends * np.exp(0.5j * bend * ends.real) + complex(sum(span), depth) / 2
        views.append((inverse(ends) / resolution, hit))
    everything = np.concatenate([ends for ends, _ in views])
    corner = complex(math.floor(everything.real.min()), math.floor(everything.imag.min()))
    extent = everything - corner
    image = np.zeros((int(extent.imag.max()) + 1, int(extent.real.max()) + 1), np.uint8)
    pixels = [np.column_stack([(e - corner).real, (e - corner).imag]).astype(int) for e, _ in views]
    for polygon in pixels:
        cv2.fillPoly(image, [polygon.astype(np.int32)], 1)
    for polygon, (_, hit) in zip(pixels, views, strict=True):
        image[polygon[hit, 1], polygon[hit, 0]] = 2
    origin = corner.real * resolution, corner.imag * resolution, 0.0
    values = np.array([np.nan, 0, 255], np.float32)[image[::-1]]
    return FieldMap.whole(values, Grid(resolution, origin, len(image)))
