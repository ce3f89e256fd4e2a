"""Who lies, and what a lying sensor says."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from safe_ros.errors import InputError
from safe_ros.fleet.intake.scan import Scan
from safe_ros.grid.field_map import FREE, OCCUPIED
from safe_ros.settings.scenario import FORGING_ATTACKS, LIDAR_ATTACKS, AttackSettings
from safe_ros.simulation.randomness import Purpose, generator


@dataclass(slots=True)
class Target:
    """All that an attacker knows of one robot in one round. Arrays have the shape of its view."""

    robot: int
    round: int
    reading: np.ndarray  # what the sensor would report: the truth plus noise
    truth: np.ndarray
    decoy: np.ndarray  # the false world of `phantom` and `shift`; otherwise the truth
    estimate: np.ndarray  # the robot's own; NaN where it has none
    mean: np.ndarray  # of the robot's earlier readings
    count: np.ndarray  # of those readings
    threshold: float  # γ in this round
    value: float  # the scenario's attack.value
    random: np.random.Generator  # seeded for this robot


Attack = Callable[[Target], ArrayLike]


def _show_decoy(target: Target) -> np.ndarray:
    return target.reading - target.truth + target.decoy


def _ride_the_threshold(target: Target) -> np.ndarray:
    """Hold the running mean at γ from the estimate: the most pull that is never clipped."""
    estimate = np.where(np.isnan(target.estimate), target.truth, target.estimate)
    wanted = estimate + math.copysign(target.threshold, target.value)
    return wanted + (wanted - target.mean) * target.count


ATTACKS: dict[str, Attack] = {
    "constant": lambda target: target.value,
    "bias": lambda target: target.reading + target.value,
    "invert": lambda target: OCCUPIED - target.reading,
    "random": lambda target: target.value * target.random.random(target.reading.shape),
    "flicker": lambda target: target.value if target.random.random() < 0.5 else target.reading,
    "erase": lambda target: target.reading - target.truth + FREE,
    "phantom": _show_decoy,
    "shift": _show_decoy,
    "worst_case": _ride_the_threshold,
}
_USUAL_VALUES = {
    "bias": 8.0,
    "shift": 5.0,
    "range_offset": 1.0,
    "range_scale": 0.5,
    **dict.fromkeys(FORGING_ATTACKS, 0.9),
}


def attack_value(attack: AttackSettings) -> float:
    return _USUAL_VALUES.get(attack.kind, OCCUPIED) if attack.value is None else attack.value


def decoy_world(attack: AttackSettings, truth: np.ndarray, seed: int) -> np.ndarray:
    """One false world for all attackers, so that their lies agree."""
    if attack.kind == "shift":
        shifted = np.roll(truth, round(attack_value(attack)), axis=(0, 1))
        return np.nan_to_num(shifted, nan=FREE)
    if attack.kind == "phantom":
        side = 4
        boxes = generator(seed, Purpose.DECOY).random([n // side + 1 for n in truth.shape]) < 0.1
        phantoms = boxes.repeat(side, axis=0).repeat(side, axis=1)[: len(truth), : truth.shape[1]]
        return np.where(phantoms, np.float32(attack_value(attack)), truth)
    return truth


def choose_attackers(attack: AttackSettings, positions: np.ndarray, seed: int) -> list[int]:
    robots = len(positions)
    if attack.robots is not None:
        if max(attack.robots, default=0) >= robots:
            raise InputError(
                f"attack.robots names robot {max(attack.robots)}, but the last is {robots - 1}"
            )
        return sorted(set(attack.robots))
    count = attack.count
    if count is None:
        count = max(round(attack.share * robots), int(attack.share > 0))
    if count > robots:
        raise InputError(f"attack.count is {count}, but the team has only {robots} robots")
    random = generator(seed, Purpose.ATTACKERS)
    order = random.permutation(robots)
    if attack.placement == "block":
        order = _outwards_in_squares(positions, math.ceil(math.sqrt(count)), random)
    return sorted(order[:count].tolist())


def _outwards_in_squares(
    positions: np.ndarray, side: int, random: np.random.Generator
) -> np.ndarray:
    """Robots by distance from the middle of a randomly placed square, `side` robots wide."""
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in positions.T])
    corner = random.integers(0, np.maximum(ranks.max(axis=0) + 2 - side, 1))
    return np.argsort(np.abs(ranks - corner - (side - 1) / 2).max(axis=1), kind="stable")


def falsified(scan: Scan, attack: AttackSettings, seed: int, robot: int) -> Scan:
    """`scan` as a lying lidar reports it. A beam with no return stays without one."""
    if attack.kind not in LIDAR_ATTACKS:
        return scan
    value = attack_value(attack)
    lie = scan.ranges + value if attack.kind == "range_offset" else scan.ranges * value
    beams = generator(seed, Purpose.LIES, robot).random(len(lie)) < attack.stream_fraction
    return scan._replace(ranges=np.where(beams & scan.returned(), lie, scan.ranges))
