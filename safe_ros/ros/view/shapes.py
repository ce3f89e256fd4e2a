"""Flat shapes and text in a viewport's pixels, and the symbols that map and legend share."""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

Colour = tuple[float, float, float]
BLUE, AMBER, ORANGE, RED = (0.16, 0.47, 0.9), (1.0, 0.75, 0.0), (1.0, 0.45, 0.0), (0.9, 0.1, 0.1)
GREEN, VIOLET, PALE_BLUE = (0.0, 0.75, 0.35), (0.7, 0.55, 1.0), (0.55, 0.72, 0.95)
WHITE, LIGHT, GREY, DARK = (1.0, 1.0, 1.0), (0.75, 0.78, 0.8), (0.55, 0.6, 0.65), (0.1, 0.1, 0.12)
PALE_AMBER, PALEST_BLUE, MAGENTA = (1.0, 0.9, 0.6), (0.82, 0.9, 1.0), (1.0, 0.0, 1.0)


class Level(enum.IntEnum):
    """Higher levels cover lower ones."""

    PANEL, LINK, TRACK, ALERT, HALO, OUTLINE, ROBOT, CROSS_OUTLINE, CROSS, PLATE, TEXT = range(
        1, 12
    )


class Shape(NamedTuple):
    layer: str  # a marker namespace, which RViz can switch off
    kind: Literal["dots", "squares", "lines", "triangles", "text"]
    points: Sequence[complex]  # two for each line, three for each triangle, a text's middle
    size: float  # across a dot, square or line; the height of a text
    colour: Colour
    level: Level
    text: str = ""
    opacity: float = 1.0


def trusted(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
    return [Shape(layer, "dots", places, size, BLUE, Level.ROBOT)]


def flagged(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
    return [
        Shape(layer, "squares", places, 1.1 * size, AMBER, Level.ROBOT),
        Shape(layer, "squares", places, 1.1 * size + 3, DARK, Level.OUTLINE),
    ]


def silent(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
    def cross(reach: float) -> list[complex]:
        return [
            place + reach * end for place in places for end in (-1 - 1j, 1 + 1j, -1 + 1j, 1 - 1j)
        ]

    return [
        Shape(layer, "lines", cross(0.55 * size), 0.22 * size, LIGHT, Level.CROSS),
        Shape(layer, "lines", cross(0.55 * size + 1), 0.22 * size + 3, DARK, Level.CROSS_OUTLINE),
    ]


def unplaced(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
    ends = [end for p in places for end in closed([p + 0.6 * size * 1j**n for n in range(4)])]
    return [Shape(layer, "lines", ends, 2, VIOLET, Level.ROBOT)]


def attacker(layer: str, places: Sequence[complex], size: float) -> list[Shape]:
    return [Shape(layer, "dots", places, 1.7 * size + 4, RED, Level.HALO)]


def boxes(layer: str, diagonals: Sequence[complex], colour: Colour, level: Level) -> Shape:
    """Rectangles, each from two opposite corners. A wide line would tilt towards the camera."""
    points = []
    for one, other in zip(diagonals[::2], diagonals[1::2], strict=True):
        points += [one, complex(other.real, one.imag), other]
        points += [other, complex(one.real, other.imag), one]
    return Shape(layer, "triangles", points, 1, colour, level)


def closed(corners: Sequence[complex]) -> list[complex]:
    """A polygon's edges, as the points of lines."""
    return [end for n, corner in enumerate(corners) for end in (corners[n - 1], corner)]


def text(layer: str, words: str, left: complex, height: float, colour: Colour = WHITE) -> Shape:
    """One line that starts at `left`. RViz centres text, and its font has only ASCII."""
    words = re.sub(r"[^ -~]", "?", words).strip() or "?"
    middle = left + text_width(words, height) / 2 - 0.08j * height  # letters sit high in their line
    return Shape(layer, "text", [middle], height, colour, Level.TEXT, words)


# The widths of the letters of RViz's font, as shares of its height. Others are as wide as a digit.
SPACE, _DIGIT = 0.25, 0.485
_WIDTHS = {
    letter: width
    for letters, width in {
        "'ijl|": 0.19,
        " !,./:;I[\\]ft": SPACE,
        "()-`r{}": 0.29,
        "Jcksvxyz": 0.435,
        "&ABEFKPSTVXYZ": 0.57,
        "CDGHNOQRUw": 0.64,
        "%MWm": 0.73,
    }.items()
    for letter in letters
}


def text_width(words: str, height: float) -> float:
    return height * sum(_WIDTHS.get(letter, _DIGIT) for letter in words)


def wrapped(words: str, height: float, width: float) -> list[str]:
    lines: list[str] = []
    for word in words.split():
        if lines and text_width(f"{lines[-1]} {word}", height) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
