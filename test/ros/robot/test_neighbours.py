"""Neighbours that are found by a pattern, and that are listened to only while they share ground."""

import functools
import time

import helpers
import numpy as np
import pytest
from helpers import shows
from probe import drive, robot_arguments

ROOM, ELSEWHERE = [-4.0, -3.0, 6.0, 5.0], [100.0, 100.0, 110.0, 110.0]
PITCH = 12.0  # metres between rooms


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


@pytest.mark.slow
def test_a_seventeenth_robot_joins_a_row_of_sixteen_and_each_gets_its_interest_set(spawn, probe):
    def start(number, first, last, **more):
        region = [PITCH * first - 4.0, -3.0, PITCH * last + 6.0, 5.0]
        settings = {"neighbours": ["tb3_*"], "interest.region": region, "rate": 5.0, **more}
        spawn(*robot_arguments(f"tb3_{number}", settings | {"deadline": 2.0, "map_period": 1.0}))
        shifts = ((PITCH * room, 0) for room in range(first, last + 1))
        walls = [(np.add(a, by), np.add(b, by)) for by in shifts for a, b in helpers.ROOM]
        return functools.partial(
            probe.map_where, f"/tb3_{number}/team_map", lambda field: shows(field, walls), 180
        )

    whole_maps = []
    for n in range(16):
        place = {"pose.start": [PITCH * n, 0.0, 0.0]}
        whole_maps.append(start(n, max(n - 1, 0), min(n + 1, 15), **place))
        drive(probe, f"tb3_{n}", period=0.3)
    for wait in whole_maps:
        wait()
    began, wait = time.monotonic(), start(16, 3, 12)
    probe.until(lambda: all("/tb3_16" in probe.value(f"/tb3_{n}", "neighbours") for n in range(16)))
    joined = time.monotonic() - began
    wait()
    print(f"heard by all after {joined:.1f} s; mapped after {time.monotonic() - began:.1f} s")
