"""Three honest robots, and a fourth whose packets are rewritten."""

import tracemalloc

import numpy as np
import pytest
from forgeries import SENDER
from helpers import closeness, occupied_points, tour
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import Lidar, Patrol, config, invented, kept
from scipy import ndimage

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.layer import FAINT, HELD, WALL, Kind, Profile
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.planes import pack, unpack
from safe_ros.fleet.layers.source import LayerId, identity
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.packets import (
    Delivery,
    Listening,
    Needs,
    Offer,
    Opinion,
    Outcome,
    Packet,
    Resumption,
    Sender,
    SenderClock,
    Tile,
    Views,
    Want,
)
from safe_ros.fleet.sync.receipts import Region
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.tiles import EVERYWHERE
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.scenario import FORGING_ATTACKS, AttackSettings

CHANNEL = channel_of(config())
HONEST = [identity(f"/robot_{n}") for n in range(3)]
UNREADABLE = "bad values", "bad encoding"  # as what an honest robot passes on must never be


def forged(kind, method="safe_plus", share=1.0):
    team = Patrol(4, config(method))
    team.forge(AttackSettings(kind=kind, stream_fraction=share), [3], seed=1)
    return team


@pytest.mark.parametrize("kind", FORGING_ATTACKS)
def test_a_forger_costs_no_wall_and_gets_nobody_else_flagged(kind):
    team = forged(kind)
    team.run(30)

    def walls_stand():
        assert min(kept(robot.map()) for robot in team.robots[:3]) >= 0.97

    team.run(20, walls_stand)
    assert team.ever_flagged == ({3} if kind == "forge_all" else set())
    assert max(invented(robot.map()) for robot in team.robots[:3]) <= 0.03
    assert [robot.status().round for robot in team.robots[:3]] == [50] * 3
    assert team.robots[3].status().flagged == (kind == "forge_all")


def test_the_attack_bites_on_the_papers_estimator():
    team = forged("forge_estimate", method="cirfe")
    team.run(60)
    assert invented(team.robots[0].map()) > 0.2


def test_a_forger_that_stays_under_the_tolerance_is_overruled_where_two_robots_look():
    team = forged("forge_all", share=0.1)

    def obstacles_on_open_floor():
        own = team.robots[0].own_map()
        floor = ndimage.binary_erosion(own.values == 0, np.ones((7, 7)))
        return np.count_nonzero(team.robots[0].map().on(own.window).values[floor] > 127)

    team.run(30)
    assert obstacles_on_open_floor() > 0
    team.run(50)
    assert not team.ever_flagged and obstacles_on_open_floor() == 0
    assert kept(team.robots[0].map()) >= 0.97


numbers = st.integers(0, 3) | st.integers(0, 2**32 - 1)
times = st.integers(-9, 9) | st.integers(-(2**31), 2**31 - 1)
places = st.integers(-2, 1) | st.integers(-(2**29), 2**29)
windows = st.sampled_from([EVERYWHERE, NOWHERE, Window(-64, -64, 96, 128), Window(3200, 0, 32, 32)])
regions = st.just(Region()) | st.builds(Region, windows, windows)


@st.composite
def tiles(draw):
    labels = draw(st.sampled_from([1, 9, 25, 3, 55, 4, 21, 255]) | st.integers(0, 255))
    plane = np.full(1024, labels, np.uint8)
    plane[:: draw(st.integers(2, 1024))] = draw(st.integers(0, 255))
    ages = bytes([draw(st.integers(0, 255))]) * 1024 * draw(st.integers(0, 2))
    mask = draw(st.none() | st.just(pack(plane.tobytes())))
    return Tile((draw(places), draw(places)), draw(numbers), pack(plane.tobytes() + ages), mask)


