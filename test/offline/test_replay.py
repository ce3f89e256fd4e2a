import functools

import bags
import numpy as np
import pytest
from helpers import (
    carmen_log,
    hit_count_walls,
    occupied_points,
    precision_and_recall,
    saved_walls,
    shows,
    summary,
    tour,
    wall_points,
)

from safe_ros.files.nav2_map import load_map

LOG = carmen_log(tour(12))
COARSE = "--set=world.resolution=0.1"


@functools.cache
def honest_walls(path, *liars):
    return hit_count_walls(path, lambda scan: scan % 8 not in liars)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("log", [pytest.param("intel", marks=pytest.mark.slow), "aces"])
@pytest.mark.parametrize(
    "attack", [None, "range_offset", pytest.param("range_scale", marks=pytest.mark.slow)]
)
def test_real_logs_give_the_honest_robots_walls(shared, cli, tmp_path, log, attack):
    path, liars = shared / f"laser/{log}-corrected.log.gz", [2, 5] if attack else []
    lies = [f"--set=attack.kind={attack}", "--set=attack.robots=[2, 5]"] if attack else []
    assert cli("replay", path, "--robots=8", COARSE, "--set=sensor.max_range=10", *lies)[0] == 0
    reference = honest_walls(path, *liars)
    precision, recall = precision_and_recall(saved_walls(tmp_path / "out"), reference)
    verdicts = summary(tmp_path / "out")
    assert verdicts["flagged"] == verdicts["ever_flagged"] == liars
    assert precision >= 0.96 and recall >= 0.95


def test_recordings_in_different_frames_are_refused(cli, tmp_path):
    (tmp_path / "here.log").write_text(LOG)
    (tmp_path / "utm.log").write_text("FLASER 2 1 1 500000 4000000 0 0 0 0 0 host 0\n")
    status, _, error = cli("replay", "here.log", "utm.log")
    assert status == 2 and "one frame" in error


def test_one_log_for_each_robot_and_one_of_them_lying(cli, tmp_path, caplog):
    poses = [(x, y, yaw * 5) for x, y, yaw in tour(90)]
    for robot in range(3):
        (tmp_path / f"{robot}.log").write_text(carmen_log(poses[robot::3]))
    lies = "--set=attack.kind=range_scale", "--set=attack.robots=[1]"
    assert cli("replay", "0.log", "1.log", "2.log", COARSE, *lies)[0] == 0
    field, stored = load_map(tmp_path / "out/map.yaml"), np.load(tmp_path / "out/estimates.npz")
    assert summary(tmp_path / "out")["flagged"] == [1] and shows(field)
    assert "robot 1 (1.log) is flagged: walls in its view are denied by robot 0 (" in caplog.text
    assert (tmp_path / "out/report.png").stat().st_size > 10_000
    sure = (stored["robot"] == 1) & (stored["value"] > 250)
    assert (field.values[stored["row"][sure], stored["col"][sure]] == 255).all() and sure.sum() > 99


def test_the_report_draws_walls_and_tracks_where_they_are_in_metres(cli, tmp_path, monkeypatch):
    figures, poses = [], tour(12)
    monkeypatch.setattr(
        "safe_ros.offline.pictures.panels.save", lambda figure, _: figures.append(figure)
    )
    (tmp_path / "room.log").write_text(LOG)
    assert cli("replay", "room.log", COARSE)[0] == 0
    field, panel = load_map(tmp_path / "out/map.yaml"), figures[0].axes[2]
    (left, bottom, _), (rows, cols) = field.grid.origin, field.window.shape
    edges = left, left + 0.1 * cols, bottom, bottom + 0.1 * rows
    assert tuple(panel.images[0].get_extent()) == pytest.approx(edges)
    drawn = np.asarray(panel.collections[0].get_offsets())
    assert all(np.abs(drawn - pose[:2]).max(axis=1).min() < 0.06 for pose in poses)
    assert len(panel.get_xticks()) > 2 and len(panel.get_yticks()) > 2


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    ("storage", "poses"), [("ros1", "tf"), ("sqlite3", "odom"), ("mcap", "tf")]
)
def test_bags_replay_without_flags_and_a_truncated_one_is_explained(cli, tmp_path, storage, poses):
    bag = bags.write(tmp_path / "é #b", bags.drive("/r1", "r1/", poses, steps=20), storage)
    assert cli("replay", bag)[0] == 0
    assert summary(tmp_path / "out")["scans"] == 20 and shows(load_map(tmp_path / "out/map.yaml"))

    data = bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    status, _, error = cli("replay", bag)
    assert status == 2 and "truncated or damaged" in error and "é #b" in error


