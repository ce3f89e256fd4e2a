"""Bare rclpy: the nodes, topics and message sizes of a mesh, in lockstep, with no estimation.

Usage: bare_mesh.py PROCESSES ROUNDS. Prints `startup_s` and `round_s` as JSON.
"""

from __future__ import annotations

import array
import json
import multiprocessing
import os
import signal
import sys
import time
from collections import deque
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Barrier

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image
from std_msgs.msg import UInt8MultiArray

from safe_ros import load_scenario
from safe_ros.field.graph import directed
from safe_ros.ros.environment import configure_dds, remove_own_shared_memory
from safe_ros.ros.mesh.host import fastest_executor, spin_for_ever
from safe_ros.ros.mesh.simulated_sensors import map_period
from safe_ros.ros.mesh.supervisor import plan_processes
from safe_ros.ros.messages import advertise, best_effort, latched, subscribe
from safe_ros.simulation.scene import Scene, set_scene


class Relay(Node):
    """Sends round t + 1 once it has a patch, and round t from every neighbour."""

    def __init__(self, scene: Scene, robot: int, cameras: Node, on_round) -> None:
        super().__init__(
            "bare",
            namespace=f"robot_{robot}",
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[Parameter("start_type_description_service", value=False)],
        )
        interest, view = scene.layout.footprints[robot]
        self.estimate = UInt8MultiArray()
        self.payload, self.frame = bytes(56 + 5 * interest.size), bytes(4 * view.size)
        self.patch, self.grid = Image(), OccupancyGrid()
        self.grid.data = array.array("b", bytes(interest.size))
        self.round, self.rounds, self.on_round = 0, scene.scenario.rounds, on_round

        listener, speaker, _ = directed(scene.layout.links)
        topics = [f"/robot_{n}/estimate" for n in speaker[listener == robot]]
        self.inboxes = {topic: deque() for topic in (*topics, "patch")}
        self.estimates = advertise(self, UInt8MultiArray, "estimate", latched(3), True)
        for topic in topics:
            subscribe(
                self, UInt8MultiArray, topic, lambda m, t=topic: self.hear(t, m), latched(3), True
            )
        subscribe(self, Image, "patch", lambda m: self.hear("patch", m), best_effort(5), True)
        self.camera = advertise(cameras, Image, f"/robot_{robot}/patch", best_effort(1), True)
        self.grids = [advertise(self, OccupancyGrid, t, latched(), True) for t in ("map", "field")]
        self.diagnostics = advertise(self, DiagnosticArray, "/diagnostics", 1, True)
        self.create_timer(map_period(scene), self.report)
        self.send(self.estimates, self.estimate, self.payload)

    def hear(self, topic: str, message) -> None:
        self.inboxes[topic].append(message.data)
        if self.round < self.rounds and all(self.inboxes.values()):
            for inbox in self.inboxes.values():
                inbox.popleft()
            self.round += 1
            self.send(self.estimates, self.estimate, self.payload)
            self.send(self.camera, self.patch, self.frame)
            self.on_round(self.round)

    @staticmethod
    def send(publisher, message, data: bytes) -> None:
        message.data = array.array("B", data)
        publisher.publish(message)

    def report(self) -> None:
        for publisher in self.grids:
            publisher.publish(self.grid)
        self.diagnostics.publish(DiagnosticArray(status=[DiagnosticStatus(message=300 * "x")]))


def host(scene: Scene, robots: range, ready: Barrier, results: Connection) -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    signal.signal(signal.SIGTERM, lambda *_: (remove_own_shared_memory(), os._exit(0)))
    executor, cameras = fastest_executor(), Node(f"cameras_{robots[0]}")
    reached = {1: 0, scene.scenario.rounds: 0}

    def on_round(round_: int) -> None:
        if round_ in reached:
            reached[round_] += 1
            if reached[round_] == len(robots):
                results.send_bytes(json.dumps(time.monotonic()).encode())

    relays = [Relay(scene, robot, cameras, on_round) for robot in robots]
    if robots[0] == 0:  # the monitor's share of the traffic
        subscribe(cameras, DiagnosticArray, "/diagnostics", lambda _: None, 2000, True)
        for robot in range(scene.robots):
            subscribe(
                cameras, OccupancyGrid, f"/robot_{robot}/field", lambda _: None, latched(), True
            )
    for node in (*relays, cameras):
        executor.add_node(node)
    ready.wait()
    for relay in relays:
        relay.send(relay.camera, relay.patch, relay.frame)
    spin_for_ever(executor)


def main(processes: int, rounds: int) -> None:
    scene = set_scene(load_scenario("paper", {"rounds": rounds}))
    configure_dds("localhost")
    context, began = multiprocessing.get_context("fork"), time.monotonic()
    ready, pipes = context.Barrier(processes), [context.Pipe() for _ in range(processes)]
    hosts = [
        context.Process(target=host, args=(scene, robots, ready, theirs), daemon=True)
        for robots, (_, theirs) in zip(plan_processes(scene.robots, processes), pipes, strict=True)
    ]
    for process in hosts:
        process.start()
    first, last = (max(json.loads(ours.recv_bytes()) for ours, _ in pipes) for _ in range(2))
    print(json.dumps({"startup_s": first - began, "round_s": (last - first) / (rounds - 1)}))
    for process in hosts:
        process.terminate()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
