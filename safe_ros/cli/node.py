"""`robot` and `monitor`."""

from __future__ import annotations

from argparse import Namespace

from safe_ros.cli.terminal import stop_request
from safe_ros.ros.environment import require_ros


def run(options: Namespace) -> bool:
    require_ros()
    with stop_request() as stop:
        from safe_ros.ros.node_process import run_node

        run_node(options.command, options.ros_arguments, lambda: not stop.is_set())
    return True
