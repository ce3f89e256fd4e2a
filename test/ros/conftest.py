import contextlib
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import rclpy
from probe import QUICK, Probe
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from safe_ros.ros.robot.node import RobotNode


@pytest.fixture
def probe():
    """A plain rclpy node, as any other ROS program would have."""
    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Starts robot nodes on a thread, in a DDS participant of their own. It saves a process each.

    Call it once, with each robot's parameters by its name, and any ROS arguments.
    """
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:

        def start(robots, *arguments):
            words = ["robot", "--ros-args", *arguments]
            rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(rclpy.shutdown)
            executor, stop = SingleThreadedExecutor(), threading.Event()
            for name, parameters in robots.items():
                executor.add_node(node := RobotNode(name, QUICK | parameters))
                stack.callback(node.destroy_node)

            def spin():
                while not stop.is_set():
                    executor.spin_once(timeout_sec=0.1)

            stack.callback(stack.enter_context(ThreadPoolExecutor(1)).submit(spin).result)
            stack.callback(stop.set)

        yield start


@pytest.fixture
def spawn(tmp_path):
    """Starts real processes, each with a log file. Ends them and their children afterwards."""
    started = []

    def start(*arguments, prefix=(), program=("-m", "safe_ros"), env=()):
        log = tmp_path / f"process{len(started)}.log"
        with log.open("w") as file:
            command = [*prefix, sys.executable, *program, *map(str, arguments)]
            process = psutil.Popen(
                command,
                cwd=tmp_path,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | dict(env),
                start_new_session=True,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        with contextlib.suppress(psutil.NoSuchProcess):
            for member in (*process.children(recursive=True), process):
                member.kill()
        process.wait()
        print(process.args, process.log.read_text()[-3000:], sep="\n")
