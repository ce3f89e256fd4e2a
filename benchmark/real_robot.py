"""A real robot's node: a fast lidar on one core, bytes on a link, and `replay`'s memory."""

import array
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from measuring import safe_ros
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt8MultiArray

from safe_ros import load_scenario
from safe_ros.protocol.tiles import PACKET_OVERHEAD
from safe_ros.ros.environment import configure_dds
from safe_ros.ros.messages import best_effort, latched, planar_pose_message
from safe_ros.simulation import lidars
from safe_ros.simulation.scene import set_scene

BEAMS, RATE, SECONDS = 1081, 40, 40


def recorded_scans(steps: int, beams: int) -> list:
    """Scans from all over a warehouse of 50 m x 50 m."""
    world = {"world.size": [500, 500], "sensor.max_range": 30, "attack.kind": "none"}
    lidars.BEAMS, lidars.STRIDE = beams, 0.5
    rig = lidars.Lidars(
        set_scene(load_scenario("patrol", world | {"team.rows": 6, "team.cols": 6}))
    )
    return [rig.move_and_scan(step % 36, 0) for step in range(steps)]


def lidar_and_link() -> None:
    """The neighbour is an echo of the robot itself, so it holds, and sends, as large a map."""
    scans = recorded_scans(360, BEAMS)
    configure_dds("localhost")
    arguments = ["-r", "__ns:=/a", "-p", "pose.source:=pose", "-p", "neighbours:=[echo,echo2]"]
    robot = psutil.Popen([sys.executable, "-m", "safe_ros", "robot", "--ros-args", *arguments])
    robot.cpu_affinity([0])
    rclpy.init()
    node, seen = rclpy.create_node("benchmark"), {"bytes": 0, "sent": 0}
    poses = node.create_publisher(PoseStamped, "/a/pose", 100)
    lasers = node.create_publisher(LaserScan, "/a/scan", best_effort(5))
    echoes = [
        node.create_publisher(UInt8MultiArray, f"/{n}/estimate", best_effort(200))
        for n in ("echo", "echo2")
    ]

    def on_estimate(message: UInt8MultiArray) -> None:
        seen["bytes"] += len(message.data) + PACKET_OVERHEAD
        for echo in echoes:
            echo.publish(message)

    def on_status(report: DiagnosticArray) -> None:
        seen.update({pair.key: pair.value for pair in report.status[0].values})
        if seen["position"]:  # which scan it last used shows how long its queue is
            here = np.array(seen["position"].split(), float)
            index = np.argmin([math.dist(here, pose[:2]) for pose, _ in scans])
            seen.setdefault("lags", []).append((seen["sent"] - 1 - index) % len(scans))

    def send() -> None:
        pose, scan = scans[seen["sent"] % len(scans)]
        message = LaserScan(**scan._replace(ranges=array.array("f", scan.ranges))._asdict())
        where = PoseStamped(pose=planar_pose_message(*pose))
        where.header.stamp = message.header.stamp = node.get_clock().now().to_msg()
        poses.publish(where)
        lasers.publish(message)
        seen["sent"] += 1

    def measure(label: str) -> None:
        began, cpu, sent = time.monotonic(), sum(robot.cpu_times()[:2]), seen["bytes"]
        seen["lags"], rounds = [], int(seen.get("round", 0))
        while time.monotonic() < began + SECONDS:
            rclpy.spin_once(node, timeout_sec=0.1)
        print(
            f"{label}: {(sum(robot.cpu_times()[:2]) - cpu) / SECONDS:.0%} of a core, "
            f"{(int(seen['round']) - rounds) / SECONDS:.1f} rounds/s, at most {max(seen['lags'])} "
            f"scans behind, {seen['dropped']} dropped, "
            f"{(seen['bytes'] - sent) / SECONDS / 1000:.0f} kB/s, "
            f"map {seen['map'].width} x {seen['map'].height}"
        )

    node.create_subscription(UInt8MultiArray, "/a/estimate", on_estimate, best_effort(500))
    node.create_subscription(DiagnosticArray, "/diagnostics", on_status, 10)
    node.create_subscription(OccupancyGrid, "/a/map", lambda m: seen.update(map=m.info), latched())
    try:
        while int(seen.get("round", 0)) < 5:
            rclpy.spin_once(node, timeout_sec=0.1)
        timer = node.create_timer(1 / RATE, send)
        measure("exploring")
        measure("steady, scanning")
        timer.cancel()
        measure("settling, lidar off")
        measure("steady, lidar off")
    finally:
        robot.terminate()
        robot.wait()


def replay_memory() -> None:
    lines = []
    for (x, y, yaw), scan in recorded_scans(720, 360):
        ranges = " ".join(f"{min(r, 80):.2f}" for r in scan.ranges[90:270])
        lines.append(f"FLASER 180 {ranges} {x} {y} {yaw} 0 0 0 0 host 0\n")
    with tempfile.TemporaryDirectory() as folder:
        for times in (1, 10):
            Path(folder, "log").write_text("".join(lines) * times)
            run = safe_ros(
                "replay", Path(folder, "log"), "--robots=4", "--set=world.resolution=0.1"
            )
            print(f"replay of {run['scans']} scans: {run['mb']:.0f} MB")


if __name__ == "__main__":
    lidar_and_link()
    replay_memory()
