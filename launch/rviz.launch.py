"""RViz on a team that is already running, with a monitor if it has none."""

from launch.actions import (
    DeclareLaunchArgument,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessStart
from launch_ros.actions import Node

from launch import LaunchDescription
from safe_ros.ros.launch_plans import (
    NO_RVIZ,
    has_rviz,
    rviz_config,
    temporary_rviz_file,
    wants_monitor,
)
from safe_ros.ros.view.team_probe import probe_team

ARGUMENTS = {
    "robot": ("", "A robot to choose at the start, instead of by clicking"),
    "frame": ("map", "The frame that the team shares"),
    "monitor": ("auto", "Whether to start a monitor; auto does unless one is running"),
}


def rviz(context):
    if not has_rviz():
        return [LogInfo(msg=NO_RVIZ)]
    arguments = context.launch_configurations
    with probe_team() as team:
        viewport = team.viewport()
        if arguments["robot"]:
            team.choose(arguments["robot"])
    view = temporary_rviz_file(rviz_config(arguments["frame"], viewport))
    return [Node(package="rviz2", executable="rviz2", arguments=["-d", view], on_exit=Shutdown())]


def viewers(context):
    arguments = context.launch_configurations
    wanted = wants_monitor(arguments["monitor"])
    if wanted is None:
        with probe_team() as team:
            wanted = not team.finds_a_monitor()
    if not wanted:
        return rviz(context)
    monitor = Node(
        package="safe_ros",
        executable="safe-ros",
        arguments=["monitor"],
        parameters=[{"frame": arguments["frame"]}],
        output="screen",
    )
    then_rviz = OnProcessStart(target_action=monitor, on_start=[OpaqueFunction(function=rviz)])
    return [RegisterEventHandler(then_rviz), monitor]


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=viewers)])
