"""`robot` and `monitor`."""

from __future__ import annotations

from argparse import Namespace

from safe_ros.cli.common import stop_request
from safe_ros.nodes.environment import require_ros


def run(options: Namespace) -> bool:
    require_ros()
    with stop_request() as stop:
        from safe_ros.nodes.standalone import run_node

        run_node(options.command, options.ros_arguments, lambda: not stop.is_set())
    return True
