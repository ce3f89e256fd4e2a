"""Neighbours that are found by a pattern, and that are listened to only while they share ground."""

from helpers import shows
from probe import drive, robot_arguments

ROOM, ELSEWHERE = [-4.0, -3.0, 6.0, 5.0], [100.0, 100.0, 110.0, 110.0]


def test_a_robot_that_matches_the_pattern_joins_and_one_that_does_not_stays_out(host, spawn, probe):
    team = {"neighbours": ["tb3_*"], "interest.region": ROOM}
    host({"tb3_0": team, "visitor": team})
    probe.until(lambda: probe.value("/visitor", "neighbours") == "/tb3_0")
    spawn(*robot_arguments("tb3_7", team))
    drive(probe, "tb3_7")
    probe.map_where("/tb3_0/team_map", shows)
    probe.until(lambda: probe.value("/tb3_0", "neighbours") == "/tb3_7")
    probe.until(lambda: probe.value("/tb3_7", "neighbours") == "/tb3_0")


def test_a_neighbour_on_other_ground_is_heard_only_by_its_heartbeat(host, probe):
    regions = {"a": ROOM, "b": ROOM, "far": ELSEWHERE}
    host(
        {name: {"neighbours": list(regions), "interest.region": regions[name]} for name in regions}
    )
    drive(probe, "a")
    probe.map_where("/b/team_map", shows)
    count = probe.node.count_subscribers
    probe.until(lambda: (count("/far/estimate"), count("/far/estimate/heartbeat")) == (0, 2))
    probe.until(lambda: (probe.value("/a", "near"), probe.value("/a", "silent")) == ("/b", ""))
