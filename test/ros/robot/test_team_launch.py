"""The processes that `team.launch.py` plans, in simulated time."""

import itertools

import pytest
import yaml
from helpers import scan_at, shows, tour
from probe import QUICK, send_scan
from rosgraph_msgs.msg import Clock

from safe_ros import InputError
from safe_ros.resources import config_file
from safe_ros.ros.robot.launch_plan import team_plan

TEAM = {"robots": "a,b,c", "liars": "c", "sensors": "", "use_sim_time": "true"}
TEAM |= {"params_file": str(config_file("robot.yaml"))}


def test_the_chosen_liar_is_named_and_the_others_have_the_room(spawn, probe, tmp_path, ros_home):
    (file := tmp_path / "quick.yaml").write_text(
        yaml.safe_dump({"/**": {"ros__parameters": QUICK}})
    )
    nodes = []
    for name, command, remappings in team_plan(TEAM):
        words = [word for old, new in remappings for word in ("-r", f"{old}:={new}")]
        words += ["-p", "files.checkpoint:=b.npz"] * (name == "b")
        nodes.append(
            spawn(*command, "--ros-args", "-r", f"__ns:=/{name}", "--params-file", file, *words)
        )
    steps, flagged = itertools.count(1), set()

    def step():
        now, clock = next(steps), Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(now * 50_000_000, 10**9)
        probe.send("/clock", clock)
        for n, name in enumerate("abc"):
            pose = tour(15)[(now + 5 * n) % 15]
            send_scan(probe, name, scan_at(*pose), pose, now / 20)
        flagged.update(name for name in "abc" if probe.value(f"/{name}", "flagged") == "true")

    probe.every(0.05, step)
    probe.until(lambda: flagged)
    probe.map_where("/a/team_map", shows)
    assert flagged == {"c"}
    nodes[1].terminate()
    assert nodes[1].wait(30) == 0 and (tmp_path / "b.npz").exists()
    assert not (ros_home / "safe_ros").exists()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"robots": ","}, "must name"),
        ({"liars": "d"}, "d is not one"),
        ({"sensors": "map"}, "include scan"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        team_plan(TEAM | mistake)
