import contextlib
import os
import subprocess
import sys

import psutil
import pytest
from probe import Probe


@pytest.fixture
def probe():
    """A plain rclpy node, as any other ROS program would have."""
    probe = Probe()
    yield probe
    probe.close()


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
