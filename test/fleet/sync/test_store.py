"""What a robot fetches, keeps, folds and sends."""

import numpy as np
import pytest
from forgeries import SENDER
from hypothesis import given
from hypothesis import strategies as st
from painted import FLOOR, SOLID, Painted
from scenes import Patrol, box, config, slam_map

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import FAINT, HELD, RECENT, SEEN, Kind, Profile
from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.folding import fold
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.packets import Delivery, Offer, Packet, Tile
from safe_ros.fleet.sync.ranges import Ranges
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tile_log import ENTRY_BYTES, Content, TileLog

CHANNEL, FAR = channel_of(config()), LayerId(9, 9, 0)
ONE_TILE = config(interest={"region": (0, -3.2, 3.2, 0)})


def new_layer():
    return Replica("", Offer(FAR, Profile(Kind.READINGS), hops=1), TileLog(0))


def packed(label):
    return pack(bytes([label]) * 1024)


class Listener:
    def __init__(self):
        self.robot, self.said = Robot("me", ["a", "b"], ONE_TILE, 0), 0

    def offer(self, via, revision, hops=2, flagged=False, log=1, label=None):
        self.said += 1
        offer = Offer(FAR, Profile(Kind.READINGS), revision, None, log, 1, flagged, hops=hops)
        tiles = [] if label is None else [Tile((0, 0), 0, packed(label))]
        packet = Packet(SENDER, self.said, [Delivery(offer, (0, len(tiles)), tiles)])
        self.robot.hear("ab".index(via), packets.encode(CHANNEL, packet))
        return [copy.via for copy in self.robot.links.store]


@pytest.mark.parametrize(
    ("second", "held"),
    [
        ({"revision": 6, "hops": 1}, ["a", "b"]),
        ({"revision": 5, "hops": 1}, ["a"]),
        ({"revision": 6, "hops": 2}, ["a"]),
        ({"revision": 6, "hops": 1, "flagged": True}, ["a"]),
    ],
    ids=["nearer and newer", "no newer", "no nearer", "flagged"],
)
def test_a_second_copy_is_fetched_only_if_it_is_better(second, held):
    listener = Listener()
    listener.offer("a", 5)
    assert listener.offer("b", **second) == held


@pytest.mark.parametrize(("revision", "label"), [(3, FLOOR), (4, SOLID), (5, SOLID), (6, FLOOR)])
def test_a_relay_that_restarts_with_the_same_layer_is_not_asked_for_it_again(revision, label):
    listener = Listener()
    listener.offer("a", 5, label=SOLID)
    listener.offer("a", revision, log=2, label=FLOOR)
    (copy,) = listener.robot.links.store
    assert (copy.labels([(0, 0)]) == label).all()


def test_a_copy_knows_its_recent_tiles_and_when_each_last_changed():
    layer = new_layer()
    layer.put((0, 0), Content(packed(FLOOR | RECENT), 0), now=1)
    layer.put((0, 1), Content(packed(FLOOR), 0), now=1)
    assert layer.recent == {(0, 0)}
    layer.put((0, 0), Content(packed(FLOOR), 0), now=2)
    layer.put((0, 1), Content(packed(SOLID), 0), now=2)
    assert not layer.recent and [layer.written((0, n)) for n in (0, 1)] == [1, 2]
    layer.put((0, 1), Content(packed(SOLID), 0), now=3)
    assert layer.log.serial == 4
    layer.mask_written_after(1), layer.mask_written_after(1)
    assert layer.labels([(0, 0), (0, 1)])[:, 0, 0].tolist() == [FLOOR, 0] and layer.log.serial == 5
    assert layer.revision == 1 and layer.log.tiles[0, 1].packed == packed(SOLID)


@pytest.mark.parametrize(
    ("layers", "label", "stamp"),
    [
        ([Painted(SOLID, 30), Painted(SOLID | FAINT, 10), Painted(FLOOR, 50)], SOLID, 30),
        ([Painted(SOLID | FAINT, 10), Painted(FLOOR, 50)], SOLID | FAINT, 10),
        ([Painted(SOLID | HELD, 10, last_reading=40), Painted(0)], SOLID, 42),
        ([Painted(FLOOR, 10), Painted(FLOOR, 50)], SEEN, NEVER),
    ],
    ids=["the latest wall", "a single hit", "a held wall", "floor"],
)
def test_fold(layers, label, stamp):
    layers[0].z = 0.5
    into = Replica.restored(fold(layers, FAR, now=100))
    assert (into.labels([(0, 3)]) == label | RECENT).all() and (
        into.stamps([(0, 3)]) == stamp
    ).all()
    assert into.offer.profile.heights == Heights(0.2, 0.5)
    assert into.last_reading == layers[0].last_reading


def test_a_fold_with_a_layer_of_unknown_height_has_no_height():
    assert fold([Painted(SOLID), Painted(SOLID, z=None)], FAR, now=0).profile.heights is None


@pytest.mark.parametrize("walls", [box(0, 0, 60, 60), box(0, 0, 9, 9) + box(2, 2, 7, 7)])
def test_packets_fit_an_ethernet_frame_are_well_filled_and_can_all_be_read(walls):
    team = Patrol([None] * 2, config(bandwidth=10**6))
    team.robots[0].observe(slam_map(walls))
    sent = team.step()[0]
    tiles = [
        t
        for data in sent
        for d in packets.decode(CHANNEL, memoryview(data)).deliveries
        for t in d.tiles
    ]
    assert {tile.key for tile in tiles} == set(team.robots[0].mapper.own.layers[0].keys)
    assert max(map(len, sent)) <= 1200 and np.mean([*map(len, sent[:-1]), 1200]) > 900


@pytest.mark.parametrize(("rate", "rounds"), [(5, 10), (0.1, 2)])
def test_a_neighbour_is_silent_after_the_deadline_or_two_rounds(rate, rounds):
    team = Patrol([None] * 2, config(rate=rate))
    team.run(3)
    team.leave(1)
    team.run(rounds)
    assert not team.robots[0].status().silent
    team.run(1)
    assert team.robots[0].status().silent == ("/robot_1",)


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 20), st.integers(0, 20))))
def test_ranges_are_the_fewest_that_hold_a_set_of_numbers(changes):
    ranges, numbers = Ranges(), set()
    for add, *ends in changes:
        low, high = sorted(ends)
        if add or low < high:
            (ranges.add if add else ranges.remove)(low, high)
            (numbers.update if add else numbers.difference_update)(range(low + 1, high + 1))
    assert {n for low, high in ranges for n in range(low + 1, high + 1)} == numbers
    assert len(list(ranges)) == sum(n - 1 not in numbers for n in numbers)


def test_a_log_counts_the_memory_of_each_tiles_latest_version():
    log = TileLog(0)
    for key, size in [((0, 0), 10), ((0, 1), 20), ((0, 0), 5)]:
        log.write(key, Content(bytes(size), 0))
    assert log.bytes == 25 + 2 * ENTRY_BYTES
