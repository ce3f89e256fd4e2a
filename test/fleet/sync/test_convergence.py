"""What holds of the copies of a layer, whatever the radio does to the packets."""

import numpy as np
from helpers import ROOM
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scenes import Patrol, kept, same
from two_rooms import PALLET, SITE, in_room, mark, marks, next_door, run

from safe_ros.fleet.layers.layer import WALL
from safe_ros.fleet.layers.source import Route, identity

CHAIN = np.array([[0, 1], [1, 2]])
topologies, robots = st.sampled_from([None, CHAIN]), st.integers(0, 2)
few = settings(max_examples=max(4, settings().max_examples // 5))


def spoil_radio(team, seed, loss):
    """Packets are lost, repeated, and up to 4 s late."""
    random = np.random.default_rng(seed)
    team.loss, team.delay = loss, int(random.integers(20))

    def repeat(packets, round_):
        return [packet for packet in packets for _ in range(random.integers(1, 3))]

    team.rewrites = dict.fromkeys(range(3), repeat)


def mend_radio(team):
    team.loss, team.delay, team.rewrites, team.cut_off = 0, 0, {}, set()


def befall(team, event, robot):
    if event == "partition":
        team.cut_off ^= {robot}
    elif event == "restart":
        team.stop(robot)
        team.resume(robot)


events = st.tuples(st.sampled_from(["nothing", "partition", "restart"]), robots, st.integers(1, 15))


@few
@given(topologies, st.integers(0, 99), st.floats(0, 0.9), st.lists(events, min_size=1, max_size=6))
@example(
    None, 59, 0.28125, [("restart", *when) for when in ((0, 1), (1, 7), (0, 4), (2, 2), (2, 3))]
)
def test_replicas_converge_under_any_loss_and_order(links, seed, loss, script):
    team = Patrol([None] * 3, SITE, links=links, seed=seed)
    spoil_radio(team, seed, loss)
    for number, (event, robot, rounds) in enumerate(script):
        mark(team, robot, number)
        team.run(rounds)
        befall(team, event, robot)
    mend_radio(team)
    team.run(150)
    assert [marks(robot) for robot in team.robots] == [list(range(len(script)))] * 3
    written = {s.id: s.layer for robot in team.robots for s in robot.mapper.own.sources()}
    for copy in (copy for robot in team.robots for copy in robot.links.store):
        keys = list(written[copy.id].keys)  # so no ended layer is left, either
        assert np.array_equal(copy.labels(keys) & WALL, written[copy.id].labels(keys) & WALL)
    assert all(same(field.cropped(), team.maps()[0].cropped()) for field in team.maps())


@few
@given(topologies, st.integers(0, 99), st.floats(0, 0.9), st.lists(events, max_size=4))
def test_no_old_floor_clears_a_newer_wall_however_late_it_comes(links, seed, loss, script):
    team = Patrol([in_room(), None, in_room()], SITE, links=links, seed=seed)
    team.cut_off = {1}
    spoil_radio(team, seed, loss)
    team.run(25)
    run(team, [None] * 3, 10)
    run(team, [None, in_room(ROOM + PALLET), None], 20)
    team.park()

    def it_stands():
        assert kept(team.robots[1].map(), PALLET) > 0.9

    for event, robot, rounds in script:
        befall(team, event, robot)
        team.run(4)  # a resumed map takes a few rounds to be fused
        team.run(rounds, it_stands)
    mend_radio(team)
    team.run(120, it_stands)
    assert all(kept(field, PALLET) > 0.9 for field in team.maps())


def test_a_cleared_wall_is_masked_and_passed_on_with_its_writers_bytes_unchanged():
    team = Patrol([in_room(ROOM + PALLET), None, None, None], SITE)
    team.leave(3)
    team.run(25)
    run(team, [None] * 4, 30)

    def held_by(robot):
        store = team.robots[robot].links.store
        return next(copy for copy in store if copy.id.origin == identity("/robot_0"))

    as_written = {key: tile.packed for key, tile in held_by(1).log.tiles.items()}
    team.leave(0)
    run(team, [None, in_room(), in_room(), None], 130)
    team.join(3)
    run(team, [None] * 4, 60)
    assert held_by(3).route == Route.RELAYED
    assert {key: tile.packed for key, tile in held_by(1).log.tiles.items()} == as_written
    assert held_by(3).log.tiles.keys() == as_written.keys()
    team.join(1), team.join(2)  # nobody is left who has seen through the pallet
    for robot in (1, 2):
        team.robots[robot].reset()
    run(team, [None, next_door(), next_door(), None], 60)
    assert all(kept(field, PALLET) == 0 and kept(field) > 0.95 for field in team.maps()[1:])


def test_a_reset_reaches_a_listener_that_is_not_listened_to_and_missed_it():
    team = Patrol([None] * 2, SITE)
    team.rewrites[1] = lambda packets, round_: []
    mark(team, 0, 0)
    team.run(20)
    assert marks(team.robots[1]) == [0]
    team.cut_off = {1}
    team.robots[0].reset()
    mark(team, 0, 1)
    team.run(20)
    team.cut_off = set()
    team.run(100)
    assert marks(team.robots[1]) == [1]
