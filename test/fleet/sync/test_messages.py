"""The two exchanges, fed with bytes: bad ones, late ones and none at all."""

import numpy as np
import pytest
from forgeries import CHANNELS, WINDOW, forgeries, message
from hypothesis import given
from hypothesis import strategies as st
from scenes import config

from safe_ros import Weights
from safe_ros.field.cameras.lockstep import TICKS_PER_DEADLINE, Lockstep
from safe_ros.field.cameras.mapper import new_mapper
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import MAX_PACKETS
from safe_ros.wire import HEADER_BYTES, SNAPSHOT, TILES

UNSEEN = np.full(WINDOW.size, np.nan, np.float32)
both = pytest.mark.parametrize("kind", [SNAPSHOT, TILES], ids=["lockstep", "gossip"])


def listener(kind, send=lambda data: None, neighbours=1):
    if kind == TILES:
        return Robot("a", ["b"], config(interest={"region": (0, -3.2, 3.2, 0)}), boot=0)
    footprints = [Footprint(WINDOW, WINDOW)]
    place = Place(np.array([0]), np.zeros(neighbours, int), neighbours + 1)
    mapper = new_mapper("safe_plus", Weights(b=0.3), footprints, place)
    return Lockstep(mapper, CHANNELS[kind], footprints * neighbours, 10**6, 12, send)


def deliver(exchange, *messages):
    """Hear them, take a round if that is possible, and return the estimate."""
    for data in messages:
        exchange.hear(0, memoryview(data))
    if isinstance(exchange, Robot):
        exchange.step(0.2)
        return exchange.map().values
    exchange.measure(UNSEEN)
    return exchange.mapper.estimates()[0]


def state(exchange):
    return exchange.status() if isinstance(exchange, Robot) else exchange


def wall(kind):
    """What `message` says. A real robot's map has no shades."""
    return 255 if kind == TILES else 200


@both
def test_a_sound_message_is_taken_in(kind):
    exchange = listener(kind)
    assert (deliver(exchange, message(kind, 0)) == wall(kind)).all() and not state(exchange).dropped


@both
def test_each_unsound_message_is_counted_and_enters_no_estimate(kind):
    for reason, data in forgeries(kind, 0):
        exchange = listener(kind)
        assert np.isnan(deliver(exchange, data)).all(), reason
        assert state(exchange).dropped == {reason: 1} and state(exchange).round <= 1


@both
def test_duplicates_and_stragglers_are_dropped(kind):
    exchange = listener(kind)
    deliver(exchange, message(kind, 0))
    estimate = deliver(
        exchange, message(kind, 1), *(message(kind, n, x=0, evidence=0) for n in (1, 0))
    )
    assert (estimate == wall(kind)).all() and state(exchange).dropped == {"old or repeated": 2}


def test_a_distant_round_is_believed_only_when_the_next_confirms_it():
    exchange = listener(SNAPSHOT)
    deliver(exchange, *(message(SNAPSHOT, round_) for round_ in (900, 900, 5000)))
    assert exchange.round <= 1
    deliver(exchange, message(SNAPSHOT, 5001))
    assert exchange.round == 5002


def test_one_wild_packet_number_silences_a_link_only_for_a_deadline():
    robot = listener(TILES)
    deliver(robot, message(TILES, 2**32 - 1))
    for number in range(300, 312):
        estimate = deliver(robot, message(TILES, number, x=0))
    assert (estimate < 255).all() and robot.status().dropped == {"old or repeated": 10}


def test_a_flood_is_cut_off_before_it_is_decoded():
    exchange = listener(TILES)
    deliver(exchange, *[b"junk"] * (MAX_PACKETS + 50))
    assert state(exchange).dropped["flood"] == 50


