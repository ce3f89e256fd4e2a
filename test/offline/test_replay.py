import contextlib
import gzip
import math

import numpy as np
import pytest
from helpers import (
    carmen_log,
    hit_count_walls,
    occupied_points,
    precision_and_recall,
    saved_walls,
    scan_at,
    shows,
    summary,
    tour,
)
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError
from safe_ros.files.carmen import read_carmen
from safe_ros.files.nav2_map import load_map

LOG = carmen_log(tour(12))
COARSE = "--set=world.resolution=0.1"


@pytest.mark.parametrize("log", ["intel", "aces"])
@pytest.mark.parametrize("attack", [None, "range_offset", "range_scale"])
def test_real_logs_give_the_honest_robots_walls(shared, cli, tmp_path, log, attack):
    path, liars = shared / f"laser/{log}-corrected.log.gz", [2, 5] if attack else []
    lies = [f"--set=attack.kind={attack}", "--set=attack.robots=[2, 5]"] if attack else []
    assert cli("replay", path, "--robots=8", COARSE, "--set=sensor.max_range=10", *lies)[0] == 0
    reference = hit_count_walls(path, lambda scan: scan % 8 not in liars)
    precision, recall = precision_and_recall(saved_walls(tmp_path / "out"), reference)
    assert summary(tmp_path / "out")["flagged"] == liars and precision >= 0.95 and recall >= 0.9


def test_recordings_in_different_frames_are_refused(cli, tmp_path):
    (tmp_path / "here.log").write_text(LOG)
    (tmp_path / "utm.log").write_text("FLASER 2 1 1 500000 4000000 0 0 0 0 0 host 0\n")
    status, _, error = cli("replay", "here.log", "utm.log")
    assert status == 2 and "one frame" in error


def test_one_log_for_each_robot_and_one_of_them_lying(cli, tmp_path):
    poses = [(x, y, yaw * 5) for x, y, yaw in tour(90)]
    for robot in range(3):
        (tmp_path / f"{robot}.log").write_text(carmen_log(poses[robot::3]))
    lies = "--set=attack.kind=range_scale", "--set=attack.robots=[1]"
    assert cli("replay", "0.log", "1.log", "2.log", COARSE, *lies)[0] == 0
    field, stored = load_map(tmp_path / "out/map.yaml"), np.load(tmp_path / "out/estimates.npz")
    assert summary(tmp_path / "out")["flagged"] == [1] and shows(field)
    sure = (stored["robot"] == 1) & (stored["value"] > 250)
    assert (field.values[stored["row"][sure], stored["col"][sure]] == 255).all() and sure.sum() > 99


