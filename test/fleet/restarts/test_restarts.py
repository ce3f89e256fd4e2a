"""Weekends, power cuts and repairs."""

import time

import numpy as np
import pytest
from helpers import ROOM, shows
from scenes import Patrol, config, invented, kept, wall_at
from two_rooms import PALLET, SITE, in_room, layers_held, mark, marks, next_door, run


@pytest.mark.parametrize(
    ("off", "calendar"),
    [((), 0), ((0,), 0), ((1, 2), 0), ((0, 1, 2), 0), ((0, 1, 2), 4e9)],
    ids=["all run on", "its seer is off", "the others are", "all, in 1970", "all, in 2096"],
)
def test_floor_from_before_a_long_pause_does_not_erase_a_pallet(monkeypatch, off, calendar):
    team = Patrol([in_room() for _ in range(3)], SITE)
    team.run(15)
    run(team, [next_door()] * 3, 25)
    run(team, [in_room(ROOM + PALLET), next_door(), next_door()], 25)
    run(team, [next_door()] * 3, 20)
    team.stop(*off)
    team.wait(hours=400)
    monkeypatch.setattr(time, "time", lambda: calendar)
    team.resume(*off)
    for robot in team.robots:  # so that the pallet's tile is sent again
        robot.observe(wall_at(-20, 20))
    team.run(30)
    assert all(kept(field, PALLET) > 0.8 for field in team.maps())
    run(team, [in_room() for _ in range(3)], 40)
    assert all(kept(field, PALLET) == 0 for field in team.maps())


def test_a_pallet_that_came_while_the_others_were_off_is_kept():
    team = Patrol([in_room() for _ in range(3)], SITE)
    team.run(15)
    team.stop(0)
    team.run(60)
    team.stop(1, 2)
    team.resume(0)
    run(team, [in_room(ROOM + PALLET), None, None], 25)
    team.stop(0)
    team.resume(0, 1, 2)
    run(team, [next_door()] * 3, 30)
    assert all(kept(field, PALLET) > 0.8 for field in team.maps())


@pytest.mark.parametrize("stopped", [(2,), (0, 1, 2)])
def test_a_flagged_robot_that_is_mended_while_off_loses_its_lies_and_nothing_else(stopped):
    team = Patrol([in_room() for _ in range(3)], SITE)
    mark(team, 2, 50)
    team.run(45)
    team.lidars[2].offset = 1.0
    team.run(45)
    team.stop(*stopped)
    team.resume(*stopped)
    team.lidars = [None] * 3
    team.run(1)
    assert team.robots[2].status().flagged and team.robots[0].status().distrusts == ("/robot_2",)
    team.lidars = [in_room() for _ in range(3)]

    def no_lies():
        assert all(invented(f, [*ROOM, ((11, 0), (11.1, 0))]) == 0 for f in team.maps())
        assert [marks(robot) for robot in team.robots] == [[50]] * 3

    team.run(130, no_lies)
    assert not team.flagged() and shows(
        team.robots[2].own_map().on(team.robots[0].own_map().window)
    )


def test_a_liar_that_never_learns_of_its_lie_is_trusted_again_without_it():
    team = Patrol([in_room() for _ in range(3)], SITE, links=np.array([[0, 1], [0, 2]]))
    team.run(30)
    team.lidars[2].offset = 1.0
    team.run(45)
    assert team.robots[0].status().distrusts
    team.run(75)  # until it has stopped holding its scans back
    assert not team.robots[2].status().flagged
    team.lidars[2].offset = 0
    team.run(130)
    assert not team.robots[0].status().distrusts and invented(team.robots[2].own_map()) > 0.2
    assert shows(team.robots[0].map())


@pytest.mark.parametrize("admits", [True, False])
def test_a_repair_takes_nothing_from_a_robot_that_was_off_while_the_liar_was_still_right(admits):
    links = None if admits else np.array([[0, 1], [0, 2], [0, 3], [1, 3]])
    team = Patrol([in_room() for _ in range(4)], SITE, links=links)
    team.run(30)
    team.stop(0)
    run(team, [None, next_door(), in_room(ROOM + PALLET), next_door()], 25)
    run(team, [next_door() for _ in range(4)], 50)
    team.lidars[2].offset = 1.0
    team.run(30)
    team.resume(0)
    team.run(30)
    assert team.robots[0].status().distrusts
    team.lidars[2].offset = 0
    team.run(130)
    assert not team.robots[0].status().distrusts and kept(team.robots[0].map(), PALLET) > 0.8


def test_at_the_slowest_rate_a_mended_robot_is_trusted_again():
    team = Patrol([in_room(), in_room(), in_room(offset=1.0)], config(rate=0.1))
    team.run(30)
    assert team.flagged() == [2]
    team.lidars[2].offset = 0
    team.run(50)
    assert not team.flagged() and all(shows(field) for field in team.maps())


@pytest.mark.parametrize("runs_alone_first", [False, True])
def test_what_was_mapped_after_the_last_checkpoint_comes_back(runs_alone_first):
    team = Patrol([in_room(), None], SITE)
    team.run(10)
    team.save(0)
    run(team, [in_room(ROOM + PALLET), None], 25)
    team.stop(0, save=False)
    if runs_alone_first:
        team.leave(1)
        team.resume(0)
        run(team, [next_door(), None], 60)
        team.stop(0)
        team.absent.remove(1)
    team.resume(0)
    team.park()

    def neighbour_keeps_it():
        assert kept(team.robots[1].map(), PALLET) > 0.8

    team.run(40, neighbour_keeps_it)
    assert kept(team.robots[0].map(), PALLET) > 0.8


def test_lost_work_comes_back_from_a_robot_that_has_it_only_at_second_hand():
    team = Patrol([None] * 3, SITE)
    team.leave(2)
    for number in range(2):
        team.save(0)
        mark(team, 0, number)
        team.run(5)
    team.stop(0, save=False)
    team.join(2)
    team.run(30)
    team.leave(1)
    team.resume(0)
    team.run(40)
    assert marks(team.robots[0]) == marks(team.robots[2]) == [0, 1]


def test_restarts_with_a_checkpoint_add_no_layer_even_for_a_neighbour_that_misses_some():
    team = Patrol([None] * 3, SITE)
    for number in range(4):
        mark(team, 0, number)
        team.cut_off = {2} if number in (1, 2) else set()
        team.run(25)
        team.stop(0)
        team.resume(0)
    team.run(25)
    assert layers_held(team) == [0, 1, 1] and marks(team.robots[2]) == [0, 1, 2, 3]


def test_a_robot_that_is_stopped_before_its_first_round_keeps_its_checkpoint():
    team = Patrol([in_room()], SITE)
    team.run(10)
    team.stop(0)
    saved = team.checkpoints[0]
    team.resume(0)
    team.stop(0)
    assert team.checkpoints[0] == saved