@st.composite
def any_packet(draw):
    heights = st.sampled_from([None, Heights(0.2, 0.2), Heights(-9, 9, True), Heights(1, 1)])
    levels = st.sampled_from([None, Level(True, 9, 9), Level(False, -3, 3), Level(True, -1e30, 1)])
    profile = st.builds(Profile, st.sampled_from([*Kind][:3]), heights, st.booleans(), levels)
    sensors = st.integers(0, 7)
    layer = st.builds(
        LayerId, st.sampled_from(HONEST) | numbers, numbers, sensors, numbers, numbers
    )
    offer = st.builds(
        Offer, layer, profile, numbers, st.none() | st.tuples(numbers, numbers), numbers,
        st.just(2**32 - 1), st.booleans(), numbers, st.integers(0, 2) | numbers, windows,
        st.integers(0, 1) | numbers, st.booleans(), st.booleans(),
    )  # fmt: skip
    serials = st.tuples(numbers, numbers).map(sorted).map(tuple)
    delivery = st.builds(Delivery, offer, serials, st.lists(tiles(), max_size=12), regions)
    gaps = st.lists(st.tuples(numbers, numbers), max_size=16)
    want = st.builds(Want, st.sampled_from(HONEST), numbers, gaps, layer, regions)
    opinion = st.builds(Opinion, st.sampled_from(Outcome), st.booleans())
    tombstone = st.builds(Tombstone, layer, numbers, st.none() | layer, numbers)
    sender = st.builds(
        Sender,
        st.builds(SenderClock, numbers, times, times, numbers),
        numbers,
        st.dictionaries(sensors, numbers),
        st.builds(Needs, windows, numbers, numbers),
        st.builds(Resumption, st.booleans(), numbers),
    )
    listening = st.builds(Listening, st.dictionaries(st.sampled_from(HONEST), st.booleans()))
    return Packet(
        draw(sender),
        0,
        draw(st.lists(delivery, min_size=1, max_size=4)),
        draw(st.lists(want, max_size=2)),
        draw(st.lists(tombstone, max_size=2)),
        Views(draw(st.dictionaries(st.sampled_from(HONEST), opinion))),
        draw(st.none() | listening),
    )


@settings(max_examples=max(6, settings().max_examples // 4))
@given(st.lists(any_packet(), min_size=3, max_size=6))
def test_no_packets_from_one_neighbour_flag_a_robot_or_erase_its_walls(said):
    team = Patrol([*(Lidar([place]) for place in tour(3)), None])

    def rewrite(_, round_):
        return [packets.encode(CHANNEL, said[round_ * len(said) // 30]._replace(number=round_))]

    def own_walls_stand():
        for robot in team.robots[:3] * (team.round % 5 == 0):
            field = robot.map()
            own = robot.mapper.own.layers[0].image(field.window)
            thinnable = own & (FAINT | HELD) == FAINT
            assert np.all(field.values[(own & WALL != 0) & ~thinnable] > 127)
            assert closeness(occupied_points(robot.own_map()), occupied_points(field), 0.1) == 1
            assert robot.map().window.size <= robot.interest.window.size

    team.rewrites[3] = rewrite
    team.run(30, own_walls_stand)
    assert team.ever_flagged <= {3} and team.robots[0].status().round == 30
    assert not any(robot.status().dropped[why] for robot in team.robots for why in UNREADABLE)
    team.stop(0)
    team.resume(0)  # nor do they spoil a checkpoint


def test_a_flood_of_layers_and_tiles_fills_only_so_much_memory():
    team = Patrol([Lidar(), None], config(interest={"max_cells": 200_000}))
    robot, random = team.robots[0], np.random.default_rng(0)
    robot.links.store.want(EVERYWHERE, 0)  # as a neighbour can ask it to
    tracemalloc.start()
    for part in range(1900):
        planes = random.bytes(2048) + random.integers(128, size=1024, dtype=np.uint8).tobytes()
        tile = Tile((part % 97, part % 89), 0, pack(planes))
        offer = Offer(LayerId(part % 150, 0, 0), Profile(Kind.READINGS), 9, serial=2**31, hops=1)
        delivery = Delivery(offer, (part, part + 1), [tile, tile._replace(key=(part, 0))])
        robot.hear(0, packets.encode(CHANNEL, Packet(SENDER, part, [delivery])))
    unpack.cache_clear()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 5e6 and robot.status().dropped["flood"] > 1000