@pytest.mark.parametrize(
    "raw",
    [
        gzip.compress(LOG.encode()),
        LOG.replace("\n", "\r\n").encode("utf-8-sig"),
        LOG.encode("utf-16"),
    ],
    ids=["gzip", "windows", "utf-16"],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "clean").write_text(LOG)
    (tmp_path / "other").write_bytes(raw)
    clean, other = ([s[:2] for s in read_carmen(tmp_path / name)] for name in ("clean", "other"))
    np.testing.assert_equal(other, clean)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (LOG[:-300].encode(), "line 26: .*truncated"),
        (gzip.compress(LOG.encode())[:-400], "truncated or damaged after line"),
        (LOG.replace(".", ",").encode(), "line 4: .*decimal comma"),
        (b"hello", "FLASER"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_log_is_explained(tmp_path, raw, cause):
    (tmp_path / "log").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        list(read_carmen(tmp_path / "log"))


@given(st.integers(0, 2200), st.binary(max_size=9), st.booleans())
def test_a_damaged_log_gives_scans_or_a_message(tmp_path, at, junk, zipped):
    raw = gzip.compress(LOG.encode(), mtime=0) if zipped else LOG.encode()
    (tmp_path / "log").write_bytes(raw[:at] + junk + raw[at + 3 :])
    with contextlib.suppress(InputError):
        assert all(np.isfinite(sweep.pose).all() for sweep in read_carmen(tmp_path / "log"))


def write_bag(path, storage, poses="tf", scan_topics=("/r1/scan",)):
    """A lidar yawed by π. Poses come late, and header stamps are far from the bag's own."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    old = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    if old:
        store.register(
            get_types_from_msg(
                "geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"
            )
        )

    def new(kind, *fields):
        package, name = kind.split("/")
        return store.types[f"{package}/msg/{name}"](*fields)

    def header(time, frame):
        stamp = new("builtin_interfaces/Time", int(time), round(time % 1 * 1e9))
        return new("std_msgs/Header", *[0] * old, stamp, frame)

    def placed(kind, point, x, y, yaw):
        turn = new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        return new(f"geometry_msgs/{kind}", new(f"geometry_msgs/{point}", x, y, 0), turn)

    def tf(time, parent, child, pose):
        moved = placed("Transform", "Vector3", *pose)
        return new(
            "tf2_msgs/TFMessage",
            [new("geometry_msgs/TransformStamped", header(time, parent), child, moved)],
        )

    def odometry(time, pose):
        zero, spread = new("geometry_msgs/Vector3", 0, 0, 0), np.zeros(36)
        twist = new(
            "geometry_msgs/TwistWithCovariance", new("geometry_msgs/Twist", zero, zero), spread
        )
        place = new("geometry_msgs/PoseWithCovariance", placed("Pose", "Point", *pose), spread)
        return new("nav_msgs/Odometry", header(time, "r1/odom"), "r1/base", place, twist)

    records = [("/r1/tf_static", tf(0, "r1/base", "/r1/laser", (0, 0, math.pi)))]
    for step, (x, y, yaw) in enumerate(tour(20)):
        scan = scan_at(x, y, yaw + math.pi)
        fields = (
            -math.pi,
            math.pi,
            scan.angle_increment,
            0,
            0,
            0.05,
            30,
            scan.ranges,
            scan.ranges[:0],
        )
        records += [
            (t, new("sensor_msgs/LaserScan", header(step + 1, "r1/laser"), *fields))
            for t in scan_topics
        ]
        for late in (-0.25, 0.25):
            time, pose = step + 1 + late, (x + 4 * late, y, yaw + late)
            if poses == "tf":
                records.append(("/r1/tf", tf(time, "r1/odom", "r1/base", pose)))
            elif poses == "odom":
                records.append(("/r1/odom", odometry(time, pose)))

    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with (
        rosbag1.Writer(path)
        if old
        else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer
    ):
        kinds = {topic: record.__msgtype__ for topic, record in records}
        connections = {
            t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()
        }
        for index, (topic, record) in enumerate(records):
            raw = (store.serialize_ros1 if old else store.serialize_cdr)(record, kinds[topic])
            writer.write(connections[topic], 10**18 + index, raw)
    return path


@pytest.mark.parametrize(
    ("storage", "poses"), [("ros1", "tf"), ("sqlite3", "odom"), ("mcap", "tf")]
)
def test_bags_replay_without_flags_and_a_truncated_one_is_explained(cli, tmp_path, storage, poses):
    bag = write_bag(tmp_path / ("é b.bag" if storage == "ros1" else "é b"), storage, poses)
    assert cli("replay", bag)[0] == 0
    assert summary(tmp_path / "out")["scans"] == 20 and shows(load_map(tmp_path / "out/map.yaml"))

    data = bag if bag.is_file() else next(p for p in bag.iterdir() if p.suffix != ".yaml")
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    status, _, error = cli("replay", bag)
    assert status == 2 and "truncated or damaged" in error and "é b" in error


def test_an_unclear_bag_lists_the_candidates(cli, tmp_path):
    bag = write_bag(tmp_path / "two", "mcap", scan_topics=("/r1/front", "/r1/rear"))
    assert "--topic, from: /r1/front, /r1/rear" in cli("replay", bag)[2]
    assert cli("replay", bag, "--topic=/r1/rear")[0] == 0
    assert (
        "--frame from: r1/laser, r1/base"
        in cli("replay", write_bag(tmp_path / "b", "mcap", None))[2]
    )


def test_the_real_turtlebot_bag_shows_its_nine_pillars(shared, cli, tmp_path):
    pytest.importorskip("rosbags")
    assert cli("replay", shared / "bags/tb3_walker_ros2")[0] == 0
    walls = saved_walls(tmp_path / "out")
    pillars = np.array([(x, y) for x in (-1.1, 0, 1.1) for y in (-1.1, 0, 1.1)])
    distances = np.linalg.norm(walls[np.abs(walls).max(axis=1) < 1.4, None] - pillars, axis=2)
    assert distances.min(axis=1).max() < 0.25 and distances.min(axis=0).max() < 0.2


def test_the_real_neato_bag_agrees_with_itself_after_turning(shared, cli, tmp_path):
    pytest.importorskip("rosbags")
    bag = shared / "bags/neato_ros1/drive_square_demo.bag"
    assert cli("replay", bag, "--rounds=8", "--out=first")[0] == cli("replay", bag)[0] == 0
    first, whole = (
        occupied_points(load_map(tmp_path / f"{out}/map.yaml")) for out in ("first", "out")
    )
    # A wrong mount would sweep the first walls away. Odometry drift only smears them.
    assert precision_and_recall(first, whole, 0.3)[0] > 0.8
