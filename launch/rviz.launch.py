"""RViz on a team that is already running."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch_ros.actions import Node

from launch import LaunchDescription
from safe_ros.ros.launch_plans import rviz_config, temporary_rviz_file

ARGUMENTS = {
    "robot": ("robot_312", "The robot whose own map is shown"),
    "frame": ("map", "The frame that the team shares"),
    "monitor": ("false", "Whether to start a monitor; real robots need one, a mesh has its own"),
}


def viewers(context):
    arguments = context.launch_configurations
    view = temporary_rviz_file(rviz_config(arguments["robot"], arguments["frame"]))
    monitor = Node(
        package="safe_ros",
        executable="safe-ros",
        arguments=["monitor"],
        parameters=[{"frame": arguments["frame"]}],
        condition=IfCondition(arguments["monitor"]),
    )
    return [Node(package="rviz2", executable="rviz2", arguments=["-d", view]), monitor]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=viewers)])
