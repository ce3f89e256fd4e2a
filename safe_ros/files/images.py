"""Images of any common kind, as grey levels."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import PIL
from PIL import Image, UnidentifiedImageError

from safe_ros.disk import require_file
from safe_ros.errors import InputError

MAX_PIXELS = 100_000_000
MAX_FILE_BYTES = 1_000_000_000
_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "TIFF", "GIF", "WEBP")
_READS_ASCII = tuple(map(int, PIL.__version__.split(".")[:2])) >= (9, 2)  # Ubuntu 22.04 has 9.0


def read_grey(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Grey levels from 0 to 255, and which pixels are opaque. Both have shape (rows, cols)."""
    require_file(path, MAX_FILE_BYTES)
    too_large = InputError(f"{path}: over the limit of {MAX_PIXELS:,} pixels; crop or shrink it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(path, formats=_FORMATS) as image:
                if image.width * image.height <= MAX_PIXELS:
                    return _grey_and_opaque(image)
    except Image.DecompressionBombError as error:
        raise too_large from error
    except UnidentifiedImageError as error:
        kinds = "PGM, PNG, BMP, JPEG, TIFF, GIF or WebP image"
        hint = "" if _READS_ASCII else "; ASCII PGM needs Pillow 9.2"
        raise InputError(f"{path}: not a {kinds}{hint}") from error
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"{path}: the image is truncated or damaged ({error})") from error
    raise too_large


def _grey_and_opaque(image: Image.Image) -> tuple[np.ndarray, np.ndarray]:
    if image.mode == "F":
        raise ValueError("its pixels are floating point; save it with 8 or 16 bits")
    if image.mode.startswith("I"):  # 16 bits, which Pillow's own conversion would clip
        deep = np.asarray(image)
        grey = np.rint(np.clip(deep, 0, 65535) / 257).astype(np.uint8)
        return grey, deep != image.info.get("transparency", -1)
    if image.mode.endswith("A") or "transparency" in image.info:
        layers = np.asarray(image.convert("RGBA").convert("LA"))
        return layers[..., 0], layers[..., 1] == 255
    return np.asarray(image.convert("L")), np.ones((image.height, image.width), bool)
