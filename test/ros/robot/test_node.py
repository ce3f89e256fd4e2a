"""A real robot's node, in a process of its own, fed over DDS."""

import array
import itertools
import math
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from helpers import (
    carmen_log,
    occupied_points,
    precision_and_recall,
    saved_walls,
    scan_at,
    shows,
    tour,
    value_at,
    wall_points,
)
from nav_msgs.msg import OccupancyGrid, Odometry
from probe import LATCHED, laser_scan, pose_of, robot_arguments, send_scan, stamped
from rcl_interfaces.srv import DescribeParameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2, PointField
from std_srvs.srv import Trigger
from watching import picture, places

from safe_ros.files.carmen import read_carmen
from safe_ros.files.nav2_map import load_map
from safe_ros.sensors.poses import planar_pose


def call(probe, kind, name, **request):
    client = probe.node.create_client(kind, name)
    probe.until(client.service_is_ready)
    future = client.call_async(kind.Request(**request))
    probe.until(future.done)
    return future.result()


def drive(probe, robot, first_stamp=0, seconds_apart=1):
    steps = zip(itertools.count(first_stamp, seconds_apart), itertools.cycle(tour(15)))

    def step():
        second, pose = next(steps)
        send_scan(probe, robot, scan_at(*pose), pose, second)

    return probe.every(0.03, step)


@pytest.mark.parametrize("real", [False, True])
def test_three_nodes_find_the_same_walls_as_replay(spawn, probe, cli, tmp_path, request, real):
    log, names = tmp_path / "room.log", ["tb0", "tb1", "tb2"]
    log.write_text(carmen_log([(x, y, 5 * yaw) for x, y, yaw in tour(60)]))
    if real:
        log = request.getfixturevalue("shared") / "laser/intel-corrected.log.gz"
    for name in names:
        spawn(*robot_arguments(name, {"neighbours": names, "sensor.max_range": 10, "rate": 10}))
    spawn("monitor")
    assert (
        cli("replay", log, "--robots=3", "--set=world.resolution=0.1", "--set=sensor.max_range=10")[
            0
        ]
        == 0
    )
    kinds = {"scan": LaserScan, "pose": PoseStamped}
    publishers = [
        probe.publisher(kind, f"/{n}/{topic}") for n in names for topic, kind in kinds.items()
    ]
    probe.until(
        lambda: all(p.get_subscription_count() for p in publishers) and len(probe.status) == 3
    )

    sweeps = list(enumerate(read_carmen(log)))[::-1]

    def play():
        if sweeps:
            n, (scan, pose, _) = sweeps.pop()
            send_scan(
                probe, names[n % 3], scan, (*pose[:2, 3], math.atan2(pose[1, 0], pose[0, 0])), n
            )

    probe.every(0.008, play)
    probe.until(lambda: not sweeps)
    walls = saved_walls(tmp_path / "out")
    for topic in ("/tb0/map", "/tb2/map", "/map"):
        field = probe.map_where(
            topic, lambda f: min(precision_and_recall(occupied_points(f), walls)) > 0.98
        )
        assert set(np.unique(np.nan_to_num(field.values, nan=-1))) == {-1, 0, 255}
    assert [probe.value(f"/{name}", "flagged") for name in names] == ["false"] * 3
    probe.until(lambda: len(places(picture(probe), "links")) == 6)


@pytest.mark.parametrize("source", ["odom", "pose_with_covariance"])
def test_late_poses_a_mount_a_start_pose_and_looping_simulated_time(spawn, probe, source):
    start, mount = (2.0, -1.0, 0.7), (0.3, 0.0, math.pi)
    parameters = {"pose.source": source, "pose.start": start, "use_sim_time": True}
    parameters["pose.mount"] = [0.3, 0.0, 0.2, 0.0, 0.0, math.pi]
    spawn(*robot_arguments("a", parameters, "-r", "scan:=/front/lidar"))
    steps = itertools.cycle(enumerate(tour(15), start=1))

    def step():
        second, laser = next(steps)
        base = (
            np.linalg.inv(planar_pose(*start))
            @ planar_pose(*laser)
            @ np.linalg.inv(planar_pose(*mount))
        )
        scan = laser_scan(scan_at(*laser), second)
        probe.send("/clock", Clock(clock=scan.header.stamp))
        probe.send("/front/lidar", scan)
        for late in (-0.25, 0.25):  # only their interpolation is right
            message = Odometry() if source == "odom" else PoseWithCovarianceStamped()
            message.pose.pose = pose_of(
                base[0, 3] + 2 * late, base[1, 3], math.atan2(base[1, 0], base[0, 0]) + late
            )
            probe.send(
                "/a/odom" if source == "odom" else "/a/pose",
                stamped(message, second + late, "odom"),
            )

    probe.until(lambda: probe.publisher(LaserScan, "/front/lidar").get_subscription_count())
    probe.every(0.05, step)
    probe.until(lambda: probe.round("/a") > 45)
    assert shows(probe.map_where("/a/map", shows))


