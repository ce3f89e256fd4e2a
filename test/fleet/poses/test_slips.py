"""Poses that slip, and worlds that change while the pose is right."""

import gc

import numpy as np
import pytest
from helpers import OUTLINE, ROOM, tour, value_at
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import Lidar, Patrol, box, config, invented, kept, slam_map, wall_at

from safe_ros.fleet.layers import undo
from safe_ros.fleet.poses import keyframes

SITE = config(interest={"region": (-5, -4, 7, 6)})
SLIP = (0.8, -0.6, 0.15)
PALLET = box(3.05, -0.95, 3.95, -0.15)


def driving(robots, walls=ROOM):
    lidars = [Lidar(tour(90), walls, step=30 * n) for n in range(robots)]
    return Patrol(lidars, config())


def slip(team, rounds, check=None):
    team.lidars[0].error = SLIP
    team.run(rounds, check)
    team.lidars[0].error = (0, 0, 0)


def dropped(robot):
    return robot.status().dropped["wrong pose"]


def told(robot, words):
    return any(words in warning for warning in robot.status().warnings)


def free_outside(field):
    x, y = field.grid.to_metres(np.argwhere(field.values == 0) + field.window[:2] + 0.5).T
    (left, bottom), (right, top) = np.min(OUTLINE, axis=0) - 0.2, np.max(OUTLINE, axis=0) + 0.2
    return np.count_nonzero((x < left) | (x > right) | (y < bottom) | (y > top))


def is_true(field):
    return kept(field) > 0.9 and invented(field) == 0 and not free_outside(field)


@pytest.mark.parametrize("robots", [1, 2, 3])
def test_a_slip_clears_nothing_and_leaves_no_trace(robots):
    team = driving(robots)
    team.run(45)
    before = [kept(field, within=0.25) for field in team.maps()]

    def harmless():
        for field, walls in zip(team.maps(), before, strict=True):
            assert kept(field, within=0.25) >= walls and not free_outside(field)

    slip(team, 12, harmless)
    assert told(team.robots[0], "do not fit") and invented(team.robots[0].map()) > 0.1
    team.run(10)
    assert all(map(is_true, team.maps())) and not team.ever_flagged
    assert [dropped(robot) for robot in team.robots] == [12, 0, 0][:robots]
    assert told(team.robots[0], "dropped 12") and "dropped 12" in team.robots[0].news()[0].text


@pytest.mark.parametrize("start", range(30, 90, 12))
def test_a_short_range_lidar_finds_its_slips_by_the_jump(start):
    team = Patrol([Lidar(tour(60), reach=3.5)])
    team.run(start)
    slip(team, 8)
    team.run(8)
    assert dropped(team.robots[0]) == 8 and invented(team.robots[0].map()) == 0


def test_a_second_sensor_shares_the_fate_of_the_one_that_is_checked():
    team, high = driving(1), Lidar(tour(90), z=1.0)

    def look():
        high.error = team.lidars[0].error
        team.robots[0].observe(high.look()._replace(returns=None), 1)

    team.run(45, look)
    slip(team, 12, look)
    team.run(10, look)
    assert is_true(team.robots[0].map())


@pytest.mark.parametrize(("robots", "parked_rounds"), [(1, 25), (1, 200), (2, 25), (3, 12)])
def test_what_a_wrong_first_pose_drew_is_withdrawn_from_every_map(robots, parked_rounds):
    team = driving(robots)
    team.lidars[0] = Lidar(tour(90)[:1])
    slip(team, parked_rounds)
    assert invented(team.robots[-1].map()) > 0.1
    team.lidars[0] = Lidar(tour(90))
    team.run(90 if robots == 1 else 30)
    assert all(map(is_true, team.maps())) and not team.ever_flagged
    assert dropped(team.robots[0]) == parked_rounds


def test_a_drift_is_taken_back_when_the_localiser_recovers():
    team = driving(3)
    team.run(45)
    for share in np.linspace(0, 1, 14):
        team.lidars[0].error = share * np.array(SLIP) * (1, 1, 0)
        team.run(1)
    assert invented(team.robots[1].map()) > 0.05 and not told(team.robots[0], "do not fit")
    team.lidars[0].error = (0, 0, 0)
    team.run(10)
    assert all(invented(field, beyond=0.45) == 0 for field in team.maps())
    assert 0 < dropped(team.robots[0]) <= 14 and not team.ever_flagged


def test_a_robot_that_goes_on_dropping_scans_flags_itself_and_recovers():
    team = driving(3)
    team.run(45)
    slip(team, 30)
    assert all(map(is_true, team.maps()))
    slip(team, 70, lambda: is_true(team.robots[1].map()) or pytest.fail("a false wall got out"))
    assert team.flagged() == [0] and team.robots[1].status().distrusts == ("/robot_0",)
    assert told(team.robots[0], "left out") and invented(team.robots[0].map()) == 0
    team.run(50)
    assert not team.flagged() and all(map(is_true, team.maps()))


def test_a_liar_that_leaves_while_it_holds_its_scans_back_is_named():
    team = driving(3)
    team.run(45)
    slip(team, 12)
    team.leave(0)
    team.run(25)
    for robot in team.robots[1:]:
        assert robot.status().distrusts == ("/robot_0",) and is_true(robot.map())