@pytest.mark.usefixtures("undrawn")
def test_a_height_band_that_hides_every_obstacle_is_named_and_can_be_set(cli, tmp_path):
    walls = [(x, y, z) for x, y in wall_points() for z in (-0.5, -0.3)]
    records = [bags.tf(1, "/tf", "map", "base_link"), bags.cloud(1, "/points", "base_link", walls)]
    bag = bags.write(tmp_path / "bag", records)
    status, _, error = cli("replay", bag)
    assert status == 2 and "sensor.height_band" in error
    assert cli("replay", bag, "--set=sensor.height_band=[-0.55, 1]")[0] == 0
    assert shows(load_map(tmp_path / "out/map.yaml"))


def test_the_real_turtlebot_bag_shows_its_nine_pillars(shared, cli, tmp_path):
    pytest.importorskip("rosbags")
    assert cli("replay", shared / "bags/tb3_walker_ros2")[0] == 0
    walls = saved_walls(tmp_path / "out")
    pillars = np.array([(x, y) for x in (-1.1, 0, 1.1) for y in (-1.1, 0, 1.1)])
    distances = np.linalg.norm(walls[np.abs(walls).max(axis=1) < 1.4, None] - pillars, axis=2)
    assert distances.min(axis=1).max() < 0.25 and distances.min(axis=0).max() < 0.2


@pytest.mark.usefixtures("undrawn")
def test_the_real_neato_bag_agrees_with_itself_after_turning(shared, cli, tmp_path):
    pytest.importorskip("rosbags")
    bag = shared / "bags/neato_ros1/drive_square_demo.bag"
    assert cli("replay", bag, "--rounds=8", "--out=first")[0] == cli("replay", bag)[0] == 0
    first, whole = (
        occupied_points(load_map(tmp_path / f"{out}/map.yaml")) for out in ("first", "out")
    )
    # A wrong mount would sweep the first walls away. Odometry drift only smears them.
    assert precision_and_recall(first, whole, 0.3)[0] > 0.8


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("apart", [0, 1.5])
def test_robots_in_frames_of_their_own_are_told_to_align_and_not_flagged(
    cli, tmp_path, caplog, apart
):
    for n in range(3):
        records = []
        for time, (x, y, yaw) in enumerate(tour(20), 1):
            place = x + n * apart, y - n * apart, yaw
            records += [bags.tf(time, "/tf", "odom", "base_link", *place)]
            records += [bags.scan(time, "/scan", "base_link", x, y, yaw)]
        bags.write(tmp_path / f"bag{n}", records)
    assert cli("replay", *(tmp_path / f"bag{n}" for n in range(3)), COARSE)[0] == 0
    assert ("robots 0, 1, 2 disagree" in caplog.text) == bool(apart)
    assert summary(tmp_path / "out")["ever_flagged"] == []


@pytest.mark.usefixtures("undrawn")
def test_both_sides_of_a_disagreement_are_named_though_only_one_notices(shared, cli, caplog):
    pytest.importorskip("rosbags")
    assert cli("replay", *sorted((shared / "bags").iterdir()))[0] == 0
    assert "robots 0, 1 disagree" in caplog.text
