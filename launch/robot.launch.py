"""One real robot."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchDescription
from safe_ros.resources import config_file
from safe_ros.ros.launch_plans import robot_plan

ARGUMENTS = {
    "namespace": (None, "This robot's name, which is also its namespace"),
    "neighbours": ("", "The other robots' names, with commas between them"),
    "params_file": (str(config_file("robot.yaml")), "Parameters; the arguments override them"),
    "input": ("", "scan, points, image or local_map"),
    "pose_source": ("", "tf, pose, pose_with_covariance, odom or fixed"),
    "sensor_topic": ("", "The input's topic, if it is not in the namespace under its usual name"),
    "camera_info_topic": ("", "The same for camera_info"),
    "pose_topic": ("", "The same for pose or odom"),
    "use_sim_time": ("false", "Whether to follow /clock"),
}


def robot(context):
    arguments = context.launch_configurations
    parameters, remappings = robot_plan(arguments)
    return [
        Node(
            package="safe_ros",
            executable="safe-ros",
            arguments=["robot"],
            namespace=arguments["namespace"],
            parameters=[arguments["params_file"], parameters],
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