@both
@given(
    st.lists(
        st.tuples(st.integers(0, 110) | st.integers(0, 9900), st.binary(max_size=5)), max_size=3
    ),
    st.integers(0, 9),
)
def test_no_mutation_crashes_a_robot_or_poisons_its_map(kind, edits, round_):
    data = bytearray(message(kind, 0))
    for at, junk in edits:
        at %= len(data)
        data[at : at + len(junk)] = junk
    exchange = listener(kind)
    deliver(exchange, bytes(data), message(kind, round_))
    estimate = deliver(exchange, bytes(data))
    assert estimate.shape == WINDOW.shape and not (np.abs(estimate) > 1e7).any()


def test_lockstep_waits_one_deadline_for_a_silent_neighbour_and_then_no_more():
    exchange = listener(SNAPSHOT)
    deliver(exchange, message(SNAPSHOT, 0))
    deliver(exchange)
    for _ in range(TICKS_PER_DEADLINE + 1):
        assert exchange.round == 1
        exchange.tick()
    for _ in range(5):
        deliver(exchange)
    assert (exchange.round, exchange.silent) == (7, [True])
    deliver(exchange, message(SNAPSHOT, 7))
    deliver(exchange)
    assert (exchange.round, exchange.silent) == (8, [False])


def test_lockstep_waits_for_a_neighbour_that_is_only_slow_but_not_for_ever():
    sent = []
    exchange = listener(SNAPSHOT, sent.append)
    deliver(exchange, message(SNAPSHOT, 0))
    for tick in range(4 * TICKS_PER_DEADLINE + 1):
        deliver(exchange, message(SNAPSHOT, 0))
        assert exchange.round == 1, tick
        exchange.tick()
    assert exchange.round == 2 and sent.count(sent[1]) > 5


def test_after_a_leap_a_neighbour_left_behind_gets_a_deadline_and_not_the_join_timeout():
    exchange = listener(SNAPSHOT, neighbours=2)
    deliver(exchange, message(SNAPSHOT, 300), message(SNAPSHOT, 301))
    exchange.hear(1, memoryview(message(SNAPSHOT, 0)))
    for _ in range(TICKS_PER_DEADLINE + 1):
        assert exchange.round == 301
        exchange.tick()
    assert (exchange.round, exchange.silent) == (302, [False, True])


def run_ahead(exchange, neighbours, start):
    for round_ in (start, start + 1):
        for neighbour in neighbours:
            exchange.hear(neighbour, memoryview(message(SNAPSHOT, round_)))


@pytest.mark.parametrize(("neighbours", "needed"), [(3, 2), (5, 3), (8, 3)])
def test_it_takes_three_neighbours_or_half_to_move_the_round(neighbours, needed):
    exchange = listener(SNAPSHOT, neighbours=neighbours)
    run_ahead(exchange, range(needed - 1), 9000)
    assert exchange.round == 0
    run_ahead(exchange, [needed - 1], 300)
    assert exchange.round == 301  # as far as they all have come


def test_a_lone_neighbour_that_is_far_ahead_gets_a_deadline_and_not_the_join_timeout():
    exchange = listener(SNAPSHOT, neighbours=3)
    run_ahead(exchange, [0], 300)
    for index in (1, 2):
        exchange.hear(index, memoryview(message(SNAPSHOT, 0)))
    exchange.measure(UNSEEN)
    for _ in range(TICKS_PER_DEADLINE + 1):
        exchange.tick()
    assert (exchange.round, exchange.silent) == (1, [True, False, False])


def test_a_neighbour_cannot_speak_for_more_than_its_window():
    exchange, data = listener(SNAPSHOT), bytearray(message(SNAPSHOT, 0))
    data[HEADER_BYTES + 4] = 1  # the top of its interest
    assert np.isnan(deliver(exchange, bytes(data))).all()
    assert exchange.dropped == {"impossible region": 1}


def test_a_neighbour_of_another_release_is_named_until_it_is_upgraded():
    robot, data = listener(TILES), message(TILES, 0)
    assert np.isnan(deliver(robot, data[:4] + b"\x02" + data[5:])).all()
    assert [warning[:22] for warning in robot.status().warnings] == ["b runs another release"]
    assert (deliver(robot, data) == 255).all() and not robot.status().warnings
