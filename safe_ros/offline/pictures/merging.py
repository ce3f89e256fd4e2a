"""The report of `merge`: the result, where each input went, and those that were left out.

It is drawn with Pillow, since loading matplotlib and laying a figure out would double the time
that a small merge takes.
"""

from __future__ import annotations

import functools
import importlib.util
import math
import string
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import OCCUPIED, FieldMap
from safe_ros.offline.merge import Merged
from safe_ros.offline.pictures.colours import RED, UNKNOWN

WIDTH, BORDER, LINE = 1360, 44, 20  # pixels
COLUMNS = 165  # letters in a line
ASIDE = 4  # panels side by side, for the maps that were left out and their candidates
COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf"


class _Panel:
    """A picture of the ground that some maps cover, with metres along its edges."""

    def __init__(self, title: str, fields: Sequence[FieldMap], side: int) -> None:
        corners = np.concatenate([field.corners() for field in fields])
        self._low, self._high = corners.min(axis=0), corners.max(axis=0) + 1e-6
        self._scale = (side - 2 * BORDER) / (self._high - self._low).max()
        self._cols, self._rows = np.ceil((self._high - self._low) * self._scale).astype(int)
        self.image = Image.new("RGB", (side, self._rows + 2 * BORDER), "white")
        self._draw = ImageDraw.Draw(self.image)
        self._draw.font = _font(12)
        self._draw.text((BORDER, BORDER - 8), title, "black", _font(15), "ld")
        rough = 60 / self._scale  # metres between labels, so that they do not touch
        decade = 10 ** math.floor(math.log10(rough))
        step = next(times * decade for times in (1, 2, 5, 10) if times * decade >= rough)
        (left, bottom), (right, top) = self._low, self._high
        for x in np.arange(math.ceil(left / step), right / step) * step:
            self._draw.text(self._at(x, bottom), f"|\n{x:.8g}", "gray", anchor="ma", align="center")
        for y in np.arange(math.ceil(bottom / step), top / step) * step:
            self._draw.text(self._at(left, y), f"{y:.8g} -", "gray", anchor="rm")

    def show_floor(self, field: FieldMap) -> None:
        """Of the map that the panel was made for."""
        colours = np.array([ImageColor.getrgb(name) for name in ("white", UNKNOWN)], np.uint8)
        unknown = Image.fromarray(np.isnan(field.values)).resize((self._cols, self._rows))
        self.image.paste(Image.fromarray(colours[np.asarray(unknown, int)]), (BORDER, BORDER))

    def show_walls(self, field: FieldMap, colour: str) -> None:
        """Each cell is a dot, so that thin walls do not fade from a large map."""
        cells = np.argwhere(field.values >= OCCUPIED / 2) + field.window[:2] + 0.5
        dot = math.ceil(field.grid.resolution * self._scale)
        cols, rows = self._at(*field.grid.to_metres(cells).T)
        mask = np.zeros(self.image.size[::-1], np.uint8)
        mask[tuple(np.clip([rows, cols], 0, np.array(mask.shape)[:, None] - 1).astype(int))] = 255
        self.image.paste(colour, mask=Image.fromarray(cv2.dilate(mask, np.ones((dot, dot)))))

    def ring(self, x: float, y: float, colour: str, label: str = "") -> None:
        col, row = self._at(x, y)
        fill = "white" if label else None
        self._draw.ellipse((col - 11, row - 11, col + 11, row + 11), fill, colour, 2)
        self._draw.text((col, row), label, "black", anchor="mm")

    def show_frame(self, frame: Frame, colour: str, label: str) -> None:
        origin, tip = frame(0j), frame(complex(36 / self._scale))
        if np.all((self._low < frame[:2]) & (frame[:2] < self._high)):
            self._draw.line([self._at(end.real, end.imag) for end in (origin, tip)], colour, 3)
            self.ring(frame.x, frame.y, colour, label)

    def _at(self, x: Any, y: Any) -> tuple[Any, Any]:
        return BORDER + (x - self._low[0]) * self._scale, BORDER + (self._high[1] - y) * self._scale


def draw_merge(path: Path, merged: Merged) -> None:
    team_map = merged.team_map
    ringed = "; ringed doorways are shut in some maps" * bool(merged.doorways)
    result = _Panel(f"The merged map, in metres{ringed}", [team_map], WIDTH // 2)
    result.show_floor(team_map)
    result.show_walls(team_map, "black")
    for x, y in merged.doorways:
        result.ring(x, y, RED)

    parts = _Panel(
        "Each map's walls before bending, its origin and its x axis", [team_map], WIDTH // 2
    )
    frames = {n: frame for n, (frame, *_) in enumerate(merged.verdicts) if frame}
    for n, frame in frames.items():
        parts.show_walls(frame.placed(merged.inputs[n]), _colour(n))
    for n, frame in frames.items():
        parts.show_frame(frame, _colour(n), str(n))

    asides = [
        image for n in range(len(merged.names)) if n not in frames for image in _left_out(merged, n)
    ]
    rows = [[result.image, parts.image], [_notes(merged)]]
    rows += [asides[start : start + ASIDE] for start in range(0, len(asides), ASIDE)]
    tops = np.cumsum([0, *(max(image.height for image in row) for row in rows)]).tolist()
    report = Image.new("RGB", (WIDTH, tops[-1]), "white")
    for top, row in zip(tops, rows, strict=False):
        for column, image in enumerate(row):
            report.paste(image, (column * image.width, top))
    report.save(path)


def _left_out(merged: Merged, n: int) -> Iterator[Image.Image]:
    """Each candidate on the merged map; or without any, the map alone."""
    field, candidates = merged.inputs[n], merged.verdicts[n].candidates
    for letter, match in zip(string.ascii_lowercase, candidates, strict=False):
        placed = match.frame.placed(field)
        panel = _Panel(f"Candidate {n}{letter}", [merged.team_map, placed], WIDTH // ASIDE)
        panel.show_walls(merged.team_map, "black")
        panel.show_walls(placed, _colour(n))
        yield panel.image
    if not candidates:
        panel = _Panel(f"{n}, left out", [field], WIDTH // ASIDE)
        panel.show_walls(field, _colour(n))
        yield panel.image


def _notes(merged: Merged) -> Image.Image:
    lines = []
    for n, name in enumerate(merged.names):
        choices = zip(string.ascii_lowercase, merged.choices(n), strict=False)
        for note in (f"{n}  {name}: {merged.fate(n)}", *(f"{n}{k}  {text}" for k, text in choices)):
            lines += [(n, text) for text in textwrap.wrap(note, COLUMNS, subsequent_indent=" " * 4)]
    image = Image.new("RGB", (WIDTH, LINE * (len(lines) + 1)), "white")
    draw = ImageDraw.Draw(image)
    for row, (n, text) in enumerate(lines):
        draw.rectangle((BORDER, LINE * row, BORDER + 8, LINE * (row + 1)), _colour(n))
        draw.text((BORDER + 16, LINE * row + 2), text, "black", _font(13))
    return image


def _colour(n: int) -> str:
    return COLOURS[n] if n < len(COLOURS) else f"hsv({137 * n % 360},80%,75%)"


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """matplotlib's. Where that is packaged without it, Pillow finds the system's by its name."""
    spec = importlib.util.find_spec("matplotlib")
    folder = Path((spec and spec.origin) or "").parent
    return ImageFont.truetype(str(folder / "mpl-data/fonts/ttf/DejaVuSans.ttf"), size)
