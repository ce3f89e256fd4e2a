"""Do two occupancy sensors tell the same story? Counted in metres of wall, not in shared cells."""

from __future__ import annotations

import math
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from safe_ros.fleet.layers.clock import SAME_TIME
from safe_ros.fleet.layers.layer import (
    DEEP,
    FAINT,
    NEAR,
    RECENT,
    WALL,
    Kind,
    Layer,
    Profile,
    could_see,
    passes_under,
    where,
)
from safe_ros.fleet.sync.packets import Outcome
from safe_ros.grid.tiles import TILE, Key

LENGTH = 5.0  # metres of wall needed for any finding, so that a person or a pallet makes none
# Two running cameras both see a person if one does, and have no pose to be off by.
CAMERA_LENGTH = 0.5  # metres that are needed, and that must be denied: a small box's foot
CAMERA_TOLERANCE = 0.5  # of `estimator.tolerance`
STEP = 0.2  # metres; walls are counted in squares of about this side, so thickness does not count
MAX_TILES = 400  # that are compared; beyond that, a sample, so that no review runs long
EXCUSABLE = 1 / 3  # the weight of a denial that a changed world or an overhang could explain
OVER_THE_TOP = 1 / 4  # and of one that a low obstacle could, were the subject's sensor steady


class Finding(NamedTuple):
    outcome: Outcome = Outcome.UNDECIDED
    denied: float = 0.0  # the share of the walls in the shared view that one of the two denies


class WallTest:
    def __init__(self, resolution: float, tolerance: float, lag: int) -> None:
        self._tolerance, self._same_time = tolerance, SAME_TIME + lag
        self._shift = min(max(round(math.log2(STEP / resolution)), 0), 5)
        self._step = resolution * 2**self._shift

    def __call__(self, subject: Layer, witness: Layer) -> Finding:
        """What `subject` says now, against all that `witness` has seen."""
        return self._compare(subject, witness, subject.recent, RECENT)

    def on(self, keys: Set[Key], subject: Layer, witness: Layer) -> Finding:
        """All that the two have seen of those tiles."""
        return self._compare(subject, witness, keys & subject.keys, 0)

    def _compare(self, subject: Layer, witness: Layer, keys: Set[Key], bit: int) -> Finding:
        shared = list(keys & witness.keys)
        if not shared:
            return Finding()
        if len(shared) > MAX_TILES:
            shared = sorted(shared, key=hash)[:MAX_TILES]
        says, saw = subject.labels(shared).ravel(), witness.labels(shared).ravel()
        cells = np.flatnonzero(((says | saw) & WALL) != 0)
        says, saw = says[cells], saw[cells]
        says, saw = _without_shadows(says, subject.profile), _without_shadows(saw, witness.profile)
        own_walls = says & (WALL | bit) == WALL | bit
        invented = own_walls & (saw & DEEP > 0)
        pierced = (says & (DEEP | bit) == DEEP | bit) & (saw & WALL > 0)
        undated = subject.profile.kind != Kind.READINGS or witness.profile.kind != Kind.READINGS
        together = undated or abs(subject.last_reading - witness.last_reading) <= self._same_time
        current = (saw & RECENT > 0) & together

        def denials(denied: np.ndarray) -> np.ndarray:
            """In metres: all of them, and weighted by how current the witness's word is."""
            every, sure = self._length(cells[denied]), self._length(cells[denied & current])
            return np.array([every, sure + EXCUSABLE * (every - sure)])

        matched = self._length(cells[own_walls & (saw & NEAR > 0)])
        denied = np.array([denials(invented), denials(pierced)])
        weights = _weights(denied[:, 0], subject.profile, witness.profile)
        unexplained, telling = map(float, weights @ denied)
        # What could only just be explained does not support a sensor, least of all an erratic one.
        doubtful = float(np.where(weights >= OVER_THE_TOP, 1, weights) @ denied[:, 0])
        cameras = subject.profile.has_shadows and witness.profile.has_shadows and together
        if matched + doubtful < (CAMERA_LENGTH if cameras else LENGTH):
            return Finding()
        share = doubtful / (matched + doubtful)
        tolerated = self._tolerance * (matched + telling)
        if telling > (max(CAMERA_TOLERANCE * tolerated, CAMERA_LENGTH) if cameras else tolerated):
            return Finding(Outcome.CONTRADICT, share)
        if could_see(witness.profile, subject.profile) is None:  # SLAM maps always deny some walls
            doubtful = unexplained
        agree = doubtful <= self._tolerance * (matched + doubtful)
        return Finding(Outcome.AGREE if agree else Outcome.UNDECIDED, share)

    def _length(self, cells: np.ndarray) -> float:
        """Of the wall through those cells, which are numbered through a stack of tiles."""
        if not len(cells):
            return 0.0
        squares = (cells // TILE >> self._shift) * TILE + (cells % TILE >> self._shift)
        squares.sort()
        return (1 + int(np.count_nonzero(squares[1:] != squares[:-1]))) * self._step


def _without_shadows(labels: np.ndarray, profile: Profile) -> np.ndarray:
    """A shadow is no wall to be denied. It stays NEAR, as another's wall may well stand in it."""
    return labels & ~where((labels & FAINT != 0) & profile.has_shadows, WALL)


def _weights(denied: np.ndarray, subject: Profile, witness: Profile) -> np.ndarray:
    """How much the walls count that the subject has invented, and those that it has pierced."""

    def weight(looker: Profile, holder: Profile) -> float:
        level = could_see(looker, holder)
        if level:
            return 1.0
        if level is None or passes_under(looker, holder):
            return EXCUSABLE
        # Looking over a pallet proves nothing, unless the subject's walls do not even stay put.
        return OVER_THE_TOP * subject.erratic

    # Unlike heights give denials mostly one way. A misplaced wall gives them both ways.
    both_ways = EXCUSABLE * denied.min() / np.maximum(denied, STEP)
    return np.minimum(np.array([weight(witness, subject), weight(subject, witness)]) + both_ways, 1)
