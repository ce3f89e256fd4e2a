"""From bags on the disk to each robot's measurements and poses."""

import contextlib
import gzip
import shutil
import sqlite3

import bags
import numpy as np
import pytest
from helpers import tour

from safe_ros import InputError
from safe_ros.offline.recordings import open_recordings

TRACK = np.array(tour(4))[:, :2]


def sweeps(*paths, **options):
    with open_recordings(paths, **options) as recording:
        found = list(recording.sweeps())
        assert [s.time for s in recording.sweeps()] == [s.time for s in found]
    return found


def shifts(*paths, **options):
    """How far along x each robot's whole tour was placed."""
    found = sweeps(*paths, **options)
    robots = range(1 + max(s.robot for s in found))
    errors = np.array([[s.position[:2] for s in found if s.robot == n] for n in robots]) - TRACK
    np.testing.assert_allclose(errors, errors[:, :1] * (1, 0) + 0 * errors, atol=1e-6)
    return errors[:, 0, 0].round(6).tolist()


def data_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("ros1", None), ("sqlite3", "FILE"), ("sqlite3", "MESSAGE"), ("mcap", None), ("mcap", "FILE")],
)
def test_a_bag_is_known_by_its_content_under_any_name(tmp_path, storage, compression):
    bag = bags.write(tmp_path / "100% #1?.bag", bags.drive(), storage, compression=compression)
    renamed = shutil.copyfile(data_file(bag), tmp_path / "run.log")
    assert shifts(bag) == shifts(data_file(bag)) == shifts(renamed) == [0]
    if not compression:
        renamed.write_bytes(gzip.compress(renamed.read_bytes()))
        assert shifts(renamed) == [0]


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_split_bag_is_one_robot_but_a_folder_of_robots_is_not(tmp_path, storage):
    records, folder = bags.drive(), tmp_path / "run"
    folder.mkdir()
    for number, (start, stop) in enumerate([(0, 5), (5, 8), (8, 99)], 9):
        part = bags.write(tmp_path / str(number), records[start:stop], storage, start)
        data_file(part).rename(folder / f"run_{number}.x")
    (folder / "metadata.yaml").touch()
    assert shifts(folder) == [0]
    with pytest.raises(InputError, match="name its folder"):
        sweeps(folder / "run_11.x")
    shutil.copyfile(folder / "run_9.x", folder / "run_12.x")
    with pytest.raises(InputError, match="several recordings"):
        sweeps(folder)


def test_odd_topics_are_passed_over_and_an_unfinished_journal_is_read(tmp_path):
    file, cut = data_file(bags.write(tmp_path / "run", bags.drive())), tmp_path / "cut.db3"
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript("""
            INSERT INTO topics VALUES (90, '/a/_service_event', 'a/srv/A_Event', 'cdr', '[x]', '');
            INSERT INTO message_definitions VALUES (90, 'a/srv/A_Event', 'unknown', '', '');
            INSERT INTO messages VALUES (90, 90, 1000000000000000001, x'ff');
            CREATE TABLE later AS SELECT * FROM messages WHERE id > 6;
            DELETE FROM messages WHERE id > 6;
            PRAGMA journal_mode = WAL;
            INSERT INTO messages SELECT * FROM later;
        """)
        for ending in ("", "-wal"):
            shutil.copyfile(f"{file}{ending}", f"{cut}{ending}")
    assert shifts(cut) == shifts(file) == [0]


def test_an_mcap_topic_with_no_definition_is_passed_over(tmp_path):
    file = data_file(bags.write(tmp_path / "run", bags.drive(), "mcap"))
    head, _, tail = file.read_bytes().rpartition(b"ros2msg")
    file.write_bytes(head + b"unknown" + tail)
    assert shifts(file) == [0]


