"""Running one node in a process of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import rclpy
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions

from safe_ros.errors import InputError
from safe_ros.ros.parameters import warn_if_not_addressed
from safe_ros.ros.robot.lying_lidar import LyingLidar
from safe_ros.ros.robot.node import RobotNode
from safe_ros.ros.view.monitor import MonitorNode

_OTHER_NODES = {"monitor": MonitorNode, "lie": LyingLidar}


def run_node(
    name: str,
    ros_arguments: list[str],
    parameters: Mapping[str, Any],
    keep_going: Callable[[], bool],
) -> None:
    """Spin the node of that name. It stops between callbacks, so that its state is whole."""
    try:
        rclpy.init(args=[name, *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except (rclpy_implementation.RCLError, rclpy_implementation.UnknownROSArgsError) as error:
        raise InputError(f"bad ROS arguments: {str(error).split(', at ')[0]}") from error
    try:
        node = RobotNode(parameters=parameters) if name == "robot" else _OTHER_NODES[name]()
        if "--params-file" in ros_arguments:
            warn_if_not_addressed(node)
        # This executor serves its subscriptions in turn, so a flood on one cannot starve the rest.
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while keep_going():
                executor.spin_once(timeout_sec=0.5)
        finally:  # also when a callback has raised
            if isinstance(node, RobotNode):
                node.close()
        node.destroy_node()
    except ParameterException as error:
        raise InputError(str(error)) from error
    finally:
        rclpy.try_shutdown()