def test_points(spawn, probe):
    spawn(
        *robot_arguments(
            "a", {"input": "points", "pose.source": "fixed", "pose.mount": [0, 0, 1, 0, 0, 0]}
        )
    )
    walls = np.column_stack([wall_points(), np.zeros(len(wall_points()))])
    points = np.vstack([walls, [1, 1, 1.5], [1, -1, -1]]).astype(np.float32)  # a lamp, and floor
    fields = [PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")]
    cloud = PointCloud2(
        height=1, width=len(points), fields=fields, point_step=12, row_step=points.nbytes
    )
    cloud.data = array.array("B", points.tobytes())
    probe.every(0.1, lambda: probe.send("/a/points", cloud))
    field = probe.map_where("/a/map", shows)
    assert value_at(field, 1, 1) == value_at(field, 1, -1) == 0


def test_image(spawn, probe):
    overhead = {"pose.start": [5.0, 5.0, 0.0], "pose.mount": [0.0, 0.0, 2.0, math.pi, 0.0, 0.0]}
    spawn(
        *robot_arguments(
            "a", {"input": "image", "pose.source": "fixed", "sensor.occupied": "mask"} | overhead
        )
    )
    mask = np.zeros((100, 124), np.uint8)  # four bytes of padding in each row
    mask[:25, 85:] = 1
    image = Image(height=100, width=120, step=124, encoding="mono8", data=mask.tobytes())
    info = CameraInfo(height=100, width=120, k=[50.0, 0.0, 59.5, 0.0, 50.0, 49.5, 0.0, 0.0, 1.0])
    probe.send("/a/camera_info", info, LATCHED)
    probe.every(0.1, lambda: probe.send("/a/image", image))
    walls = occupied_points(probe.map_where("/a/map", lambda field: value_at(field, 4, 4) == 0))
    np.testing.assert_allclose([walls.min(axis=0), walls.max(axis=0)], [[6.05, 6.05], [7.35, 6.95]])


def test_a_latched_slam_map_that_then_moves(spawn, probe):
    def publish(x, width):
        cells = np.zeros((40, width), np.int8)
        cells[20, 30] = 100
        grid = stamped(OccupancyGrid(data=array.array("b", cells.tobytes())), 0, "map")
        grid.info.height, grid.info.width, grid.info.resolution = 40, width, 0.05
        grid.info.origin = pose_of(x, 0, 0)
        probe.send("/a/local_map", grid, LATCHED)

    publish(0, 40)
    spawn(*robot_arguments("a", {"input": "local_map", "pose.start": [10.0, 0.0, 0.0]}))
    probe.map_where("/a/map", lambda field: value_at(field, 11.52, 1.02) == 255)
    publish(-1, 90)
    field = probe.map_where(
        "/a/map", lambda f: (value_at(f, 11.52, 1.02), value_at(f, 10.52, 1.02)) == (0, 255)
    )
    assert field.grid.origin == pytest.approx((9, 0, 0)) and field.window.shape == (20, 45)


def test_simulated_time_without_a_clock_is_reported(spawn, probe):
    robot = spawn(*robot_arguments("a", {"use_sim_time": True}))
    drive(probe, "a")
    probe.until(lambda: "/clock" in probe.value("/a", "message"))
    assert robot.log.read_text().count("/clock") == 1


def test_a_scan_without_a_pose_does_not_hold_up_a_fast_bag(spawn, probe):
    spawn(*robot_arguments("a"))
    probe.until(probe.publisher(LaserScan, "/a/scan").get_subscription_count)
    probe.until(lambda: probe.round("/a") > 10)
    probe.send("/a/scan", laser_scan(scan_at(0, 0, 0), 0))
    drive(probe, "a", first_stamp=3, seconds_apart=3)
    assert probe.map_where("/a/map", shows)
    probe.until(lambda: probe.value("/a", "dropped: no pose"))


def test_missing_input_gets_one_warning_that_names_the_topic(spawn, probe):
    deaf, lost = spawn(*robot_arguments("deaf", {"rat": 3})), spawn(*robot_arguments("lost"))
    probe.every(0.05, lambda: probe.send("/lost/scan", laser_scan(scan_at(0, 0, 0), 1)))
    probe.until(
        lambda: "/deaf/scan" in probe.value("/deaf", "message") and probe.round("/deaf") > 130
    )
    probe.until(lambda: int(probe.value("/lost", "dropped: no pose", 0)) > 20)
    assert deaf.log.read_text().count("nothing is arriving on /deaf/scan") == 1
    assert lost.log.read_text().count("no pose on /lost/pose") == 1
    assert "'rat' is not used; did you mean 'rate'" in deaf.log.read_text()


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"rate": -1}, "rate must be at least"),
        ({"use_sim_time": 1}, "use_sim_time"),
        ({"bandwidth": 2000}, "times the rate"),
        ({"estimator.b": 2, "neighbours": ["b"]}, "unstable"),
        ({"estimator.tau2": 0.9}, "theorem"),
        ({"neighbours": ["a b"]}, "namespace"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_status_2(spawn, parameters, cause):
    robot = spawn(*robot_arguments("a", parameters))
    assert robot.wait(60) == 2 and cause in robot.log.read_text()


def test_saving_the_map_and_resuming_after_a_kill(spawn, probe, tmp_path):
    files = {
        "files.map": "my maps/lab",
        "files.checkpoint": "state.npz",
        "files.checkpoint_period": 0.2,
    }
    first, feeding = spawn(*robot_arguments("a", files)), drive(probe, "a")
    probe.map_where("/a/map", shows)
    assert call(probe, Trigger, "/a/save_map").success and shows(
        load_map(tmp_path / "my maps/lab.yaml")
    )
    described = call(probe, DescribeParameters, "/a/safe/describe_parameters", names=["pose.wait"])
    assert "pose" in described.descriptors[0].description
    reached = probe.round("/a")
    probe.until(lambda: probe.round("/a") > reached + 10)
    feeding.cancel()
    first.kill()

    second = spawn(*robot_arguments("a", files, "-r", "map:=second_map"))
    probe.map_where("/a/second_map", shows)
    assert (
        probe.status.pop("/a") and probe.until(lambda: probe.status) and probe.round("/a") > reached
    )
    second.send_signal(signal.SIGINT)
    assert second.wait(30) == 0


def test_a_damaged_checkpoint_is_reported_and_kept(spawn, probe, tmp_path):
    (tmp_path / "state.npz").write_bytes(b"half a file")
    robot = spawn(
        *robot_arguments("a", {"files.checkpoint": "state.npz", "files.checkpoint_period": 0.1})
    )
    drive(probe, "a")
    probe.map_where("/a/map", shows)
    probe.until(lambda: "damaged" in probe.value("/a", "message"))
    robot.send_signal(signal.SIGINT)
    assert robot.wait(30) == 0 and (tmp_path / "state.npz").read_bytes() == b"half a file"


def test_a_killed_robot_restarts_with_its_neighbours_round_and_map(spawn, probe):
    team = {"neighbours": ["a", "b"], "interest.region": [-4, -3, 6, 5]}
    spawn(*robot_arguments("a", team))
    blind, feeding = spawn(*robot_arguments("b", team)), drive(probe, "a")
    probe.map_where("/b/map", shows)
    feeding.cancel()
    blind.kill()
    probe.until(lambda: probe.value("/a", "silent") == "/b" and probe.round("/a") > 150)
    spawn(*robot_arguments("b", team, "-r", "map:=second_map"))
    probe.map_where("/b/second_map", shows)
    probe.until(lambda: probe.value("/a", "silent") == "")
    probe.until(lambda: probe.round("/b") > 150, timeout=5)
    assert shows(probe.map_where("/a/map", lambda field: True))
