"""A robot's earlier epochs, after lost checkpoints: folding, forgetting and resets."""

import numpy as np
import pytest
from helpers import ROOM, shows, value_at
from scenes import Patrol, box, config, kept, slam_map, wall_at
from two_rooms import PALLET, SITE, in_room, layers_held, mark, marks, next_door, run

from safe_ros import InputError
from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.layers.source import Route
from safe_ros.fleet.sync import packets, store
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.tombstones import Tombstone


def rewriting(change):
    def rewrite(sent, _):
        said = (packets.decode(channel_of(SITE), memoryview(data)) for data in sent)
        return [packets.encode(channel_of(SITE), change(packet)) for packet in said]

    return rewrite


@pytest.mark.parametrize("links", [None, np.array([[0, 1], [1, 2]])], ids=["all", "chain"])
def test_a_robots_earlier_epochs_are_folded_into_one_layer(links):
    team = Patrol([None] * 3, SITE, links=links)

    def none_goes_missing():
        assert marks(team.robots[2])[:number] == list(range(number))

    for number in range(5):
        team.join(0)
        mark(team, 0, number)
        team.run(85, none_goes_missing if number else None)
    assert layers_held(team) == [1, 2, 2]
    assert [marks(robot) for robot in team.robots] == [[0, 1, 2, 3, 4]] * 3


@pytest.mark.parametrize(("rounds", "suspect", "layers"), [(45, 0, 2), (50, 0, 1), (50, 1, 2)])
def test_a_robot_folds_only_once_it_has_had_time_to_be_judged(rounds, suspect, layers):
    team = Patrol([None, in_room()], SITE)
    for number in range(2):
        mark(team, 0, 50 + number)
        team.run(5)
        team.join(0)
    run(team, [in_room(offset=suspect), in_room()], rounds)
    assert layers_held(team)[0] == 1 + layers


def test_a_robot_forgets_its_own_walls_that_two_others_have_seen_through_but_not_single_hits():
    team = Patrol([in_room(ROOM + PALLET), None, None], SITE)
    team.run(25)
    team.robots[0].observe(wall_at(-25, 10), sensor=1)
    run(team, [next_door(), in_room(), in_room()], 120)
    own = team.robots[0].own_map()
    assert kept(own, PALLET) < 0.2 and kept(own) > 0.95 and value_at(own, 1.05, 2.45) == 255


def test_a_folded_pallet_is_still_safe_from_older_floor_and_a_higher_lidar():
    team = Patrol([next_door(), in_room(), in_room()], SITE)
    team.run(15)
    for z in (0.2, 0.1):
        run(team, [in_room(ROOM + PALLET, z=z), None, None], 25)
        team.join(0)
    run(team, [in_room(z=0.2), None, None], 85)
    assert layers_held(team)[0] == 3 and all(kept(field, PALLET) > 0.8 for field in team.maps())


@pytest.mark.parametrize("confirmed_again", [False, True])
def test_a_later_verdict_does_not_take_back_a_confirmed_history(confirmed_again):
    team = Patrol([in_room() for _ in range(3)], SITE)
    for number in range(2):
        mark(team, 0, 50 + number)
        team.run(45)
        team.join(0)
    run(team, [in_room() if confirmed_again else None, in_room(), in_room()], 110)
    assert layers_held(team)[1] == (3 if confirmed_again else 4)
    run(team, [in_room(offset=1.0), in_room(), in_room()], 50)
    assert team.flagged() == [0] and marks(team.robots[1]) == [50, 51]


def test_one_neighbour_cannot_have_a_robot_withdraw_its_own_past():
    team = Patrol([None] * 3, SITE)
    mark(team, 0, 0)
    team.run(10)
    (layer,) = (copy.id for copy in team.robots[1].links.store)
    team.rewrites[1] = rewriting(lambda packet: packet._replace(tombstones=[Tombstone(layer)]))
    team.join(0)
    team.run(40)
    assert [marks(robot) for robot in team.robots] == [[0]] * 3


def test_a_forged_copy_of_a_robots_past_does_not_replace_the_true_one():
    team = Patrol([None] * 3, SITE)
    for number in range(2):
        mark(team, 0, number)
        team.run(10)
        team.join(0)

    def blank_and_newer(delivery):
        tiles = [tile._replace(packed=pack(bytes(1024))) for tile in delivery.tiles]
        return delivery._replace(offer=delivery.offer._replace(revision=999), tiles=tiles)

    team.rewrites[2] = rewriting(
        lambda p: p._replace(deliveries=[*map(blank_and_newer, p.deliveries)])
    )
    team.cut_off = {1}
    team.run(60)
    team.cut_off = set()
    team.run(60)
    assert marks(team.robots[0]) == [] and marks(team.robots[1]) == [0, 1]


@pytest.mark.parametrize("align", ["none", "refine"])
def test_a_robot_that_restarts_too_often_to_fold_loses_no_wall_in_silence(monkeypatch, align):
    monkeypatch.setattr(store, "MAX_LAYERS", 4)
    team = Patrol([None] * 2, config(interest=vars(SITE.interest), align=align))
    for number in range(9):
        team.join(0)
        mark(team, 0, number)
        team.run(3)
    warned = "the smallest was dropped" in " ".join(team.robots[1].status().warnings)
    assert layers_held(team)[1] == 4
    assert warned if align != "none" else marks(team.robots[1]) == list(range(9)) and not warned


