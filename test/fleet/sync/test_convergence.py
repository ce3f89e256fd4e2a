"""What holds of the copies of a layer, whatever the radio does to the packets."""

import numpy as np
from helpers import ROOM
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scenes import Patrol, kept, same
from two_rooms import PALLET, SITE, in_room, layers_held, mark, marks, next_door, run

from safe_ros.fleet.layers.layer import WALL
from safe_ros.fleet.layers.source import Route, identity

CHAIN, DIAMOND = np.array([[0, 1], [1, 2]]), np.array([[0, 1], [0, 2], [1, 3], [2, 3]])
topologies, robots = st.sampled_from([None, CHAIN]), st.integers(0, 2)
few = settings(max_examples=max(4, settings().max_examples // 5))


def spoil_radio(team, seed, loss):
    """Packets are lost, repeated, and up to 4 s late."""
    random = np.random.default_rng(seed)
    team.loss, team.delay = loss, int(random.integers(20))

    def repeat(packets, round_):
        return [packet for packet in packets for _ in range(random.integers(1, 3))]

    team.rewrites = dict.fromkeys(range(len(team.robots)), repeat)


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
@example(
    CHAIN,
    11,
    0,
    [
        ("partition", 0, 1),
        ("partition", 1, 3),
        *[("restart", 0, 1)] * 2,
        ("nothing", 0, 1),
        ("restart", 0, 3),
    ],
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


harsher = st.sampled_from(["partition", "restart", "power cut", "reset"])


@few
@given(
    st.sampled_from([None, DIAMOND]),
    st.integers(0, 99),
    st.floats(0, 0.7),
    st.lists(st.tuples(harsher, st.integers(0, 3), st.integers(1, 15)), min_size=2, max_size=8),
)
@example(
    DIAMOND,
    52,
    0.5242318108251691,
    [("reset", 3, 9), ("reset", 3, 15), ("reset", 0, 8), ("power cut", 0, 11)],
)
@example(
    DIAMOND,
    248,
    0.7,
    [
        ("restart", 3, 11),
        ("partition", 2, 5),
        ("reset", 3, 6),
        ("partition", 3, 10),
        ("reset", 0, 5),
        ("reset", 3, 11),
        ("restart", 1, 5),
    ],
)
def test_what_any_robot_has_had_is_kept_until_its_writer_is_reset(links, seed, loss, script):
    team, writers, kept_marks = Patrol([None] * 4, SITE, links=links, seed=seed), {}, set()
    team.run(1)
    for robot in range(4):
        team.save(robot)
    spoil_radio(team, seed, loss)
    for number, (event, robot, rounds) in enumerate(script):
        mark(team, writers.setdefault(number, robot), number)
        team.run(rounds)
        if event == "reset":  # as the node's service does it
            team.robots[robot].reset()
            team.run(1)
            writers = {n: writer for n, writer in writers.items() if writer != robot}
        for other in range(4):
            if other != robot or event != "power cut":
                team.save(other)
                kept_marks.update(marks(team.robots[other]))
        if event == "power cut":
            team.stop(robot, save=False)
            team.resume(robot)
        befall(team, event, robot)
    mend_radio(team)
    team.run(200)
    found = [set(marks(robot)) for robot in team.robots]
    assert found == found[:1] * 4 and kept_marks & writers.keys() <= found[0] <= writers.keys()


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


def test_a_restart_replaces_a_copy_whichever_way_its_successor_comes_first():
    team = Patrol([in_room(ROOM + PALLET), None, None, None], SITE, links=DIAMOND)
    team.run(40)
    for first, last in ((2, 1), (1, 2), (2, 1)):
        team.stop(0, 1, 2, 3)
        team.resume(0, first)
        run(team, [in_room(), None, None, None], 50)
        team.resume(3)
        team.run(25)
        team.resume(last)
        team.run(60)
        assert all(kept(field, PALLET) == 0 for field in team.maps())
        assert max(layers_held(team)) <= 2


def test_a_robot_that_is_up_to_date_takes_no_ended_layer_from_one_that_was_away():
    team = Patrol([in_room(ROOM + PALLET), None, None, None], SITE, links=DIAMOND)
    team.stop(2, 3, save=False)
    team.run(40)
    team.stop(1, 0)
    team.resume(0, 2)
    run(team, [in_room(), None, None, None], 60)
    team.resume(3)
    team.run(60)
    team.stop(0, 3)
    team.resume(1, 3)

    def it_stays_gone():
        assert kept(team.robots[3].map(), PALLET) == 0

    team.run(80, it_stays_gone)
    assert kept(team.robots[3].map()) > 0.95


def test_a_successor_that_has_come_in_part_replaces_nothing_also_after_a_restart():
    team = Patrol([in_room(), None, None], SITE)
    team.stop(2, save=False)
    team.run(40)
    team.stop(0)
    team.resume(2)
    team.run(80)
    team.stop(1)
    team.resume(0)
    team.cut_off = {0}
    team.run(20)
    team.cut_off = set()
    team.rewrites[0] = lambda packets, _: [packet for packet in packets if len(packet) < 500]
    team.run(12)
    assert not all(copy.complete for copy in team.robots[2].links.store)
    team.stop(0, 2)
    team.resume(2)
    team.run(40)
    assert kept(team.robots[2].map()) > 0.95
