import textwrap
from pathlib import Path

import pytest
import yaml

from safe_ros import InputError
from safe_ros.cli.main import parser
from safe_ros.resources import config_file
from safe_ros.ros.launch_plans import has_rviz, mesh_plan, wants_monitor
from safe_ros.ros.mesh.supervisor import plan_processes

MESH = dict.fromkeys(("size", "world", "estimator", "rounds", "processes"), "")
MESH |= {"scenario": "warehouse", "out": "out"}


def view_of(text):
    manager = yaml.safe_load(text)["Visualization Manager"]
    return manager["Views"]["Current"], [display["Topic"] for display in manager["Displays"]]


def test_launch_arguments_become_a_valid_command_and_stay_text():
    command, rviz = mesh_plan(MESH | {"size": "3x4", "out": "-a b; $(c)", "processes": "2"})
    options = parser().parse_args(command)
    assert (options.hold, options.processes, str(options.out)) == (True, 2, "-a b; $(c)")
    assert options.set == ["team.rows=3", "team.cols=4"]
    shown = {topic["Value"] for topic in view_of(rviz)[1]}
    layers = {"overview", "disputed", "chosen_map", "field", "truth", "error"}
    assert shown == {"team_map", "team"} | layers
    with pytest.raises(InputError, match="25x25"):
        mesh_plan(MESH | {"size": "large"})


def test_rviz_is_looked_for_in_every_ros_prefix(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'overlay'}:{tmp_path}")
    assert not has_rviz()
    (tmp_path / "lib/rviz2").mkdir(parents=True)
    (tmp_path / "lib/rviz2/rviz2").touch()
    assert has_rviz()


def test_the_stock_rviz_file_frames_the_default_mesh_and_gets_latched_topics():
    view, topics = view_of(config_file("safe_ros.rviz").read_text())
    planned_view, planned_topics = view_of(mesh_plan(MESH)[1])
    assert topics == planned_topics and view == pytest.approx(planned_view, abs=0.1)
    assert {(t["Durability Policy"], t["Reliability Policy"]) for t in topics} == {
        ("Transient Local", "Reliable")
    }


def test_the_monitor_argument_is_a_choice_or_refused():
    assert [wants_monitor(word) for word in ("True", "0", "auto")] == [True, False, None]
    with pytest.raises(InputError, match="auto, true or false"):
        wants_monitor("maybe")


@pytest.mark.parametrize(("robots", "processes", "shares"), [(625, 2, 1), (625, 3, 3), (2, 8, 1)])
def test_every_robot_is_hosted_exactly_once(robots, processes, shares):
    hosts = [
        host for k in range(shares) for host in plan_processes(robots, processes, (k + 1, shares))
    ]
    assert [robot for host in hosts for robot in host] == list(range(robots)) and all(hosts)


def test_the_guide_has_the_nav2_fragment_word_for_word():
    guide = (Path(__file__).parents[1] / "docs/robots.md").read_text("utf-8")
    amcl, slam = (config_file(f"nav2_{team}_team.yaml").read_text() for team in ("amcl", "slam"))
    assert textwrap.indent(amcl, "   ") in guide and yaml.safe_load(slam) == yaml.safe_load(amcl)