def test_a_robot_that_is_flagged_for_held_scans_keeps_what_it_saw_just_before():
    team = Patrol([Lidar(tour(90), step=30 * n) for n in range(3)], SITE)
    team.run(45)
    team.robots[0].observe(wall_at(-1, 60), 1)
    team.run(8)
    slip(team, 40)
    assert team.flagged() == [0]
    assert all(value_at(field, 6.05, 0.05) == 255 for field in team.maps())


@pytest.mark.parametrize("restart", ["join", "resume"])
def test_held_walls_are_not_relayed_and_do_not_outlast_a_restart(restart):
    team = Patrol([Lidar(tour(90)), None, None], SITE, links=np.array([[0, 1], [1, 2]]))
    team.run(45)
    slip(team, 12)
    assert invented(team.robots[1].map()) > 0.1 and is_true(team.robots[2].map())
    team.leave(0)
    getattr(team, restart)(0)
    team.run(10)
    assert all(map(is_true, team.maps()[1:]))


def test_alone_a_lasting_jump_is_believed_at_last_and_is_reported():
    team = driving(1)
    team.run(90)
    slip(team, 85)
    robot = team.robots[0]
    assert told(robot, "both are kept") and not told(robot, "do not fit")
    assert free_outside(robot.map()) and not dropped(robot) and not team.ever_flagged


def test_after_a_loop_closure_scans_go_in_once_the_slam_map_has_caught_up():
    team = driving(1)
    robot = team.robots[0]
    robot.observe(slam_map(ROOM, (-0.9, 0.7, 0)), 1)
    team.lidars[0].error = (-0.9, 0.7, 0)
    team.run(90)
    team.lidars[0].error = (0, 0, 0)
    team.run(15)
    assert told(robot, "do not fit")
    robot.observe(slam_map(ROOM), 1)
    team.run(15)
    assert not told(robot, "do not fit") and not dropped(robot)


def test_a_pallet_and_an_opened_door_are_no_slip():
    door = [((0, -2.03), (0, -0.5)), ((0, -0.5), (0, 0.5))]
    team = Patrol([Lidar([(1.5, -0.5, 0)], ROOM + door), None], SITE)
    team.run(20)
    team.lidars[0].walls = ROOM + door[:1] + PALLET
    team.run(8, lambda: team.robots[0].status().warnings and pytest.fail("a warning"))
    assert all(value_at(field, 3.05, -0.55) == 255 for field in team.maps())
    team.run(15)
    assert all(value_at(field, 0.05, 0.05) == 0 for field in team.maps())


def test_when_most_of_the_view_changes_at_once_nothing_is_lost():
    """A container is lifted off a robot, and a pallet is set down, while it drives slowly on."""
    container, track = box(-1.5, -1.9, 2.5, 0.9), [(n / 50, -0.5, 0) for n in range(150)]
    team = Patrol([Lidar([*track[100::-1], *track], container), None], SITE)
    team.run(100)
    team.lidars[0].walls = ROOM + PALLET
    team.run(5)
    assert told(team.robots[0], "do not fit")

    def has_the_pallet():
        assert all(value_at(field, 3.05, -0.55) == 255 for field in team.maps())

    has_the_pallet()
    team.run(90, has_the_pallet)
    assert not dropped(team.robots[0]) and not team.ever_flagged
    for field in team.maps():
        assert value_at(field, 2.55, -0.55) == 0


def test_what_is_kept_for_taking_back_does_not_grow(monkeypatch):
    monkeypatch.setattr(keyframes, "MAX_KEYFRAMES", 16)
    monkeypatch.setattr(undo, "MAX_TILES", 40)
    gc.collect()
    before = sum(isinstance(each, keyframes.Keyframe) for each in gc.get_objects())
    team = Patrol([Lidar(tour(15))], config(rate=1))
    team.run(30)
    for rounds in (3, 20, 3):
        slip(team, rounds)
        team.run(30)
    gc.collect()
    assert sum(isinstance(each, keyframes.Keyframe) for each in gc.get_objects()) - before < 20
    assert sum(map(len, team.robots[0].mapper.own.of(0).undo._copies.values())) <= 40
    assert dropped(team.robots[0]) == 26 and is_true(team.robots[0].map())


EVENTS = ["slip", "slip again", "recover", "pause", "rush", "reset", "second lidar", "drive"]


@settings(max_examples=6)
@given(
    st.integers(1, 3), st.lists(st.tuples(st.sampled_from(EVENTS), st.integers(1, 9)), max_size=9)
)
def test_after_any_troubles_a_robot_with_a_true_pose_maps_on(robots, events):
    team = Patrol([Lidar(tour(30), step=10 * n) for n in range(robots)], config(rate=1))
    robot, lidar = team.robots[0], team.lidars[0]
    team.run(20)
    for event, rounds in [*events, ("recover", 1)]:
        errors = {"slip": SLIP, "slip again": (-2, 1, -0.3), "recover": (0, 0, 0)}
        lidar.error = errors.get(event, lidar.error)
        team.lidars[0] = None if event in ("pause", "second lidar") else lidar
        if event == "reset":
            robot.reset()
        for _ in range(rounds):
            for _ in range({"rush": 4, "second lidar": 1}.get(event, 0)):
                robot.observe(lidar.look(), int(event == "second lidar"))
            team.run(1)
    team.run(60)
    assert kept(robot.map()) > 0.9 and not told(robot, "do not fit") and team.ever_flagged <= {0}
