"""Every pair of maps, each turned at random, beside the AKAZE recipe where OpenCV has it.

Usage: alignment.py slam FOLDER     a folder of buildings, each with Nav2 maps and a truth.json
       alignment.py people FOLDER   the same, where each has a pairs.json of those that overlap
       alignment.py logs LOG.gz...  maps made from five stretches of each CARMEN log
       alignment.py generated       offices, warehouses, symmetric halls and corridors
       alignment.py rooms           single rooms, of which some are symmetric or unrelated
"""

import itertools
import json
import math
import os
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from safe_ros.files.nav2_map import load_map
from safe_ros.fleet.alignment import pair
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.fleet.intake.scan import observe_scan
from safe_ros.grid.field_map import FieldMap, Grid, extent
from safe_ros.offline.carmen import CarmenLog

sys.path.append(str(Path(__file__).parents[1] / "test"))
import floor_plans

SHARED, WRONG = 40, 1.0  # metres of wall that should be enough, and of median error
SMALL_WRONG = 0.3  # the same, in small places
LENIENT = 1.0  # a margin at which every placement that is worth a thought is returned
rng = np.random.default_rng(int(os.environ.get("SEED", 0)))


class Sample(NamedTuple):
    name: str
    building: str
    field: FieldMap
    truth: Frame


def turned(name, building, field, truth):
    """Drawn afresh in a random frame, so that not even its cells line up with another map's."""
    move, grid = floor_plans.anywhere(rng), Grid(field.grid.resolution)
    seen = observe_map(move.placed(field), grid)
    values = np.where(seen.weights > 0, seen.values, np.float32(np.nan))
    return Sample(name, building, FieldMap(values, seen.window, grid), truth @ move.inverse())


def saved(folder):
    for truth in sorted(Path(folder).glob("*/truth.json")):
        for robot, known in json.loads(truth.read_text()).items():
            field = load_map(truth.with_name(f"{robot}.yaml"), on_unknown_as_free=lambda _: None)
            building = truth.parent.name
            yield turned(f"{building}/{robot}", building, field, Frame(*known["frame"]))


def slam(folder):
    return by_building(list(saved(folder)))


def people(folder):
    samples = {sample.name: sample for sample in saved(folder)}
    for listed in sorted(Path(folder).glob("*/pairs.json")):
        place = listed.parent.name
        for entry in json.loads(listed.read_text()):
            yield place, *(samples[f"{place}/{entry[key]}"] for key in ("first", "second"))
    yield from (each for each in by_building(list(samples.values())) if each[0] == "two buildings")


