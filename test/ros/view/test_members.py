import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from watching import members_of

from safe_ros.ros.view.members import MemberTable, Report

ALL = {"neighbours": "/a /b /c"}


@pytest.mark.parametrize(("period", "limit"), [(0.2, 4), (1, 4), (5, 8), (30, 48)])
def test_a_robot_is_silent_once_it_is_late_by_its_own_habit(period, limit):
    table = MemberTable()
    times = [n * period for n in range(4)] + [1000, 1000 + period]  # with one long outage
    for now in times:
        table.note("/a", Report.parse({}), now)
    assert not table.silent(now + limit - 0.1) and table.silent(now + limit + 0.1) == {"/a"}


@pytest.mark.parametrize(
    ("known", "times"), [(0, [0, 5, 10, 15, 15.1, 15.2, 15.3]), (5, [15, 15.3])]
)
def test_a_burst_of_late_reports_does_not_make_a_robot_silent_before_its_next(known, times):
    table = MemberTable(interval=known)
    for now in times:
        table.note("/a", Report.parse({}), now)
    assert not table.silent(22) and table.silent(24)


def test_neighbours_flag_a_robot_that_will_not_own_up_and_silence_changes_nothing():
    accuser = ALL | {"distrusts": "/c"}
    team = {"/a": accuser, "/b": accuser, "/c": ALL | {"distrusts": "/a /b"}}
    for silent in ((), ["/b"], ["/c"]):
        assert [m.flagged for m in members_of(team, silent).values()] == [False, False, True]


def test_robots_are_placed_by_their_frames_and_only_the_largest_group_is():
    own = {"position": "1 0", "heading": "0.5"}
    members = members_of(
        {
            "/a": own | {"frame": "0 0 0", "frame of": "/a"},
            "/b": own | {"frame": f"10 0 {math.pi / 2}", "frame of": "/c"},
            "/c": own | {"frame": "0 0 0", "frame of": "/c"},
            "/d": own | {"frame": ""},
        }
    )
    assert [m.position for m in members.values()] == [None, pytest.approx(10 + 1j), 1, None]
    assert members["/b"].heading == 0.5 + math.pi / 2 and members["/b"].track == [10 + 1j]
    assert members_of({"/released": own})["/released"].position == 1


def test_a_neighbour_that_never_speaks_is_listed():
    table = MemberTable(["/robot_10", "/robot_9"])
    table.note("/a", Report.parse({"neighbours": "/a /typo"}), 0)
    assert table.never_heard() == ["/typo", "/robot_9", "/robot_10"]


@given(st.sampled_from(["nan", "nan 1", "inf 0 0", "1e99 0", "1,5 2", "x", "1 2 3 4", ""]))
def test_a_damaged_value_costs_no_other(text):
    keys = "round", "position", "heading", "frame"
    report = Report.parse(dict.fromkeys(keys, text) | {"flagged": "true"})
    assert report.flagged and (report.position, report.heading, report.frame) == (None,) * 3
