import shlex

import numpy as np
import pytest
from floor_plans import anywhere, hall, mapped, offices, shell
from helpers import closeness, occupied_points, summary
from PIL import Image

from safe_ros.files.nav2_map import load_map, save_map
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import FieldMap, Grid

PLAN = offices(4, 32, 10)


def saved(folder, fields):
    paths = [folder / f"$robot_{n}$.yaml" for n in range(len(fields))]
    for path, field in zip(paths, fields, strict=True):
        save_map(path, field)
    return paths


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("safe_ros.cli.merge.draw_merge", lambda *_: None)


def test_maps_in_any_order_become_one_and_a_stranger_is_left_out(cli, tmp_path):
    truths = [Frame(), *(anywhere(np.random.default_rng(seed)) for seed in (1, 2))]
    fields = [
        mapped(PLAN, (0, 11), truths[0]),
        mapped(PLAN, (23, 32), truths[1], 0.05),  # it shares nothing with the first
        mapped(PLAN, (7, 27), truths[2]),
        mapped(offices(5, 14, 10), (0, 14)),
    ]
    paths = saved(tmp_path, fields)
    status, out, err = cli("merge", *paths)
    assert status == 0 and "%" not in err
    assert f"{paths[3].name}: LEFT OUT: against" in out
    result = summary(tmp_path / "out")
    assert result["flagged"] == [] and result["frames"][0] == [0, 0, 0]
    assert result["frames"][3] is None
    for field, frame, truth in zip(fields, result["frames"], truths, strict=False):
        assert Frame(*frame).gap(truth, occupied_points(field) @ [1, 1j]) < 0.15

    merged, whole = load_map(tmp_path / "out/map.yaml"), mapped(PLAN, (0, 32))
    assert merged.grid.resolution == 0.1 and merged.grid.origin[2] == 0
    assert closeness(occupied_points(whole), occupied_points(merged), 0.2) > 0.95
    assert closeness(occupied_points(merged), occupied_points(whole), 0.25) > 0.98
    assert closeness(occupied_points(fields[0]), occupied_points(merged), 1e-6) == 1
    report = np.asarray(Image.open(tmp_path / "out/report.png").convert("RGB"))
    for colour in (31, 119, 180), (255, 127, 14), (44, 160, 44), (214, 39, 40):
        assert (report == colour).all(axis=2).any()


def test_a_false_map_is_named_and_its_walls_go(cli, tmp_path, no_report):
    honest = [mapped(PLAN, span) for span in ((0, 14), (0, 15), (1, 14))]
    false = mapped(offices(6, 14, 10), (0, 14))
    paths = saved(tmp_path, [false, *honest])
    status, out, _ = cli("merge", *paths, "--align", "none")
    assert status == 0 and summary(tmp_path / "out")["flagged"] == [0]
    assert f"{paths[0].name}: FLAGGED" in out and f"denied by {paths[1].name}" in out
    walls = occupied_points(load_map(tmp_path / "out/map.yaml"))
    assert closeness(walls, occupied_points(honest[1]), 0.25) > 0.98


def test_one_map_comes_back_as_it_was_however_far_off_its_origin(cli, tmp_path, no_report):
    field = Frame(450_000.03, 5_400_000.07).placed(mapped(PLAN, (0, 6)))
    assert cli("merge", *saved(tmp_path, [field]))[0] == 0
    merged, field = load_map(tmp_path / "out/map.yaml"), field.cropped()
    assert np.array_equal(merged.values, field.values, equal_nan=True)
    assert merged.grid.origin == pytest.approx(field.grid.corner(field.window), abs=1e-6)


