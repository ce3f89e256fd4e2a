"""Writing small bags. A record is a topic and a message, in the order in which they arrive."""

import functools
import math

import numpy as np
import pytest
from helpers import scan_at, tour

HEADER = "std_msgs/msg/Header"


@functools.cache
def types(ros1=False):
    typesys = pytest.importorskip("rosbags.typesys")
    if not ros1:
        return typesys.get_typestore(typesys.Stores.LATEST)
    store, old = map(typesys.get_typestore, (typesys.Stores.EMPTY, typesys.Stores.ROS1_NOETIC))
    store.register(types().fielddefs | {HEADER: old.fielddefs[HEADER]})
    return store


def new(kind, *fields):
    return types().types[kind.replace("/", "/msg/")](*fields)


def header(time, frame):
    stamp = new("builtin_interfaces/Time", int(time), round(time % 1 * 1e9))
    return new("std_msgs/Header", stamp, frame)


def _placed(kind, point, x=0, y=0, yaw=0, z=0):
    turn = new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
    return new(f"geometry_msgs/{kind}", new(f"geometry_msgs/{point}", x, y, z), turn)


def tf(time, topic, parent, child, *pose):
    moved = _placed("Transform", "Vector3", *pose)
    stamped = new("geometry_msgs/TransformStamped", header(time, parent), child, moved)
    return topic, new("tf2_msgs/TFMessage", [stamped])


def odometry(time, topic, parent, child, *pose):
    zero, spread = new("geometry_msgs/Vector3", 0, 0, 0), np.zeros(36)
    twist = new("geometry_msgs/TwistWithCovariance", new("geometry_msgs/Twist", zero, zero), spread)
    place = new("geometry_msgs/PoseWithCovariance", _placed("Pose", "Point", *pose), spread)
    return topic, new("nav_msgs/Odometry", header(time, parent), child, place, twist)


def scan(time, topic, frame, x=0, y=0, yaw=0):
    seen = scan_at(x, y, yaw)
    fields = -math.pi, math.pi, seen.angle_increment, 0, 0, 0.05, 30, seen.ranges, seen.ranges[:0]
    return topic, new("sensor_msgs/LaserScan", header(time, frame), *fields)


def cloud(time, topic, frame, points):
    axes = [new("sensor_msgs/PointField", axis, 4 * n, 7, 1) for n, axis in enumerate("xyz")]
    data = np.array(points, "<f4").view("u1").ravel()
    layout = 1, len(points), axes, False, 12, len(data)
    return topic, new("sensor_msgs/PointCloud2", header(time, frame), *layout, data, True)


def drive(space="", prefix="", poses="tf", tf_space=None, shift=0, steps=4, localised=False):
    """A tour, `shift` metres along x, with a lidar yawed by π. Each scan comes before its poses."""
    moving = (space if tf_space is None else tf_space) + "/tf"
    odom, base, laser = (prefix + name for name in ("odom", "base_link", "laser"))
    records = [tf(0, moving + "_static", base, "/" + laser, 0, 0, math.pi)]
    for step, (x, y, yaw) in enumerate(tour(steps), 1):
        records.append(scan(step, space + "/scan", laser, x, y, yaw + math.pi))
        for late in (-0.25, 0.25):
            time, pose = step + late, (x + shift + 4 * late, y, yaw + late)
            if localised:
                records.append(tf(time, moving, "map", odom))
            if poses == "tf":
                records.append(tf(time, moving, odom, base, *pose))
            elif poses == "odom":
                records.append(odometry(time, space + "/odom", odom, base, *pose))
    return records


def write(path, records, storage="sqlite3", start=0, compression=None):
    """Records are a millisecond apart, and their times are far from their header stamps."""
    store = types(storage == "ros1")
    from rosbags import rosbag1, rosbag2

    draft = path.with_name("draft")  # the writer cannot take every name
    if storage == "ros1":
        writer = rosbag1.Writer(draft)
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(draft, version=9, storage_plugin=plugin)
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        kinds = {topic: message.__msgtype__ for topic, message in records}
        connections = {t: writer.add_connection(t, k, typestore=store) for t, k in kinds.items()}
        for index, (topic, message) in enumerate(records, start):
            raw = types().serialize_cdr(message, kinds[topic])
            raw = types().cdr_to_ros1(raw, kinds[topic]) if storage == "ros1" else raw
            writer.write(connections[topic], 10**18 + index * 10**6, raw)
    return draft.rename(path)
