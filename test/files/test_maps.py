import contextlib
import io

import cv2
import numpy as np
import PIL
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from safe_ros import InputError
from safe_ros.files.images import read_grey
from safe_ros.files.nav2_map import load_map, save_map
from safe_ros.grid.field_map import FieldMap, Grid, occupancy, shades
from safe_ros.settings.scenario import WorldSettings
from safe_ros.simulation.worlds import load_world

GREYS = np.array([[0, 60, 128], [205, 254, 255]], np.uint8)


def write_map(folder, greys=GREYS, **changes):
    Image.fromarray(greys).save(folder / "plan é 1.png")
    spec = {"image": "plan é 1.png", "resolution": 0.05, "origin": [1, -2, 0.3], "negate": 0}
    spec |= {"occupied_thresh": 0.65, "free_thresh": 0.196} | changes
    (folder / "m.yaml").write_text(yaml.safe_dump({k: v for k, v in spec.items() if v is not None}))
    return folder / "m.yaml"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [100, 100, -1, -1, 0, 0]),
        ({"free_thresh": 0.25}, [100, 100, -1, 0, 0, 0]),
        ({"negate": True}, [0, -1, -1, 100, 100, 100]),
        ({"mode": "scale"}, [100, 100, 67, 0, 0, 0]),
        ({"mode": "Raw", "negate": 1}, [0, 60, -1, -1, -1, -1]),
    ],
)
def test_modes_follow_nav2(tmp_path, changes, expected):
    assert shades(load_map(write_map(tmp_path, **changes)).values).ravel().tolist() == expected


@pytest.mark.parametrize(("mode", "expected"), [("trinary", -1), ("scale", -1), ("raw", 0)])
def test_a_pixel_that_is_not_opaque(tmp_path, mode, expected):
    path = write_map(tmp_path, np.array([[[0, 254]]], np.uint8), mode=mode)
    assert shades(load_map(path).values).item() == expected


def as_nav2_loads(path):
    """One pixel at a time, through another image library."""
    spec = yaml.safe_load(path.read_text())
    image = np.atleast_3d(cv2.imread(str(path.parent / spec["image"]), cv2.IMREAD_UNCHANGED))
    free, occupied, mode = spec["free_thresh"], spec["occupied_thresh"], spec.get("mode", "trinary")

    def cell(pixel):
        grey = round(np.mean(pixel[:3]))
        level = grey / 255 if spec["negate"] else 1 - grey / 255
        if mode == "raw":
            return grey if grey <= 100 else -1
        if len(pixel) == 4 and pixel[3] < 255:
            return -1
        if not free < level < occupied:
            return 0 if level <= free else 100
        return round(100 * (level - free) / (occupied - free)) if mode == "scale" else -1

    pixels = image.reshape(-1, image.shape[2])
    numbers = pixels @ 256 ** np.arange(image.shape[2])  # numbers sort far faster than rows
    _, firsts, where = np.unique(numbers, return_index=True, return_inverse=True)
    return np.array([cell(pixel) for pixel in pixels[firsts]])[where].reshape(image.shape[:2]), spec


def test_real_maps_load_as_in_nav2_and_survive_saving(shared, tmp_path):
    paths = sorted(shared.glob("maps/**/*.yaml"))
    assert len(paths) > 10
    for path in paths:
        loaded, (expected, spec) = load_map(path), as_nav2_loads(path)
        np.testing.assert_array_equal(shades(loaded.values), expected, str(path))
        save_map(tmp_path / "m.yaml", loaded)
        again, saved = as_nav2_loads(tmp_path / "m.yaml")
        np.testing.assert_array_equal(again, occupancy(loaded.values))
        assert (saved["origin"], saved["resolution"]) == (spec["origin"], spec["resolution"])


