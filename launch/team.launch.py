"""A node for each robot of a simulation that is already running, such as Gazebo's, and RViz."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from safe_ros.resources import config_file
from safe_ros.ros.robot.launch_plan import team_plan

ARGUMENTS = {
    "robots": (None, "The robots' names, which are their namespaces, with commas between them"),
    "liars": ("", "Those of them whose scans reach their node 1 m too long"),
    "params_file": (str(config_file("robot.yaml")), "Parameters; the arguments override them"),
    "sensors": ("", "The names of each robot's sensors, such as scan,map; by default scan"),
    "frame": ("map", "The frame to map in"),
    "align": ("", "none, refine or search: how the robots' frames are found in one another"),
    "pose_source": ("", "tf, pose, pose_with_covariance or odom"),
    "pose_frame": ("", "Each robot's own fixed frame in TF, such as odom, if not the team's"),
    "use_sim_time": ("true", "Whether to follow /clock"),
    "rviz": ("true", "Whether to start RViz and a monitor"),
}


def team(context):
    arguments = {name: context.launch_configurations[name] for name in ARGUMENTS}
    return [
        Node(
            package="safe_ros",
            executable="safe-ros",
            arguments=process.command,
            namespace=process.namespace,
            parameters=[arguments["params_file"]] if process.command[0] == "robot" else [],
            remappings=process.remappings,
            output="screen",
        )
        for process in team_plan(arguments)
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    rviz = IncludeLaunchDescription(
        str(Path(__file__).with_name("rviz.launch.py")),
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return LaunchDescription([*declared, OpaqueFunction(function=team), rviz])