def logs(*paths):
    samples, grid = [], Grid(0.05)
    for path in map(Path, paths):
        sweeps = list(CarmenLog(path).sweeps())
        for k in range(5):
            stretch = sweeps[k * len(sweeps) // 5 : (k + 1) * len(sweeps) // 5]
            scans = [observe_scan(sweep.data, sweep.placement.pose, grid, 12) for sweep in stretch]
            window = extent(scans)
            total, weight = np.zeros((2, *window.shape), np.float32)
            for scan in scans:
                total[scan.window.within(window)] += scan.values * scan.weights
                weight[scan.window.within(window)] += scan.weights
            field = FieldMap(total / np.where(weight > 0, weight, np.nan), window, grid)
            samples.append(turned(f"{path.name}/{k}", path.name, field, Frame()))
    pairs = by_building(samples)  # across buildings, only like stretches, to save time
    return ((k, a, b) for k, a, b in pairs if a.building == b.building or a.name[-1] == b.name[-1])


def by_building(samples):
    for a, b in itertools.combinations(samples, 2):
        yield "one building" if a.building == b.building else "two buildings", a, b


def generated():
    kinds = {
        "offices": floor_plans.offices,
        "identical aisles": floor_plans.warehouse,
        "aisles with 12 pallets": lambda seed: floor_plans.warehouse(seed, 12),
        "symmetric hall": floor_plans.hall,
        "bare corridor": lambda seed: floor_plans.shell(40, 2 + seed % 20 / 10),
    }
    for (kind, build), seed in itertools.product(kinds.items(), rng.integers(10**6, size=10)):
        plan, samples = build(seed), []
        for low, high in ((0, (0.4, 0.65)), ((0.35, 0.6), 1), ((0.1, 0.3), (0.6, 0.9))):
            span = [rng.uniform(*end) if np.ndim(end) else end for end in (low, high)]
            span = np.multiply(span, plan.shape[1] * floor_plans.CELL)
            frame, cell = floor_plans.anywhere(rng), rng.choice([0.05, 0.1])
            field = floor_plans.mapped(plan, span, frame, cell, bend=rng.normal(0, 0.001))
            samples.append(Sample(f"{kind} {seed} {span.round()}", kind, field, frame))
        for a, b in itertools.combinations(samples, 2):
            yield kind, a, b


def rooms():
    def sample(plan, name, low, high):
        span, frame = (
            np.multiply((low, high), plan.shape[1] * floor_plans.CELL),
            floor_plans.anywhere(rng),
        )
        field = floor_plans.mapped(plan, span, frame, 0.05, reach=3.5, bend=rng.normal(0, 0.003))
        return Sample(f"{name} {span.round()}", str(name), field, frame)

    for seed in rng.integers(10**6, size=100):
        plan, other = floor_plans.room(seed), floor_plans.room(seed + 1)
        for kind, each in ("one room", plan), ("symmetric room", plan | plan[::-1, ::-1]):
            spans = (0, rng.uniform(0.5, 1)), (rng.uniform(0, 0.5), 1)
            yield kind, *(sample(each, seed, *span) for span in spans)
        yield "two rooms", sample(plan, seed, 0, 1), sample(other, seed + 1, 0, rng.uniform(0.4, 1))


def ours(a, b):
    match = pair.search(Outline(a), Outline(b))
    return (match.frame, match.margin) if isinstance(match, pair.Match) else None


def akaze(a, b):
    """Features, a ratio test and RANSAC, with the confidence that OpenCV's stitcher asks for."""
    found = []
    for field in a, b:
        image = np.where(np.isnan(field.values), 255, field.values / 2.55).astype(np.uint8)
        points, descriptors = cv2.AKAZE_create().detectAndCompute(image, None)
        cells = np.array([point.pt[::-1] for point in points]).reshape(-1, 2)
        found.append((field.grid.to_metres(cells + field.window[:2] + 0.5), descriptors))
    if min(len(places) for places, _ in found) < 6:
        return None
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(found[1][1], found[0][1], k=2)
    good = [best for best, second in nearest if best.distance < 0.7 * second.distance]
    if len(good) < 6:
        return None
    source, target = (
        found[1][0][[m.queryIdx for m in good]],
        found[0][0][[m.trainIdx for m in good]],
    )
    affine, inliers = cv2.estimateAffinePartial2D(
        source, target, ransacReprojThreshold=3 * a.grid.resolution
    )
    if affine is None or inliers.sum() < 8 + 0.3 * len(good):
        return None
    middle = source[inliers.ravel() > 0].mean(axis=0)
    yaw = math.atan2(affine[1, 0], affine[0, 0])
    return Frame.taking(complex(*middle), complex(*affine @ [*middle, 1]), yaw), math.inf


def walls(sample):
    field = sample.field
    return field.grid.to_metres(np.argwhere(field.values > 127) + field.window[:2] + 0.5) @ [1, 1j]


def shared_wall(a, b):
    """Each wall cell of `b` within 20 cm of one of `a` counts for its side."""
    first, second = (sample.truth(walls(sample)).view(float).reshape(-1, 2) for sample in (a, b))
    return np.sum(KDTree(first).query(second)[0] < 0.2) * b.field.grid.resolution


def leave_one_out(results):
    """Choose the margin without each place, halfway between the wrong fits and the right ones."""
    print("left out | margin from the others | its pairs right | wrong, strangers included")
    for place in sorted({place for places, _, _ in results for place in places}):
        others = [(right, margin) for places, right, margin in results if place not in places]
        highest_wrong = max((margin for right, margin in others if not right), default=LENIENT)
        lowest_right = min(margin for right, margin in others if right and margin > highest_wrong)
        chosen = math.sqrt(highest_wrong * lowest_right)
        taken = [right for places, right, margin in results if place in places and margin > chosen]
        print(place, f"{chosen:.2f}", taken.count(True), taken.count(False), sep=" | ")


def main(source, *paths):
    methods = {"safe_ros": ours} | ({"AKAZE": akaze} if hasattr(cv2, "AKAZE_create") else {})
    sources = {each.__name__: each for each in (slam, people, logs, generated, rooms)}
    counts, results, needed = defaultdict(Counter), [], pair.MARGIN
    limit = SMALL_WRONG if source in ("people", "rooms") else WRONG
    if source == "people":
        pair.MARGIN = LENIENT
    for kind, a, b in sources[source](*paths):
        related = a.building == b.building
        enough = related and shared_wall(a, b) >= SHARED
        for name, method in methods.items():
            began, count = time.process_time(), counts[kind, name]
            frame, margin = method(a.field, b.field) or (Frame(), 0)
            count.update(pairs=1, enough=int(enough), seconds=time.process_time() - began)
            error = np.median(np.abs(a.truth(frame(walls(b))) - b.truth(walls(b))))
            right = related and error <= limit
            if margin and method is ours:
                results.append(({a.building, b.building}, right, margin))
            if margin <= needed:
                if enough and method is ours and paths:
                    print(f"refused: {a.name} and {b.name}")
                continue
            count.update(right=int(right), wrong=int(not right), found=int(right and enough))
            if not right:
                print(f"{name} is {error:.2f} m off: {a.name} and {b.name}")
    print(
        f"pairs of | method | pairs | right | wrong | right, of those with {SHARED} m | CPU a pair"
    )
    for (kind, name), n in counts.items():
        figures = n["pairs"], n["right"], n["wrong"], f"{n['found']} of {n['enough']}"
        print(kind, name, *figures, f"{n['seconds'] / n['pairs']:.2f} s", sep=" | ")
    if source == "people":
        leave_one_out(results)


if __name__ == "__main__":
    main(*sys.argv[1:])
