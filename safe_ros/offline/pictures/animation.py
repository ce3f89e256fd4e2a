"""A GIF of the team's map forming."""

from __future__ import annotations

import io
from collections.abc import Callable

import cv2
import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image, ImageDraw

from safe_ros.offline.pictures import panels
from safe_ros.offline.pictures.colours import AMBER, RED, UNKNOWN
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import Scene

MAX_FRAMES = 50
SIDE = 345  # pixels, of each estimator's panel
GREYS = 32
_COLOURS = (UNKNOWN, RED, AMBER)
_UNKNOWN, _RED, _AMBER = range(GREYS, GREYS + len(_COLOURS))
_WHITE, _BLACK, _CAPTION = GREYS - 1, 0, 16


def animation(scenes: list[Scene], stopped: Callable[[], bool] = lambda: False) -> bytes | None:
    """Run the scenes, and draw them side by side. None if it was `stopped` before their end."""
    films = [_film(scene, stopped) for scene in scenes]
    if stopped():
        return None
    palette = [level * 255 // (GREYS - 1) for level in range(GREYS) for _ in "rgb"]
    palette += [round(255 * part) for colour in _COLOURS for part in to_rgb(colour)]
    frames = []
    for pictures in zip(*films, strict=True):
        padded = [np.pad(picture, 3, constant_values=_WHITE) for picture in pictures]
        frames.append(Image.fromarray(np.hstack(padded)))
        frames[-1].putpalette(palette)
    durations = [150] * (len(frames) - 1) + [2500]
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return file.getvalue()


def _film(scene: Scene, stopped: Callable[[], bool]) -> list[np.ndarray]:
    run, pictures = Run(scene), []
    for round_ in np.unique(np.linspace(0, scene.scenario.rounds, MAX_FRAMES + 1).round()):
        while run.round < round_ and not stopped():
            run.step()
        pictures.append(_picture(run))
    return pictures


def _picture(run: Run) -> np.ndarray:
    scene, result = run.scene, run.result()
    level = np.clip(result.team_map(), 0, 255) / 255
    if panels.is_floor_plan(scene.world.values):
        level = 1 - level
    indices = np.nan_to_num(np.rint(level * _WHITE), nan=_UNKNOWN).astype(np.uint8)
    scale = SIDE / max(indices.shape)
    width, height = (max(1, round(scale * cells)) for cells in indices.shape[::-1])
    picture = Image.new("L", (width, height + _CAPTION), _WHITE)
    scaled = cv2.resize(indices, (width, height), interpolation=cv2.INTER_NEAREST)
    picture.paste(Image.fromarray(scaled), (0, _CAPTION))

    draw = ImageDraw.Draw(picture)
    draw.fontmode = "1"  # smoothing would blend palette indices
    draw.text((0, 2), f"{scene.scenario.estimator.name},  round  {run.round}", fill=_BLACK)
    if scene.scenario.sensor.kind == "camera":
        places = (scene.layout.positions[:, ::-1] + 0.5) * scale + (0, _CAPTION)
        for x, y in places[scene.compromised]:
            draw.ellipse((x - 2, y - 2, x + 2, y + 2), fill=_RED)
        for x, y in places[result.flagged]:
            draw.rectangle((x - 5, y - 5, x + 5, y + 5), outline=_AMBER, width=2)
    return np.asarray(picture)
