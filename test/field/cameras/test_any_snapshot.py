"""Real packets between cameras, of which one neighbour's are arbitrary but well-formed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safe_ros import Weights
from safe_ros.field.cameras import broadcast
from safe_ros.field.cameras.broadcast import BALLOT, CONFLICT, GROUP_SLOTS, MAX_GROUP, Broadcast
from safe_ros.field.cameras.lockstep import LEAP, TICKS_PER_DEADLINE, Lockstep
from safe_ros.field.cameras.mapper import new_mapper
from safe_ros.field.cameras.neighbourhoods import Place
from safe_ros.field.cameras.snapshots import encode_snapshot
from safe_ros.field.cameras.votes import PURGE
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.fleet.trust.reputation import Word, flagged_by_team
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import Window
from safe_ros.wire import MAX_VALUE, SNAPSHOT, Channel

CHANNEL = Channel.of(SNAPSHOT, "safe_plus", "map", Grid(0.1))
WORLD = Window(0, 0, 12, 16)
TRUTH = np.where(np.indices(WORLD.shape).sum(axis=0) % 5 == 0, np.float32(255), np.float32(0))
ROUNDS, LAST_ROUND, FORGER = 36, 10_000, "forger"


class Room:
    """Honest cameras that all hear one another, and the forger."""

    def __init__(self, honest, seed):
        self.random = np.random.default_rng(seed)
        self.names = [*range(honest), FORGER]
        self.footprints = {n: Footprint(WORLD, Window(0, n, 12, 10)) for n in range(honest)}
        self.footprints[FORGER] = Footprint(WORLD, Window(0, 6, 12, 10))
        self.mail, self.robots = [], {}
        for robot in range(honest):
            place = Place(np.array([robot]), np.zeros(honest, int), honest + 1)
            mapper = new_mapper("safe_plus", Weights(b=0.15), [self.footprints[robot]], place)
            theirs = [self.footprints[name] for name in self.others(robot)]

            def send(data, robot=robot):
                self.mail.append((robot, data))

            self.robots[robot] = Lockstep(mapper, CHANNEL, theirs, LAST_ROUND, 4, send)

    def others(self, robot):
        return [name for name in self.names if name != robot]

    def deliver(self):
        while self.mail:
            sender, data = self.mail.pop(0)
            for robot in self.robots.keys() - {sender}:
                self.robots[robot].hear(self.others(robot).index(sender), memoryview(data))

    def take_round(self, round_, forged):
        """Returns for how many ticks the forger held the robots up."""
        self.mail += [(FORGER, data) for data in forged]
        for robot, exchange in self.robots.items():
            seen = TRUTH[self.footprints[robot].view.within()].ravel()
            exchange.measure(seen + self.random.normal(0, 7, len(seen)).astype(np.float32))
        for ticks in range(100):
            self.deliver()
            if all(exchange.round > round_ for exchange in self.robots.values()):
                return ticks
            for exchange in self.robots.values():
                exchange.tick()
        raise AssertionError("the round never ends")

    def flagged(self):
        words = {FORGER: Word(False, self.others(FORGER), self.others(FORGER))}
        for robot, exchange in self.robots.items():
            others, mapper = self.others(robot), exchange.mapper
            distrusts = [name for name, yes in zip(others, mapper.distrusts, strict=True) if yes]
            words[robot] = Word(mapper.flagged[0], others, distrusts)
        return flagged_by_team(words)


def numbers(most):
    return st.sampled_from([0, 1, most]) | st.floats(0, float(np.float32(most)), width=32)


pictures = st.tuples(st.sampled_from([1, -1, 0]), numbers(MAX_VALUE / 2), numbers(100))
claims = st.fixed_dictionaries(
    {
        "x": pictures,
        "evidence": pictures,
        "hops": st.lists(
            st.sampled_from([0, 1, 31, 100, CONFLICT, 254, 255]), min_size=1, max_size=3
        ),
        "members": st.sampled_from([0, 23, 255]),
        "ballot": st.tuples(
            *[numbers(1e29) | st.just(49.0)] * 3,
            numbers(MAX_GROUP),
            st.tuples(*[numbers(1)] * 4),
            *[st.sampled_from([0, 1, 255])] * 2,
            st.integers(0, PURGE),
        ),
        "ahead": st.just([0]) | st.lists(st.sampled_from([-1, 0, 1, 2, 3, 4, 5000]), max_size=3),
        "window": st.sampled_from([None] * 5 + [Window(-3, 2, 40, 40)]),
    }
)


def snapshots(room, round_, claim):
    def picture(window, scale, offset, noise):
        truth = np.resize(TRUTH[(window & WORLD).within()], window.size)
        return (scale * truth + offset + room.random.normal(0, noise, len(truth))).astype("f4")

    window = claim["window"]
    interest, view = footprint = Footprint(window, window) if window else room.footprints[FORGER]
    hops = room.random.choice(claim["hops"], interest.size).astype(np.uint8)
    members = np.full(GROUP_SLOTS, claim["members"], np.uint8)
    ballots = np.array([claim["ballot"]], BALLOT)
    report = broadcast.SensorReport(picture(view, *claim["evidence"]), members, ballots)
    said = Broadcast(picture(interest, *claim["x"]), hops, report)
    rounds = [max(0, round_ + ahead) for ahead in claim["ahead"]]
    return [encode_snapshot(CHANNEL, theirs, footprint, said) for theirs in rounds]


@pytest.mark.filterwarnings("error")
@settings(max_examples=settings().max_examples // 2)
@given(st.integers(3, 4), st.integers(0, 99), st.lists(claims, min_size=1, max_size=3))
def test_no_snapshots_from_one_neighbour_flag_move_or_blind_a_robot(honest, seed, script):
    room = Room(honest, seed)
    for round_ in range(ROUNDS):
        claim = script[round_ * len(script) // ROUNDS]
        ticks = room.take_round(round_, snapshots(room, round_, claim))
        assert ticks <= 4 * TICKS_PER_DEADLINE + 1 and room.flagged() <= {FORGER}
        for exchange in room.robots.values():
            assert exchange.round == round_ + 1
            assert all(len(kept.snapshots) <= LEAP + 1 for kept in exchange._neighbours)
    for robot, exchange in room.robots.items():
        seen = room.footprints[robot].view.within()
        assert np.abs(exchange.mapper.estimates()[0] - TRUTH)[seen].max() < 10
