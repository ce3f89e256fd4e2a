"""One process of a mesh: some of the robots and their sensors, on one executor."""

from __future__ import annotations

import gc
import os
import signal
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from safe_ros.ros.environment import remove_own_shared_memory
from safe_ros.ros.mesh import host_messages
from safe_ros.ros.mesh.simulated_sensors import SimulatedCameras, SimulatedLidars, map_period
from safe_ros.ros.view.monitor import MonitorNode
from safe_ros.ros.view.truth import Truth
from safe_ros.simulation.radio import name_of
from safe_ros.simulation.scene import Scene

POLL_SECONDS = 0.1


def fastest_executor() -> Any:
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # before Jazzy
        return SingleThreadedExecutor()
    return EventsExecutor()


def spin_for_ever(executor: Any) -> None:
    """In some builds, EventsExecutor.spin() overflows its endless timeout and burns a core."""
    while True:
        executor.spin_until_future_complete(Future(), timeout_sec=3600)


def host(scene: Scene, robots: Sequence[int], supervisor: Connection) -> None:
    """Run until the supervisor says to leave, or is gone. It alone acts on signals."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = os.getppid()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    executor = fastest_executor()
    kind = SimulatedLidars if scene.scenario.sensor.kind == "lidar" else SimulatedCameras
    sensors = kind(scene, f"sensors_{robots[0]}")
    if robots[0] == 0:  # first, so that RViz has something to show while the robots start
        executor.add_node(_monitor(scene))
    for robot in robots:
        if supervisor.poll() or os.getppid() != parent:
            break
        executor.add_node(sensors.add_robot(robot))
        host_messages.send(supervisor, {"nodes": len(sensors.robots)})
    else:
        executor.add_node(sensors)
        host_messages.send(supervisor, {"ready": True})
    # Left alone, the collector would walk all the nodes, and messages in flight, again and again.
    gc.freeze()
    gc.set_threshold(100_000)
    _Session(sensors, executor, supervisor, parent).run()


def _monitor(scene: Scene) -> MonitorNode:
    return MonitorNode(
        {
            "robots": [name_of(robot) for robot in range(scene.robots)],
            "compromised": [name_of(robot) for robot in scene.compromised],
            "period": map_period(scene),
        },
        Truth.of(scene),
    )


class _Session:
    def __init__(
        self,
        sensors: SimulatedCameras | SimulatedLidars,
        executor: Any,
        supervisor: Connection,
        parent: int,
    ) -> None:
        self._sensors, self._executor = sensors, executor
        self._supervisor, self._parent = supervisor, parent
        self._reported = False

    def run(self) -> None:
        while not self._supervisor.poll(POLL_SECONDS):
            self._leave_if_orphaned()
        if self._obey() == "start":
            self._sensors.start()
        self._sensors.create_timer(POLL_SECONDS, self._poll)
        spin_for_ever(self._executor)

    def _poll(self) -> None:
        self._leave_if_orphaned()
        sensors = self._sensors
        if self._supervisor.poll():
            self._obey()
        if not self._reported:
            host_messages.send(
                self._supervisor,
                {"round": min(map(sensors.round_of, sensors.robots)), "at": time.monotonic()},
            )
            if sensors.finished():
                self._report()

    def _obey(self) -> str:
        order = str(host_messages.receive(self._supervisor)[0]["order"])
        if order == "leave":
            _leave()
        if order == "report":
            self._report()
        return order

    def _report(self) -> None:
        if self._reported:
            return
        self._reported, sensors = True, self._sensors
        maps = {robot: sensors.estimate(robot) for robot in sensors.robots}
        news = {
            "windows": [[robot, *part.window] for robot, part in maps.items()],
            "round": min(map(sensors.round_of, sensors.robots), default=0),
            "unheard": sensors.unheard(),
            "verdicts": sensors.verdicts.changes,
            "seen": np.flatnonzero(sensors.seen).tolist(),
        }
        arrays = [array for robot in maps for array in (maps[robot].values, sensors.rmse[robot])]
        host_messages.send(self._supervisor, news, arrays)

    def _leave_if_orphaned(self) -> None:
        if os.getppid() != self._parent:
            _leave()


def _leave() -> None:
    """Destroying thousands of endpoints one by one takes as long as creating them did."""
    remove_own_shared_memory()
    os._exit(0)
