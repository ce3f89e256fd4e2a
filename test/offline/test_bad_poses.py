"""What `replay` makes of bad poses and clocks, and what it says of them."""

import gzip

import bags
import numpy as np
import pytest
from awkward import swept
from helpers import carmen_log, precision_and_recall, saved_walls, shows, summary, tour

from safe_ros.files.nav2_map import load_map

COARSE = "--set=world.resolution=0.1"
POSES = tour(60)


def replayed(cli, tmp_path, records, *options):
    records = [bags.tf(0, "/tf_static", "base_link", "laser"), *records]
    assert cli("replay", bags.write(tmp_path / "bag", records), COARSE, *options)[0] == 0
    return load_map(tmp_path / "out/map.yaml")


def drive(skew=0.0, odometry=lambda n, pose: [pose]):
    for n, pose in enumerate(POSES):
        for k, believed in enumerate(odometry(n, pose)):
            yield bags.tf(10 + n / 5 + k / 10, "/tf", "odom", "base_link", *believed)
        yield bags.scan(10 + n / 5 + skew, "/scan", "laser", *pose)


@pytest.mark.usefixtures("undrawn")
def test_scans_in_a_gap_of_the_odometry_are_skipped(cli, caplog, tmp_path):
    field = replayed(cli, tmp_path, drive(odometry=lambda n, pose: [pose] * (not 20 < n < 35)))
    assert (
        shows(field) and "skipped 14 of 60" in caplog.text and "none came for 3.0 s" in caplog.text
    )


@pytest.mark.usefixtures("undrawn")
def test_two_publishers_are_named(cli, caplog, tmp_path):
    def both(n, pose):
        return [pose, np.add(pose, (0.5, 0, 0.2))][: 1 + (n > 30)]

    field = replayed(cli, tmp_path, drive(odometry=both))
    assert (
        shows(field, recall=0.7)
        and "two publishers" in caplog.text
        and "clock of" not in caplog.text
    )


@pytest.mark.usefixtures("undrawn")
def test_a_clock_is_named_whether_or_not_any_scan_has_a_pose(cli, caplog, tmp_path):
    replayed(cli, tmp_path, drive(2))
    assert "2.0 s ahead of those of 'odom' -> 'base_link'" in caplog.text
    records = [bags.tf(0, "/tf_static", "base_link", "laser"), *drive(1000)]
    status, _, said = cli("replay", bags.write(tmp_path / "booted", records))
    assert status == 2 and "clock of the sensor" in said


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("deskew", [True, False])
def test_a_slow_lidar_on_a_turning_robot(cli, tmp_path, deskew):
    records = []
    for n in range(20):
        topic, scan = bags.scan(10 + n / 5, "/scan", "laser")
        scan.ranges = swept(lambda share, n=n: (0, 0, 0.2 * (n + share))).ranges
        scan.time_increment = 0.2 / 359
        records += [bags.tf(10 + n / 5, "/tf", "odom", "base_link", 0, 0, 0.2 * n), (topic, scan)]
    records.append(bags.tf(14.2, "/tf", "odom", "base_link", 0, 0, 4.2))
    field = replayed(cli, tmp_path, records, f"--set=sensor.deskew={deskew}")
    assert shows(field, recall=0.6) == deskew


def test_the_account_and_the_report_show_what_was_dropped(cli, caplog, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "safe_ros.offline.pictures.panels.save", lambda figure, _: figures.append(figure)
    )
    lines = carmen_log(POSES).splitlines()
    for n in range(83, 99, 2):
        words = lines[n].split()
        words[182:185] = map(str, np.array(words[182:185], float) + (0.9, -0.7, 0.2))
        lines[n] = " ".join(words)
    (tmp_path / "run.log").write_text("\n".join(lines))
    cli("replay", "run.log", COARSE)
    assert "robot 0: dropped 8 measurements near" in caplog.text
    assert summary(tmp_path / "out")["dropped"] == [8]
    assert shows(load_map(tmp_path / "out/map.yaml"))
    marks = figures[0].axes[2].collections[-1]
    assert marks.get_label() == "scans dropped" and len(marks.get_offsets()) >= 2


@pytest.mark.usefixtures("undrawn")
def test_a_slip_on_new_ground_is_taken_back_once_the_team_has_seen_that(shared, cli, tmp_path):
    with gzip.open(shared / "laser/aces-corrected.log.gz", "rt") as log:
        scans = [line.split() for line in log if line.startswith("FLASER")][:160]

    def walls(slipped):
        for robot in range(4):
            own = [list(words) for words in scans[robot::4]]
            for words in own[15:25] * (slipped and robot == 1):
                words[182:185] = map(str, np.array(words[182:185], float) + (0.7, 0.9, 0.1))
            (tmp_path / f"{robot}.log").write_text("\n".join(map(" ".join, own)))
        cli("replay", *(f"{robot}.log" for robot in range(4)), COARSE, "--set=sensor.max_range=10")
        return saved_walls(tmp_path / "out")

    clean = walls(False)
    assert summary(tmp_path / "out")["dropped"] == [0] * 4
    assert min(precision_and_recall(walls(True), clean)) > 0.98
    assert summary(tmp_path / "out")["dropped"] == [0, 10, 0, 0]


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("wrong", [range(15), range(30, 40)], ids=["at first", "for a while"])
def test_a_localiser_that_put_its_robot_far_away_leaves_no_second_room(
    cli, caplog, tmp_path, wrong
):
    records = []
    for n, pair in enumerate(zip(*[drive()] * 2, strict=True)):
        records += [bags.tf(10 + n / 5, "/tf", "map", "odom", 20 * (n in wrong)), *pair]
    assert shows(replayed(cli, tmp_path, records)) and "skipped" not in caplog.text
    assert summary(tmp_path / "out")["dropped"] == [len(wrong)]
    assert "'map' -> 'odom' made a jump of 20.0 m" in caplog.text