def test_a_saved_map_reloads_whatever_its_name(tmp_path):
    field = FieldMap.whole(
        np.array([[0, 255, np.nan]], np.float32), Grid(0.05, (1.0, -2.0, 0.3), 1)
    )
    save_map(tmp_path / "a: b #é.yaml", field)
    again = load_map(tmp_path / "a: b #é.yaml")
    np.testing.assert_array_equal(again.values, field.values)
    assert again[1:] == field[1:]


def encoded(image, kind):
    buffer = io.BytesIO()
    image.save(buffer, kind)
    return buffer.getvalue()


IMAGES = {
    "ascii": b"P2\r\n# a comment\r\n3 2\r\n255\r\n0 60 128\r\n205 254 255\r\n",
    "16-bit pgm": b"P5 3 2 65535\n" + (GREYS.astype(int) * 257).astype(">u2").tobytes(),
    "16-bit png": cv2.imencode(".png", GREYS.astype(np.uint16) * 257)[1].tobytes(),
    **{
        mode: encoded(Image.fromarray(GREYS).convert(mode), "PNG")
        for mode in ("RGB", "RGBA", "LA", "P")
    },
    "bmp": encoded(Image.fromarray(GREYS), "BMP"),
}


@pytest.mark.parametrize("kind", IMAGES)
def test_every_kind_of_image_gives_the_same_greys(tmp_path, kind):
    (tmp_path / "image").write_bytes(IMAGES[kind])
    if kind == "ascii" and PIL.__version__.startswith(("9.0.", "9.1.")):
        with pytest.raises(InputError, match="ASCII PGM needs Pillow"):
            read_grey(tmp_path / "image")
        return
    grey, opaque = read_grey(tmp_path / "image")
    assert grey.tolist() == GREYS.tolist() and opaque.all()


@given(st.sampled_from(sorted(IMAGES)), st.integers(0, 120), st.binary(max_size=4), st.booleans())
def test_a_damaged_image_gives_greys_or_a_message(tmp_path, kind, at, junk, cut):
    raw = IMAGES[kind]
    (tmp_path / "image").write_bytes(raw[:at] + junk + raw[at + len(junk) :] * (not cut))
    with contextlib.suppress(InputError):
        assert read_grey(tmp_path / "image")[0].dtype == np.uint8


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 12000 12000 255\n")
    with pytest.raises(InputError, match="over the limit"):
        read_grey(tmp_path / "a.pgm")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resolution": "0,05"}, "decimal comma"),
        ({"origin": [1, 5, 2, 5, 0]}, "decimal comma"),
        ({"resolution": None, "resolutoin": 1}, "'resolutoin' a misspelling"),
        ({"image": "gone.pgm"}, "gone.pgm: no such file"),
    ],
)
def test_a_bad_map_file_is_explained(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        load_map(write_map(tmp_path, **changes))


@given(st.integers(0, 39), st.integers(0, 52), st.floats(0.02, 0.4))
def test_thin_walls_survive_resampling_in_place(tmp_path, row, col, resolution):
    greys = np.full((40, 53), 254, np.uint8)
    greys[row], greys[:, col] = 0, 0
    path = write_map(tmp_path, greys)
    old, new = load_map(path), load_world(WorldSettings(str(path), resolution=resolution))
    crossing = new.grid.to_cells(old.grid.to_metres(np.array([row + 0.5, col + 0.5])))
    walls = new.values == 255
    assert np.abs(np.flatnonzero(walls.all(axis=1)) + 0.5 - crossing[0]).min() <= 0.51
    assert np.abs(np.flatnonzero(walls.all(axis=0)) + 0.5 - crossing[1]).min() <= 0.51
    assert new.grid.corner(new.window) == old.grid.origin


@pytest.mark.parametrize("folder", ["/home/somebody/maps/", "C:\\Users\\somebody\\"])
def test_an_image_on_another_computer_points_to_the_file_beside_the_map(tmp_path, folder):
    with pytest.raises(InputError, match=r"write 'image: plan é 1\.png'"):
        load_map(write_map(tmp_path, image=f"{folder}plan é 1.png"))
