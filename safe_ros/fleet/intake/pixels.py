"""The pixels of an Image or a CompressedImage, as brightness or as depth."""

from __future__ import annotations

import io
import struct
import warnings
from typing import Any

import cv2
import numpy as np
from PIL import Image

from safe_ros.errors import InputError

MAX_PIXELS = 40_000_000  # that a compressed image may unpack to
METRES_PER_UNIT = {"16UC1": 0.001, "mono16": 0.001, "32FC1": 1.0}

_RGB, _BGR = (0.299, 0.587, 0.114), (0.114, 0.587, 0.299)
# OpenCV names a mosaic by its second row.
_MOSAICS = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
# The type of a channel, and each channel's share of the brightness.
_ENCODINGS: dict[str, tuple[str, tuple[float, ...]]] = {
    **dict.fromkeys(("mono8", "8UC1"), ("u1", (1,))),
    **dict.fromkeys(("mono16", "16UC1"), ("u2", (1,))),
    "32FC1": ("f4", (1,)),
    **{f"rgb{bits}": (f"u{bits // 8}", _RGB) for bits in (8, 16)},
    **{f"bgr{bits}": (f"u{bits // 8}", _BGR) for bits in (8, 16)},
    **{f"rgba{bits}": (f"u{bits // 8}", (*_RGB, 0)) for bits in (8, 16)},
    **{f"bgra{bits}": (f"u{bits // 8}", (*_BGR, 0)) for bits in (8, 16)},
    **{f"bayer_{order}{bits}": (f"u{bits // 8}", (1,)) for order in _MOSAICS for bits in (8, 16)},
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", (0, 1))),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", (1, 0))),
    **dict.fromkeys(("nv12", "nv21", "nv24"), ("u1", (1,))),  # brightness is their first plane
}
_DEPTH_HEADER = struct.Struct("<i2f")  # of compressedDepth: a format, and two scales for floats


def pixels_of(message: Any) -> tuple[np.ndarray, str]:
    """Shape (rows, cols, channels), and their encoding."""
    if not hasattr(message, "encoding"):
        return _decompressed(message)
    if message.encoding not in _ENCODINGS:
        raise InputError(f"the image encoding must be one of {', '.join(_ENCODINGS)}")
    code, shares = _ENCODINGS[message.encoding]
    kind = np.dtype((">" if message.is_bigendian else "<") + code)
    pixel = kind.itemsize * len(shares)
    data = np.asarray(message.data, np.uint8)
    if not (
        0 < message.width * pixel <= message.step and 0 < message.height * message.step <= len(data)
    ):
        raise InputError("an image's data does not match its height, width and step")
    shape = message.height, message.width, len(shares)
    return np.ndarray(shape, kind, data, 0, (message.step, pixel, kind.itemsize)), message.encoding


def brightness(pixels: np.ndarray, encoding: str) -> np.ndarray:
    """One float32 channel. Integer pixels are scaled to run from 0 to 1."""
    code, shares = _ENCODINGS[encoding]
    if code == "f4":
        return pixels[..., 0].astype(np.float32)
    if encoding.startswith("bayer_") and min(pixels.shape[:2]) > 2:
        pixels = cv2.cvtColor(pixels.astype(code), _MOSAICS[encoding[6:10]])[..., None]
    return pixels @ (np.array(shares) / np.iinfo(code).max).astype(np.float32)


def is_depth(message: Any) -> bool:
    """By its encoding alone."""
    named = message.encoding if hasattr(message, "encoding") else message.format
    return named.startswith(("16UC1", "32FC1")) or "compressedDepth" in named


def _decompressed(message: Any) -> tuple[np.ndarray, str]:
    """`format` is the original encoding and the codec, as in `rgb8; jpeg compressed bgr8`."""
    original, _, codec = message.format.partition(";")
    data = np.asarray(message.data, np.uint8).tobytes()
    if "compressedDepth" in message.format or original == "32FC1":
        if "rvl" in codec:
            raise InputError("compressedDepth is read as png, not as rvl; set the driver's format")
        pixels = _decoded(data[_DEPTH_HEADER.size :])
        if pixels.dtype != np.uint16 or pixels.shape[2] > 1:
            raise InputError("a compressedDepth image must have one channel of 16 bits")
        if original != "32FC1":
            return pixels, "16UC1"
        _, scale, offset = _DEPTH_HEADER.unpack_from(data)
        with np.errstate(all="ignore"):
            return np.where(pixels, scale / (pixels - np.float32(offset)), np.nan), original
    pixels = _decoded(data)
    layout = ("u1" if pixels.dtype == np.uint8 else "u2"), pixels.shape[2]
    code, shares = _ENCODINGS.get(original, ("", ()))
    if layout == (code, len(shares)) == (code, 1):  # such as a mosaic, or millimetres
        return pixels, original
    colour = "rgb" if codec.strip() and "compressed bgr" not in codec else "bgr"
    channels = {1: "mono", 3: colour, 4: colour + "a"}[pixels.shape[2]]
    return pixels, f"{channels}{8 * pixels.itemsize}"


def _decoded(data: bytes) -> np.ndarray:
    """OpenCV would unpack any size, and fill in a JPEG that is cut short. So look first."""
    damaged = InputError("a compressed image is damaged, or is neither JPEG nor PNG")
    too_large = InputError(f"a compressed image may unpack to {MAX_PIXELS:,} pixels at most")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as header:
                size, is_png = header.width * header.height, header.format == "PNG"
                header.verify()
    except Image.DecompressionBombError as error:
        raise too_large from error
    except Exception as error:  # whatever Pillow's parsers raise
        raise damaged from error
    if size > MAX_PIXELS:
        raise too_large
    if not is_png and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):  # no end after the scan
        raise damaged
    if (pixels := cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)) is None:
        raise damaged
    return np.atleast_3d(pixels)