@pytest.mark.parametrize("lacks", ["use_chunking", "index_types", "use_statistics"])
def test_an_mcap_with_no_index_or_totals_is_read(tmp_path, lacks):
    records, mcap = bags.drive(), pytest.importorskip("mcap.writer")
    option = mcap.IndexType.NONE if lacks == "index_types" else False
    with (tmp_path / "run.mcap").open("wb") as file:
        writer, channels = mcap.Writer(file, **{lacks: option}), {}
        writer.start("ros2")
        for time, (topic, message) in enumerate(records):
            if topic not in channels:
                schema = writer.register_schema(message.__msgtype__, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = bytes(bags.types().serialize_cdr(message, message.__msgtype__))
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    assert shifts(tmp_path / "run.mcap") == [0]


@pytest.mark.parametrize(
    ("storage", "poses", "shared_tf", "prefixed"),
    [
        ("sqlite3", "tf", False, False),
        ("ros1", "tf", True, True),
        ("mcap", "odom", False, False),
        ("sqlite3", "odom", True, True),
    ],
)
def test_a_team_in_one_bag_is_found(tmp_path, caplog, storage, poses, shared_tf, prefixed):
    caplog.set_level("INFO")
    records = [bags.cloud(1, "/r2/camera/points", "r2/base_link" if prefixed else "laser", [])]
    for n in (10, 2, 1):
        space = "" if shared_tf else None
        records += bags.drive(f"/r{n}", f"r{n}/" * prefixed, poses, space, n, localised=True)
    bag = bags.write(tmp_path / "team", records, storage)
    assert shifts(bag) == [1, 2, 10]
    assert all(word in caplog.text for word in ("/r10/scan", "frame 'map'", "/r2/camera/points"))
    assert shifts(bag, topics=["r10/scan", "/r2/scan"]) == [2, 10]
    with pytest.raises(InputError, match="there are 3 robots"):
        sweeps(bag, robots=2)


def test_two_lidars_are_one_robot_and_two_copies_of_one_need_a_choice(tmp_path):
    records = [bags.tf(1, "/tf", "odom", "base_link")]
    for x, side in enumerate(["front", "rear"]):
        records += [bags.tf(0, "/tf_static", "base_link", side, x)]
        records += [bags.scan(1, f"/{side}/scan", side)]
    found = sweeps(bags.write(tmp_path / "two", records))
    assert [(s.robot, s.position[0]) for s in found] == [(0, 0), (0, 1)]
    assert found[0].sensor != found[1].sensor

    bag = bags.write(tmp_path / "three", [*records, bags.scan(1, "/filtered/scan", "rear")])
    with pytest.raises(InputError, match="--topic, from: /filtered/scan, /front/scan, /rear/scan"):
        sweeps(bag)
    assert [s.robot for s in sweeps(bag, topics=["/front/scan", "/filtered/scan"])] == [0, 0]
    with pytest.raises(InputError, match="on /side"):
        sweeps(bag, topics=["/front/scan", "/side"])


def test_different_frames_are_never_laid_over_each_other_in_silence(tmp_path, caplog):
    localised = bags.write(tmp_path / "a", bags.drive(localised=True))
    lost = bags.write(tmp_path / "b", bags.drive(shift=1))
    with pytest.raises(InputError, match=r"a is in 'map' and .*b is in 'odom'"):
        sweeps(localised, lost)
    assert not caplog.text
    assert shifts(localised, lost, frame="odom") == [0, 1] and "one origin" in caplog.text


def test_robots_maps_that_tf_joins_are_mapped_in_one(tmp_path):
    records = bags.drive("/a", "a/", tf_space="") + bags.drive("/b", "b/", tf_space="")
    for x, name in enumerate("ab"):
        records += [bags.tf(0, "/tf_static", f"{name}/map", f"{name}/odom")]
        records += [bags.tf(0, "/tf_static", "world", f"{name}/map", 5 * x)]
    assert shifts(bags.write(tmp_path / "team", records)) == [0, 5]


def test_a_late_map_frame_is_used_and_what_came_before_it_is_counted(tmp_path, caplog):
    records = []
    for time in range(300):
        records += [bags.tf(time, "/tf", "odom", "base_link", time)]
        records += [bags.tf(time, "/tf", "map", "odom", 0, time)] * (time >= 240)
        records += [bags.cloud(time, "/points", "base_link", [])]
    found = sweeps(bags.write(tmp_path / "run", records))
    assert [s.position[:2].tolist() for s in found] == [[t, t] for t in range(240, 300)]
    assert (
        "240 of 300 measurements on /points: no transform from 'base_link' to 'map'" in caplog.text
    )


def test_a_cloud_in_a_chosen_frame_of_any_name_is_seen_from_its_robot(tmp_path):
    records = []
    for time in range(1, 4):
        records += [bags.tf(time, "/tf", "site", "base_link", time)]
        records += [bags.cloud(time, "/points", "site", [])]
    found = sweeps(bags.write(tmp_path / "run", records), frame="site")
    assert [sweep.position[0] for sweep in found] == [1, 2, 3]


def test_a_missing_transform_is_named(tmp_path):
    with pytest.raises(InputError, match=r"from 'laser' to .*--frame from: laser, base_link"):
        sweeps(bags.write(tmp_path / "no poses", bags.drive(poses=None)))
    with pytest.raises(InputError, match=r"fixed frame 'map'.*where its robot is"):
        sweeps(bags.write(tmp_path / "no robot", [bags.cloud(1, "/points", "map", [])]))


@pytest.mark.parametrize("frame", ["map", "odom"])
@pytest.mark.parametrize("poses", ["tf", "odom"])
def test_a_cloud_in_a_fixed_frame_is_seen_from_the_robot(tmp_path, frame, poses):
    records = [r for r in bags.drive("", "", poses, shift=3, localised=True) if r[0] != "/scan"]
    records += [bags.cloud(step, "/points", frame, []) for step in (1, 2, 3, 4)]
    assert shifts(bags.write(tmp_path / "run", records)) == [3]


@pytest.mark.parametrize("wheels", ["tf", "odom"])
@pytest.mark.parametrize(
    ("frame", "child", "shift"),
    [("map", "base_link", 7), ("world", "base_link", 7), ("map", "", 3), ("map", "a_person", 3)],
)
def test_a_pose_topic_that_does_not_drift_goes_before_the_wheels(
    tmp_path, wheels, frame, child, shift
):
    records, truth = bags.drive(poses=wheels, shift=3), bags.drive(poses="odom", shift=7)
    for topic, message in (record for record in truth if record[0] == "/odom"):
        message.header.frame_id, message.child_frame_id = frame, child
        records.append((topic + "_true", message))
    bag = bags.write(tmp_path / "run", records)
    assert shifts(bag) == [shift] and shifts(bag, frame="odom") == [3]


def by_topic(folder, name, records, start=0):
    """Two recorders, which both got the static transforms."""
    scans, poses = ([r for r in records if r[0] != topic] for topic in ("/tf", "/scan"))
    return [
        bags.write(folder / f"{name}{n}", some, start=start)
        for n, some in enumerate([scans, poses])
    ]


def test_one_robots_topics_are_taken_from_several_bags(tmp_path):
    scans, poses = by_topic(tmp_path, "a", bags.drive(shift=3, localised=True))
    assert shifts(scans, poses) == shifts(poses, scans) == [3]
    beside = bags.write(tmp_path / "whole", bags.drive(shift=5, localised=True))
    later = by_topic(tmp_path, "b", bags.drive(shift=7, localised=True), start=10**8)
    assert shifts(later[1], scans, beside, poses, later[0]) == [7, 3, 5]


def test_bags_that_could_be_either_robots_are_refused(tmp_path):
    first, second = (by_topic(tmp_path, name, bags.drive(localised=True)) for name in "ab")
    with pytest.raises(InputError, match=r"a1 has only poses.* have /scan"):
        sweeps(*first, *second)


def test_a_sensor_is_not_placed_by_the_poses_of_a_robot_that_has_its_own(tmp_path):
    scans, _ = by_topic(tmp_path, "a", bags.drive(localised=True))
    other = bags.write(tmp_path / "other", bags.drive("/b", tf_space="", localised=True))
    with pytest.raises(InputError, match="no transform"):
        sweeps(scans, other)


def test_recordings_that_overlap_keep_their_order_and_others_start_together(tmp_path):
    first, late, next_day = (
        bags.write(tmp_path / str(start), bags.drive(localised=True), start=start)
        for start in (0, 12, 10**8)
    )
    assert [s.robot for s in sweeps(first, late)] == [0, 0, 0, 1, 0, 1, 1, 1]
    assert sorted(s.robot for s in sweeps(first, next_day)[:4]) == [0, 0, 1, 1]
