"""Watching and feeding nodes from outside, over DDS."""

import array
import contextlib
import itertools
import json
import math
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Pose, PoseStamped
from helpers import scan_at, tour
from nav_msgs.msg import OccupancyGrid
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2, PointField

from safe_ros.grid.field_map import FieldMap, Grid

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as Nav2 and RViz ask
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
QUICK = {"resolution": 0.1, "rate": 20, "map_period": 0.1, "deadline": 1, "pose.source": "pose"}


class Probe:
    def __init__(self, name="probe", service=None):
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = rclpy.create_node(name, context=self.context)
        self.client = service and self.node.create_client(*service)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.status, self._latest, self._publishers = {}, {}, {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note, 1000)

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def until(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert time.monotonic() < deadline, f"timed out; diagnostics: {str(self.status)[:2000]}"
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def every(self, period, action):
        return self.node.create_timer(period, action)

    def publisher(self, kind, topic, qos=BEST_EFFORT):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def send(self, topic, message, qos=BEST_EFFORT):
        self.publisher(type(message), topic, qos).publish(message)

    def latest(self, kind, topic):
        if topic not in self._latest:
            self._latest[topic] = None
            self.node.create_subscription(
                kind, topic, lambda m: self._latest.update({topic: m}), LATCHED
            )
        return self._latest[topic]

    def map_where(self, topic, condition, timeout=60):
        """Wait for a map on `topic` that meets `condition`."""
        tried = []

        def suitable():
            message = self.latest(OccupancyGrid, topic)
            if message is None or any(message is old for old in tried):
                return None
            tried[:] = [message]
            return condition(field := as_field(message)) and field

        return self.until(suitable, timeout)

    def call(self, kind, service, **request):
        """Call a robot's service, once each side has found the other.

        A server drops its reply if it does not find the client within 0.1 s, and `service_is_ready`
        says only that the client has found the server. But DDS announces a participant's readers in
        order, so a robot whose diagnostics reach a new probe has found that probe's client too.
        """
        robot = "/" + service.split("/")[1]
        with contextlib.closing(Probe("caller", (kind, service))) as caller:
            caller.until(lambda: robot in caller.status)
            caller.until(caller.client.service_is_ready)
            future = caller.client.call_async(kind.Request(**request))
            caller.until(future.done)
            return future.result()

    def value(self, robot, key, default=""):
        return self.status.get(robot, {}).get(key, default)

    def round(self, robot):
        return int(self.value(robot, "round", -1))

    def _note(self, report):
        for status in report.status:
            values = {pair.key: pair.value for pair in status.values}
            self.status[status.hardware_id] = values | {
                "message": status.message,
                "level": ord(status.level),
            }


def as_field(message):
    """Read a grid as Nav2 would, after the checks that Nav2 makes."""
    info, turn = message.info, message.info.origin.orientation
    assert message.header.frame_id and len(message.data) == info.width * info.height
    assert math.isclose(math.hypot(turn.x, turn.y, turn.z, turn.w), 1)
    cells = np.array(message.data).reshape(info.height, info.width)[::-1]
    origin = info.origin.position.x, info.origin.position.y, 2 * math.atan2(turn.z, turn.w)
    values = np.where(cells < 0, np.nan, cells * 255.0 / 100)
    return FieldMap.whole(values, Grid(round(info.resolution, 6), origin, info.height))


def stamped(message, seconds, frame):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
    message.header.frame_id = frame
    return message


def pose_of(x, y, yaw):
    pose = Pose()
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return pose


def laser_scan(scan, seconds, frame="laser"):
    fields = {name: float(value) for name, value in scan._asdict().items() if name != "ranges"}
    return stamped(LaserScan(ranges=array.array("f", scan.ranges), **fields), seconds, frame)


def send_scan(probe, robot, scan, pose, seconds):
    probe.send(f"/{robot}/scan", laser_scan(scan, seconds))
    probe.send(f"/{robot}/pose", stamped(PoseStamped(pose=pose_of(*pose)), seconds, "map"))


def drive(probe, robot, seconds=None, period=0.03):
    """Round and round the room. Returns the timer."""
    steps = zip(seconds or itertools.count(), itertools.cycle(tour(15)))

    def step():
        second, pose = next(steps)
        send_scan(probe, robot, scan_at(*pose), pose, second)

    return probe.every(period, step)


def robot_arguments(name, parameters=(), *more):
    """The command line of a real robot's node, with quick rounds."""
    pairs = [
        ("-p", f"{key}:={json.dumps(value)}") for key, value in (QUICK | dict(parameters)).items()
    ]
    return [
        "robot",
        "--ros-args",
        "-r",
        f"__ns:=/{name}",
        *(word for p in pairs for word in p),
        *more,
    ]


def cloud_of(points, point_step=12):
    rows = np.zeros((len(points), point_step // 4), np.float32)
    rows[:, :3] = points
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    cloud = PointCloud2(height=1, width=len(rows), fields=fields, point_step=point_step)
    cloud.row_step, cloud.data = rows.nbytes, array.array("B", rows.tobytes())
    return cloud


def slam_map(x, width, frame="map"):
    """Free, 2 m high and starting at `x`, but for one cell 1.5 m along it and 1 m up."""
    cells = np.zeros((40, width), np.int8)
    cells[20, 30] = 100
    grid = stamped(OccupancyGrid(data=array.array("b", cells.tobytes())), 0, frame)
    grid.info.height, grid.info.width, grid.info.resolution = 40, width, 0.05
    grid.info.origin = pose_of(x, 0, 0)
    return grid