def test_bad_input_is_refused_by_name_and_nothing_is_overwritten(cli, tmp_path):
    def square(fill, resolution):
        return FieldMap.whole(np.full((20, 20), fill, np.float32), Grid(resolution))

    room, blank, vast = saved(tmp_path, [square(0, 1), square(np.nan, 1), square(0, 30)])
    save_map(tmp_path / "map.yaml", square(0, 1))
    for arguments, cause in (
        ([room] * 33, "up to 32 maps"),
        ([room, "absent.yaml"], "absent.yaml: no such file"),
        ([blank, room], "all its cells are unknown"),
        ([room, vast], "600 m across is over the limit"),
        ([room, "--set", "world.resolution=0.001"], "set a coarser world.resolution"),
        ([room, "--set", "attack.kind=erase"], "no use for attack.kind"),
        ([room, blank, "--place", f"{blank}=1,2"], "takes MAP=X,Y,DEGREES"),
        ([room, blank, "--place", f"{blank}=1,nan,3"], "takes MAP=X,Y,DEGREES"),
        ([room, blank, "--place", "other=1,2,3"], "other is none of the maps"),
        ([room, blank, "--place", f"{room}=1,2,3"], "gives the frame"),
        ([room, blank, *["--place", f"{blank}=1,2,3"] * 2], "is given twice"),
        ([room, blank, "--place", f"{blank}=1,2,3", "--align", "none"], "--align none"),
        ([room, "map.yaml", "--out", "."], "would overwrite map.yaml"),
    ):
        status, _, err = cli("merge", *arguments)
        assert status == 2 and cause in err
    assert not list(tmp_path.glob("**/summary.json"))


def test_unknown_stays_unknown_with_an_old_free_thresh_and_that_is_said_once(cli, tmp_path, caplog):
    paths = saved(tmp_path, [mapped(PLAN, (0, 11)), mapped(PLAN, (4, 15))])
    assert cli("merge", *paths, "--out", "clean")[0] == 0 and "205" not in caplog.text
    for path in paths:
        path.write_text(path.read_text().replace("0.196", "0.25"))
    assert cli("merge", *paths)[0] == 0 and caplog.text.count("grey 205 is taken as unknown") == 1
    assert (tmp_path / "out/map.pgm").read_bytes() == (tmp_path / "clean/map.pgm").read_bytes()
    assert not np.isnan(load_map(paths[0]).values).any()  # Nav2's rule, as for --world


@pytest.mark.parametrize("plan", [hall(2, 16, 10), shell(40, 2.5)], ids=["hall", "corridor"])
def test_each_candidate_comes_with_the_argument_that_chooses_it(cli, tmp_path, plan):
    truth = Frame(450_000, 5_400_000, 1.0)
    paths = saved(tmp_path, [mapped(plan, (5, 16)), mapped(plan, (5, 16), truth)])
    offered = [line for line in cli("merge", *paths)[1].splitlines() if "--place" in line]
    values, points = summary(tmp_path / "out")["candidates"][1], occupied_points(load_map(paths[1]))
    assert len(offered) >= 2 and [shlex.split(line)[1] for line in offered] == values
    for value in values:
        assert cli("merge", *paths, "--place", value)[0] == 0
        x, y, degrees = map(float, value.rpartition("=")[2].split(","))
        frame = Frame(*summary(tmp_path / "out")["frames"][1])
        assert frame.gap(Frame(x, y, np.radians(degrees)), points @ [1, 1j]) < 0.5


def test_a_rough_place_is_refined_against_any_map_and_the_others_are_searched_for(cli, tmp_path):
    truths = [Frame(), Frame(28, 5, 2), *(anywhere(np.random.default_rng(s)) for s in (1, 2))]
    spans = (0, 11), (17, 27), (6, 22), (24, 32)
    fields = [mapped(PLAN, span, truth, reach=4) for span, truth in zip(spans, truths, strict=True)]
    paths = saved(tmp_path, fields)
    assert cli("merge", *paths, "--place", "$robot_1$=28.4,4.7,118")[0] == 0
    for field, frame, truth in zip(
        fields, summary(tmp_path / "out")["frames"], truths, strict=True
    ):
        assert Frame(*frame).gap(truth, occupied_points(field) @ [1, 1j]) < 0.2
    for wrong in "16,5,115", "28,5,160", "90,5,115":
        assert cli("merge", *paths[:3], "--place", f"{paths[1]}={wrong}")[0] == 0
        assert [frame is None for frame in summary(tmp_path / "out")["frames"]] == [0, 1, 0]
