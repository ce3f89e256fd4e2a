"""The coarse search: at every heading, every shift is scored at once by FFT.

A shift earns the metres of wall that fall on walls which face the same way, and pays for those
that fall on open floor.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterator

import cv2
import numpy as np
from scipy import fft

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline

CELL = 0.5  # metres, unless the maps are small, or too large for the widest transform
USUAL_SIDE, MAX_SIDE = 128, 1024  # cells
# Metres of agreement that one of wall on open floor costs. The strict finds a small, clean overlap
# among look-alikes, and the lenient a large one in which things have moved.
PENALTIES = 3.0, 0.7
PEAKS_PER_HEADING = 8


def peaks(
    fixed: Outline, moving: Outline, around: float = 0.0, within: float = math.pi
) -> Iterator[Frame]:
    """Promising frames of `moving` in `fixed`, best first, at headings `within` of `around`."""
    span = 2 * (fixed.radius + moving.radius) + 4 * CELL
    cell = max(min(CELL, span / USUAL_SIDE), span / MAX_SIDE, 0.2)
    side = fft.next_fast_len(math.ceil(span / cell), real=True)
    # Half a step may move the rim of the largest possible overlap by one cell.
    steps = math.ceil(math.pi / 2 * max(min(fixed.radius, moving.radius) / (2 * cell), 12))
    step = math.pi / 2 / steps

    # Turning the fixed map by quarters leaves only one quarter to turn the other through.
    quarters = range(4) if within > math.pi / 4 else range(1)
    targets = [_target(fixed, -quarter * math.pi / 2, cell, side) for quarter in quarters]
    turns = (
        range(steps) if len(targets) == 4 else range(-int(within / step), int(within / step) + 1)
    )
    found: list[list[tuple[float, complex, float]]] = [[] for _ in PENALTIES]
    for turn in turns:
        yaw = around + turn * step
        probe = fft.rfft2(_layers(moving, yaw, cell, side))
        np.conjugate(probe, out=probe)
        for quarter, target in enumerate(targets):
            terms = map(np.multiply, target, probe)  # one at a time, to stay in the cache
            earned, owed = (
                fft.irfft2(
                    functools.reduce(operator.iadd, itertools.islice(terms, n)),
                    (side, side),
                    overwrite_x=True,
                )
                for n in (4, 2)
            )
            for penalty, ranking in zip(PENALTIES, found, strict=True):
                for score, shift in _summits(cv2.scaleAdd(owed, -penalty, earned)):
                    place = fixed.centre + shift * cell * 1j**quarter
                    ranking.append((score, place, yaw + quarter * math.pi / 2))
    rankings = (sorted(ranking, key=lambda peak: -peak[0]) for ranking in found)
    for _, place, yaw in filter(None, itertools.chain(*itertools.zip_longest(*rankings))):
        yield Frame.taking(moving.centre, place, yaw)


def _layers(outline: Outline, yaw: float, cell: float, side: int) -> np.ndarray:
    """(6, side, side), with the centre at [0, 0]: four of wall directions, walls, open floor."""
    turn = np.exp(1j * yaw)

    def index(points: np.ndarray) -> np.ndarray:
        cells = (points - outline.centre).astype(np.complex64) * np.complex64(turn / cell)
        pairs = np.rint(cells.view(np.float32)).astype(np.int32)
        pairs += (pairs >> 31) & side  # negative ones wrap round, quicker than by %
        return pairs[1::2] * side + pairs[::2]

    # cos d + cos 2d is greatest for faces that look the same way, and nothing for opposed ones.
    once = outline.normals * turn
    twice = once * once
    layers, walls = np.zeros((6, side * side), np.float32), index(outline.points)
    cells, group = np.unique(walls, return_inverse=True)
    for layer, weight in enumerate((once.real, once.imag, twice.real, twice.imag, 1.0)):
        layers[layer, cells] = np.bincount(group, weight * outline.lasting)
    layers[5] = np.bincount(index(outline.floor), minlength=side * side)
    np.minimum(layers[5] * np.float32(outline.floor_area / cell**2), 1, out=layers[5])
    images = layers.reshape(6, side, side)
    # Floor beside a wall is not held against a shift, since maps bend and headings come in steps.
    walled = np.pad(images[4] > 0, 1, mode="wrap").view(np.uint8)
    images[5] *= 1 - cv2.dilate(walled, np.ones((3, 3), np.uint8))[1:-1, 1:-1]
    return images


def _target(outline: Outline, yaw: float, cell: float, side: int) -> np.ndarray:
    """The spectra that weigh each of another map's layers."""
    layers = _layers(outline, yaw, cell, side)
    layers[:4] /= np.maximum(layers[4] / cell, 0.3)  # a faint wall is as good to lie on as any
    spectra = fft.rfft2(layers)
    down, across = (1 + 0.9 * np.cos(math.tau * f(side)) for f in (fft.fftfreq, fft.rfftfreq))
    # Scaled so that a wall that lies on its like scores 1 a metre.
    blur = np.outer(down, across) / (2 * 1.9 * cell)
    spectra[:4] *= blur.astype(np.float32)
    spectra[4:] = spectra[[5, 4]]
    return spectra


def _summits(scores: np.ndarray) -> Iterator[tuple[float, complex]]:
    """The highest local maxima, and their shifts in cells."""
    side = len(scores)
    tops = np.flatnonzero((scores >= cv2.dilate(scores, np.ones((5, 5), np.uint8))) & (scores > 1))
    for top in tops[np.argsort(-scores.flat[tops])[:PEAKS_PER_HEADING]]:
        row, col = ((part + side // 2) % side - side // 2 for part in divmod(int(top), side))
        yield float(scores.flat[top]), complex(col, row)
