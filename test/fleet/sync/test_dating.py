"""Two robots that stop and start as they like, against the true order of events."""

import copy

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from painted import FLOOR, SOLID

from safe_ros.fleet.layers.clock import NEVER, Clock
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.planes import AGES, LABELS, pack, to_planes, unpack
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.dating import MAX_SPANS, Dating
from safe_ros.fleet.sync.packets import Delivery, Offer, SenderClock, Tile
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tile_log import TileLog
from safe_ros.grid.tiles import EVERYWHERE


def dates(dating, stamp, now):
    """The listener's times for a wall and for floor, both seen then on the sender's clock."""
    labels = np.zeros((1, 32, 32), np.uint8)
    labels[0, 0, :2] = SOLID, FLOOR
    ((planes, counted),) = to_planes(labels, np.full(labels.shape, stamp, np.int32))
    return read(*dating.dated(pack(planes), now - counted))


def read(packed, counted):
    planes = unpack(packed)
    ages = [int(AGES[planes[1024 + n] + 256 * planes[2048 + n]]) for n in (0, 1)]
    return [counted - age if LABELS[planes[n]] else None for n, age in enumerate(ages)]


def clock_at(time, started=NEVER):
    clock = Clock(1, 5)
    clock.started = started
    clock.advance(time)
    return clock


class Machine:
    """`events` are its own times, each with the true time."""

    def __init__(self):
        self.clock, self.dating, self.events, self.saved = Clock(1, 5), Dating(), [], None

    def save(self):
        self.saved = self.clock.saved(), tuple(self.dating.spans), copy.copy(self.events)

    def start(self, boot):
        self.clock, self.dating, self.events = Clock(boot, 5), Dating(), []
        if self.saved:
            self.clock.restore(self.saved[0])
            self.dating = Dating(self.saved[1])
            self.events = copy.copy(self.saved[2])


states = st.sampled_from(["runs"] * 3 + ["saves", "stops", "loses power", "loses all"])
periods = st.tuples(states, states, st.booleans(), st.sampled_from([10, 50, 100_000]))


@settings(max_examples=10 * settings().max_examples)
@given(st.lists(periods, max_size=14))
def test_no_wall_is_dated_before_an_earlier_event_nor_floor_after_a_later_one(history):
    sender, listener = machines = Machine(), Machine()
    now, off = 0, set()
    for boot, (*happenings, in_range, seconds) in enumerate(history, 2):
        for machine, happening in zip(machines, happenings, strict=True):
            if machine not in off and happening in ("saves", "stops"):
                machine.save()
            machine.saved = None if happening == "loses all" else machine.saved
            if happening not in ("runs", "saves"):
                off.add(machine)
            elif machine in off:
                off.remove(machine), machine.start(boot)
        for _ in range(2):
            now += seconds
            for machine in set(machines) - off:
                machine.events.append((machine.clock.advance(seconds).time, now))
            if in_range and not off:
                theirs = sender.clock
                said = SenderClock(
                    theirs.boot, theirs.tick.time, theirs.started, theirs.previous_boot
                )
                listener.dating.follow(said, listener.clock)
                for stamp, true in sender.events:
                    wall, floor = dates(listener.dating, stamp, said.time)
                    assert all(wall >= own for own, then in listener.events if then <= true)
                    assert all(floor <= own for own, then in listener.events if then >= true)
                assert wall == floor == listener.clock.tick.time


def test_what_was_seen_while_both_ran_keeps_its_time_over_their_restarts():
    dating = Dating()
    dating.follow(SenderClock(1, 1000, NEVER, 0), clock_at(50))
    assert dates(dating, 200, 1000) == [-750, -750] and dating.latest(800) == -750
    dating = Dating(dating.spans)
    dating.follow(SenderClock(2, 1300, 1200, 1), clock_at(90, started=60))
    assert dates(dating, 990, 1300) == [40, 40] and dates(dating, 1280, 1300) == [70, 70]
    assert dates(dating, 1100, 1300) == [60, 50] and dating.latest(200) == 60
    dating.follow(SenderClock(4, 1400, 1390, 3), clock_at(200, started=60))
    assert dates(dating, 990, 1400)[0] == 190


def test_a_clock_that_stood_still_does_not_make_old_floor_new():
    dating = Dating()
    for theirs, own in ((100, 100), (101, 106), (102, 5000)):
        dating.follow(SenderClock(1, theirs, NEVER, 0), clock_at(own))
    assert dates(dating, 50, 102) == [55, 55] and len(dating.spans) == 2


def test_lies_are_masked_in_tiles_that_come_later_and_after_a_restart():
    def is_shown(stamp, hops=0):
        labels = np.full((1, 32, 32), SOLID, np.uint8)
        ((planes, counted),) = to_planes(labels, np.full(labels.shape, stamp, np.int32))
        offer = Offer(LayerId(0, 0, 0), Profile(Kind.READINGS), serial=1, hops=hops)
        copy, tile = Replica("a", offer, TileLog(0)), Tile((0, 0), 1110 - counted, pack(planes))
        copy.take(Delivery(offer, (0, 1), (tile,)), dating, 110, EVERYWHERE)
        return copy.labels([(0, 0)]).all()

    dating = Dating()
    dating.follow(SenderClock(1, 1100, 1020, 0), clock_at(100))
    dating.note_lies(NEVER, 50), dating.note_lies(60, 70)
    assert dating.lies == [(21, 50), (60, 70)]
    dating = Dating(dating.spans, dating.lies)
    dating.follow(SenderClock(1, 1110, 1020, 0), clock_at(110, started=102))
    shown = [stamp for stamp in (900, 1022, 1050, 1051, 1070, 1105) if is_shown(stamp)]
    assert shown == [900, 1051, 1105] and is_shown(1050, hops=1)


def test_any_number_of_restarts_takes_only_so_much_room():
    dating = Dating()
    for boot in range(1, 200):
        dating.follow(SenderClock(boot, 10 * boot, 10 * boot, boot - 1), clock_at(20 * boot))
    assert len(dating.spans) == MAX_SPANS
