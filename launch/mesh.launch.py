"""The simulated team, its monitor and RViz."""

import os

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessStart
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription
from safe_ros.ros.environment import discovery_environment
from safe_ros.ros.launch_plans import NO_RVIZ, has_rviz, mesh_plan, temporary_rviz_file
from safe_ros.ros.view.team_probe import probe_team

ARGUMENTS = {
    "scenario": ("warehouse", "A YAML file, or warehouse, paper or patrol"),
    "size": ("", "The team, as ROWSxCOLS; the scenario's own is 25x25"),
    "world": ("", "A Nav2 map or an image to map"),
    "estimator": ("", "safe, cirfe or safe_plus"),
    "rounds": ("", "Rounds to run"),
    "processes": ("", "Processes that host the nodes"),
    "out": ("out", "Where to write the results"),
    "rviz": ("true", "Whether to open RViz"),
}


def processes(context):
    arguments = context.launch_configurations
    command, view = mesh_plan(arguments)
    mesh = ExecuteProcess(
        cmd=[ExecutableInPackage("safe-ros", "safe_ros"), *command],
        output="screen",
        sigterm_timeout="30",  # time to write the results after Ctrl-C
        on_exit=Shutdown(),
    )
    if arguments["rviz"].lower() not in ("true", "1"):
        return [mesh]
    if not has_rviz():
        return [LogInfo(msg=NO_RVIZ), mesh]
    then_rviz = OpaqueFunction(function=rviz, args=[view])
    return [RegisterEventHandler(OnProcessStart(target_action=mesh, on_start=[then_rviz])), mesh]


def rviz(_, view):
    local = discovery_environment("localhost")
    os.environ.update(local)  # for the probe, which is a node in this process
    with probe_team() as team:
        team.wait_for_a_map()  # until then, RViz would warn of every display
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", temporary_rviz_file(view)],
            additional_env=local,
            # Closing RViz ends the run. If it fails, as without a display, the run goes on.
            on_exit=lambda event, _: Shutdown() if event.returncode == 0 else None,
        )
    ]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=processes)])
