"""One process of a mesh: some of the robots and their sensors, on one executor."""

from __future__ import annotations

import gc
import os
import signal
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from safe_ros.nodes import pipe
from safe_ros.nodes.environment import remove_own_shared_memory
from safe_ros.nodes.monitor import MonitorNode
from safe_ros.nodes.rigs import CameraRig, LidarRig, map_period, namespace_of
from safe_ros.simulation.stage import Stage, marker_size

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


def host(stage: Stage, robots: Sequence[int], supervisor: Connection) -> None:
    """Run until the supervisor says to leave, or is gone. It alone acts on signals."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = os.getppid()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    executor = fastest_executor()
    kind = LidarRig if stage.scenario.sensor.kind == "lidar" else CameraRig
    rig = kind(stage, f"sensors_{robots[0]}")
    for robot in robots:
        if supervisor.poll() or os.getppid() != parent:
            break
        executor.add_node(rig.add_robot(robot))
        pipe.send(supervisor, {"nodes": len(rig.robots)})
    else:
        if robots[0] == 0:
            executor.add_node(_monitor(stage))
        executor.add_node(rig)
        pipe.send(supervisor, {"ready": True})
    # Left alone, the collector would walk all the nodes, and messages in flight, again and again.
    gc.freeze()
    gc.set_threshold(100_000)
    _Session(rig, executor, supervisor, parent).run()


def _monitor(stage: Stage) -> MonitorNode:
    return MonitorNode(
        {
            "robots": [namespace_of(robot) for robot in range(stage.robots)],
            "compromised": [namespace_of(robot) for robot in stage.compromised],
            "period": map_period(stage),
            "marker_size": marker_size(stage),
        }
    )


class _Session:
    def __init__(
        self, rig: CameraRig | LidarRig, executor: Any, supervisor: Connection, parent: int
    ) -> None:
        self._rig, self._executor = rig, executor
        self._supervisor, self._parent = supervisor, parent
        self._reported = False

    def run(self) -> None:
        while not self._supervisor.poll(POLL_SECONDS):
            self._leave_if_orphaned()
        if self._obey() == "start":
            self._rig.start()
        self._rig.create_timer(POLL_SECONDS, self._poll)
        spin_for_ever(self._executor)

    def _poll(self) -> None:
        self._leave_if_orphaned()
        rig = self._rig
        if self._supervisor.poll():
            self._obey()
        if not self._reported:
            pipe.send(
                self._supervisor,
                {"round": min(map(rig.round_of, rig.robots)), "at": time.monotonic()},
            )
            if rig.finished():
                self._report()

    def _obey(self) -> str:
        order = str(pipe.receive(self._supervisor)[0]["order"])
        if order == "leave":
            _leave()
        if order == "report":
            self._report()
        return order

    def _report(self) -> None:
        if self._reported:
            return
        self._reported, rig = True, self._rig
        maps = {robot: rig.estimate(robot) for robot in rig.robots}
        news = {
            "windows": [[robot, *part.window] for robot, part in maps.items()],
            "round": min(map(rig.round_of, rig.robots), default=0),
            "flagged": rig.flagged(),
        }
        arrays = [array for robot in maps for array in (maps[robot].values, rig.rmse[robot])]
        pipe.send(self._supervisor, news, arrays)

    def _leave_if_orphaned(self) -> None:
        if os.getppid() != self._parent:
            _leave()


def _leave() -> None:
    """Destroying thousands of endpoints one by one takes as long as creating them did."""
    remove_own_shared_memory()
    os._exit(0)
