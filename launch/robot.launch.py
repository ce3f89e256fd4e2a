"""One real robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from safe_ros.resources import config_file
from safe_ros.ros.robot.launch_plan import robot_plan

ARGUMENTS = {
    "namespace": (None, "This robot's name, which is also its namespace"),
    "neighbours": ("", "The other robots' names or patterns, with commas between them"),
    "params_file": (str(config_file("robot.yaml")), "Parameters; the arguments override them"),
    "input": ("", "scan, points, depth, image or local_map"),
    "sensors": ("", "In place of input, the names of several sensors, with commas between them"),
    "frame": ("", "The frame to map in"),
    "align": ("", "none, refine or search: how this robot's frame is found in the team's"),
    "pose_source": ("", "tf, pose, pose_with_covariance, odom or fixed"),
    "pose_frame": ("", "This robot's own fixed frame in TF, such as odom, if not the team's"),
    "sensor_topic": ("", "The input's topic, if it is not in the namespace under its usual name"),
    "camera_info_topic": ("", "The same for camera_info"),
    "pose_topic": ("", "The same for pose or odom"),
    "tf_topic": ("", "The same for tf; the static topic adds _static to its name"),
    "use_sim_time": ("", "Whether to follow /clock; false unless params_file says so"),
}


def robot(context):
    arguments = {name: context.launch_configurations[name] for name in ARGUMENTS}
    command, remappings = robot_plan(arguments)
    return [
        Node(
            package="safe_ros",
            executable="safe-ros",
            arguments=command,
            namespace=arguments["namespace"],
            parameters=[arguments["params_file"]],
            remappings=remappings,
            output="screen",
        )
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=robot)])
