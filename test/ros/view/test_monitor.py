"""The monitor's process, with one real robot and three that the probe plays."""

import array
import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, PointStamped
from helpers import scan_at, shows, value_at
from nav_msgs.msg import OccupancyGrid
from probe import LATCHED, robot_arguments, send_scan, stamped
from watching import picture, places, texts

from safe_ros.ros.view import team_probe

ACCUSER = {"neighbours": "/liar", "distrusts": "/liar"}
PLAYED = {
    "east": ACCUSER | {"position": "1 1", "heading": "0", "frame": f"9 0 {math.pi / 2}"},
    "lost": ACCUSER | {"position": "0 0", "frame": ""},
    "liar": {"position": "-2 -1", "neighbours": "/east"},
}


def square(value):
    """Two metres across, at the origin of its robot's frame."""
    message = stamped(OccupancyGrid(data=array.array("b", [value] * 400)), 0, "map")
    message.info.resolution, message.info.width, message.info.height = 0.1, 20, 20
    return message


def play(probe):
    for name, values in PLAYED.items():
        pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
        status = DiagnosticStatus(name=f"safe_ros: /{name}", hardware_id=f"/{name}", values=pairs)
        probe.send("/diagnostics", DiagnosticArray(status=[status]), 10)
    for yaw, pose in enumerate([(-2.0, 3.0), (0.0, -1.0)]):
        send_scan(probe, "real", scan_at(*pose, yaw), (*pose, yaw), time.time())


def click(probe, x, y):
    probe.until(probe.publisher(PointStamped, "/clicked_point", 1).get_subscription_count)
    probe.send("/clicked_point", stamped(PointStamped(point=Point(x=x, y=y)), 0, "map"))


def test_a_team_is_shown_in_one_frame_chosen_by_clicks_and_missed_when_killed(
    spawn, probe, monkeypatch
):
    probe.send("/map", square(7), LATCHED)  # a map server's
    for name, value in (("east", 0), ("lost", 100), ("liar", 100)):
        probe.send(f"/{name}/field", square(value), LATCHED)
        probe.send(f"/{name}/disputed", square(100), LATCHED)
    monitor = spawn("monitor", "--ros-args", "-p", "period:=0.2")
    real = spawn(*robot_arguments("real"))
    probe.every(0.1, lambda: play(probe))

    names = {"real", "east", "liar: flagged", "lost: not yet placed"}
    probe.until(lambda: set(texts(picture(probe), "names")) == names)
    assert 8 + 1j in places(picture(probe), "robots")
    assert places(picture(probe), "flagged") == [-2 - 1j]
    probe.map_where("/team_map", lambda team: shows(team, recall=0.6) and value_at(team, 8, 1) == 0)
    probe.map_where("/disputed", lambda at: value_at(at, 8, 1) == 255 != value_at(at, 1, 1))

    real.kill()
    click(probe, -1.8, -0.9)
    probe.until(lambda: "Distrusted by: east, lost" in texts(picture(probe), "chosen"))
    own = probe.map_where("/chosen_map", lambda own: own.window.shape == (20, 20))
    assert (own.values > 250).all()
    click(probe, 8.2, 1.0)
    probe.map_where("/chosen_map", lambda own: value_at(own, 8, 1) == 0)
    probe.until(lambda: "east: trusted" in texts(picture(probe), "chosen"))
    assert "liar: flagged" not in texts(picture(probe), "chosen")

    def label():
        return next(name for name in texts(picture(probe), "names") if name.startswith("real"))

    probe.until(lambda: label().startswith("real: silent"))
    assert int(label().split()[2]) <= 10
    assert places(picture(probe), "robots") == [8 + 1j] and places(picture(probe), "silent")
    assert "3 of 4 robots heard, 1 flagged, 1 silent" in texts(picture(probe), "status")[0]
    assert probe.node.count_publishers("/map") == 1 and "/team_map" in monitor.log.read_text()

    monkeypatch.setattr(team_probe, "SETTLED_SECONDS", 0.5)
    with team_probe.probe_team() as team:
        viewport = team.viewport()
        assert team.finds_a_monitor()
        team.choose("liar")
    assert np.ptp([viewport.pixels(x).real for x in (-3, 9)]) == pytest.approx(600, abs=90)
    probe.until(lambda: "liar: flagged" in texts(picture(probe), "chosen"))