def test_the_layer_that_is_dropped_for_lack_of_room_is_the_smallest(monkeypatch):
    monkeypatch.setattr(store, "MAX_LAYERS", 4)
    team = Patrol([None] * 2, config(interest=vars(SITE.interest), align="refine"))
    team.robots[0].observe(slam_map(ROOM))
    team.run(3)
    (largest,) = team.robots[1].links.store
    for number in range(8):
        team.join(0)
        mark(team, 0, number)
        team.run(3)
    assert largest.id in [copy.id for copy in team.robots[1].links.store]


@pytest.mark.parametrize("its_seer", [Patrol.join, Patrol.leave], ids=["starts afresh", "is off"])
def test_a_pallet_that_has_gone_stays_gone_when_those_who_saw_that_start_afresh(its_seer):
    team = Patrol([in_room(ROOM + PALLET) for _ in range(4)], SITE)
    team.run(20)
    its_seer(team, 3)
    run(team, [next_door(), in_room(), in_room(), next_door()], 110)
    team.join(1), team.join(2)
    run(team, [next_door()] * 4, 40)
    assert all(kept(field, PALLET) == 0 and kept(field) > 0.95 for field in team.maps()[:3])


def test_a_wall_is_not_forgotten_on_readings_that_a_verdict_then_takes_back():
    team = Patrol([next_door(), in_room(ROOM + PALLET), None, None], SITE)
    team.run(15)
    team.join(1)
    run(team, [in_room(), None, None, None], 1)
    team.lidars[0].walls = box(-9, -9, 9, 9)  # it sees through everything, and nobody confirms it
    team.run(80)
    (earlier,) = (layer for layer in team.robots[0].links.store if layer.route == Route.EARLIER)
    (intact,) = (layer for layer in team.robots[2].links.store if layer.route == Route.EARLIER)
    assert np.array_equal(earlier.labels(list(intact.keys)), intact.labels(list(intact.keys)))


def test_a_reset_withdraws_every_epoch_also_from_a_robot_that_was_away():
    team = Patrol([None, in_room(), None], SITE)
    for number in range(3):
        team.join(0)
        mark(team, 0, number)
        team.run(25)
    team.stop(2)
    team.robots[0].reset()
    mark(team, 0, 70)
    team.run(5)
    team.stop(0)
    team.resume(0, 2)
    team.run(40)
    assert [marks(robot) for robot in team.robots] == [[70]] * 3
    assert layers_held(team) == [1, 1, 2] and all(kept(field) > 0.95 for field in team.maps())


@pytest.mark.parametrize("restarts", [0, 2])
def test_a_reset_also_withdraws_what_the_robot_had_not_yet_got_back(restarts):
    team = Patrol([None] * 2, SITE)
    mark(team, 0, 0)
    team.run(5)
    team.join(0)
    team.robots[0].reset()
    for _ in range(restarts):
        team.cut_off = {1}
        team.run(60)
        team.stop(0)
        team.resume(0)
    team.cut_off = set()
    team.run(60)
    assert [marks(robot) for robot in team.robots] == [[], []]

    mark(team, 0, 1)  # and what it loses in a later power cut is not taken for reset work
    team.run(3)
    team.stop(0)
    for number in (2, 3):
        team.resume(0)
        mark(team, 0, number)
        team.run(25)
    assert marks(team.robots[0]) == [1, 2, 3]


@pytest.mark.parametrize("mapped_before", [False, True])
def test_work_since_a_reset_is_recovered_after_a_power_cut(mapped_before):
    team = Patrol([None] * 2, SITE)
    if mapped_before:
        mark(team, 0, 1)
    team.run(10)
    team.robots[0].reset()
    team.run(1)
    team.save(0)
    mark(team, 0, 5)
    team.run(10)
    team.stop(0, save=False)
    team.resume(0)
    team.run(60)
    assert [marks(robot) for robot in team.robots] == [[5], [5]]


def test_a_reset_lasts_even_if_it_is_saved_before_the_map_has_been_redrawn():
    team = Patrol([in_room()], SITE)
    team.run(10)
    team.robots[0].reset()
    team.stop(0)
    team.resume(0)
    run(team, [None], 5)
    assert kept(team.robots[0].map()) == 0


def test_a_map_that_is_all_withdrawn_is_published_blank_and_can_be_drawn_again():
    team = Patrol([None])
    robot = team.robots[0]
    robot.observe(slam_map(ROOM))
    team.run(1)
    window, revision = robot.map().window, robot.revision
    robot.observe(slam_map(ROOM + PALLET))
    robot.reset(gone=[0])
    team.run(1)
    assert robot.revision != revision and robot.map().window == window
    assert np.isnan(robot.map().values).all()
    robot.observe(slam_map(ROOM))
    team.run(1)
    assert shows(robot.map())


def test_the_papers_estimators_refuse_a_reset_and_keep_no_earlier_epoch():
    team = Patrol([in_room(), in_room()], config("safe"))
    for _ in range(3):
        team.join(0)
        team.run(20)
    assert layers_held(team) == [1, 1]
    with pytest.raises(InputError, match="whose readings"):
        team.robots[0].reset()
