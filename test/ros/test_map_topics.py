"""Sharing a namespace with a map server or SLAM."""

import pytest
from helpers import shows, value_at
from nav_msgs.msg import OccupancyGrid
from probe import LATCHED, drive, slam_map

from safe_ros import InputError
from safe_ros.ros import map_topics


def heard_on(probe, topic):
    heard = []
    probe.node.create_subscription(OccupancyGrid, topic, lambda m: heard.append(m), LATCHED)
    return heard


def test_map_is_left_to_another_node_for_good_whoever_came_first(host, probe, capfd, monkeypatch):
    probe.send("/early/map", served := slam_map(0, 40), LATCHED)
    early = heard_on(probe, "/early/map")
    host({"early": {}, "late": {}})
    drive(probe, "early"), drive(probe, "late")
    probe.map_where("/late/map", shows)
    # Without a subscription of its own, a discovery server would not tell it of the next publisher.
    probe.until(lambda: probe.node.count_subscribers("/late/map") == 2)
    server = probe.node.create_publisher(OccupancyGrid, "/late/map", LATCHED)
    server.publish(served)
    log = []
    probe.until(lambda: log.append(capfd.readouterr().err) or "/late/team_map only" in "".join(log))
    probe.until(lambda: probe.node.count_publishers("/late/map") == 1)
    late, start = heard_on(probe, "/late/map"), probe.round("/late")
    probe.until(lambda: late and probe.round("/late") > start + 5)
    probe.map_where("/early/team_map", shows)
    assert [m.data for m in early] == [m.data for m in late] == [served.data]
    assert "".join(log).count("/early/team_map only") == 1

    monkeypatch.setattr(map_topics, "DISCOVERY_SECONDS", 0.2)
    probe.node.destroy_publisher(server)
    probe.until(lambda: probe.node.count_publishers("/late/map") == 0)
    start = probe.round("/late")
    probe.until(lambda: probe.round("/late") > start + 15)
    assert probe.node.count_publishers("/late/map") == 0 and len(late) == 1


def test_a_slam_map_on_map_is_read_as_it_moves_and_never_written(host, probe, monkeypatch):
    monkeypatch.setattr(map_topics, "DISCOVERY_SECONDS", 0.2)
    probe.send("/a/map", slam_map(0, 40), LATCHED)
    host({"a": {"sensors": ["map"], "pose.start": [10.0, 0.0, 0.0]}})
    probe.map_where("/a/team_map", lambda field: value_at(field, 11.52, 1.02) == 255)
    probe.send("/a/map", slam_map(-1, 90), LATCHED)
    field = probe.map_where(
        "/a/team_map", lambda f: (value_at(f, 11.52, 1.02), value_at(f, 10.52, 1.02)) == (0, 255)
    )
    known = field.cropped()
    assert known.grid.corner(known.window) == pytest.approx((9, 0, 0))
    assert known.window.shape == (20, 45) and field.window.shape == (100, 100)
    probe.node.destroy_publisher(probe.publisher(OccupancyGrid, "/a/map"))
    start = probe.round("/a")
    probe.until(lambda: probe.round("/a") > start + 15)
    assert probe.node.count_publishers("/a/map") == 0


def test_a_node_refuses_to_read_its_own_output(host):
    with pytest.raises(InputError, match="/a/team_map is this node's own output"):
        host({"a": {"input": "local_map"}}, "-r", "local_map:=team_map")
