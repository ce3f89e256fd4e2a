"""A robot asks for, keeps and passes on only the ground that somebody wants."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOM, tour
from hypothesis import given
from hypothesis import strategies as st
from scenes import Lidar, Patrol, box, config, kept, slam_map, wall_at

from safe_ros.fleet.layers.source import identity
from safe_ros.fleet.restarts.checkpoint import load_checkpoint
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import decode
from safe_ros.fleet.sync.patterns import matches
from safe_ros.fleet.sync.receipts import Receipts, Region
from safe_ros.grid.tiles import TILE, keys_in, touches
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.robot import InterestParameters
from safe_ros.simulation.radio import name_of

PITCH = 30  # metres between rooms, so that no two interest sets meet


def room(n):
    return [(np.add(a, (PITCH * n, 0)), np.add(b, (PITCH * n, 0))) for a, b in ROOM]


FIRST, LAST, WHOLE = (-5, -4, 7, 6), (55, -4, 70, 9), (-5, -4, 70, 9)
THREE_ROOMS = room(0) + room(1) + room(2)


def lidar_in(n):
    return Lidar([(x + PITCH * n, y, yaw) for x, y, yaw in tour(15)], room(n))


def go_to_room_3(team):
    """By way of one cell half way, so that it is no leap."""
    team.robots[0].observe(wall_at(-1, 450))
    team.lidars[0] = lidar_in(3)
    team.run(60)


def chain(robots):
    return np.array(list(itertools.pairwise(range(robots))))


def with_region(team, robot, region):
    """Start it again: from its checkpoint, if it has one."""
    common = team._config
    team._config = replace(common, interest=InterestParameters(region))
    team.resume(robot)
    team._config = common


def origins(robot):
    names = {identity(name_of(n)): n for n in range(30)}
    return {names[copy.id.origin] for copy in robot.links.store}


def site():
    crates = [box(x, y, x + 3, y + 4) for x in range(8, 60, 7) for y in range(-3, 50, 9)]
    return ROOM + box(-5, -5, 64, 56) + list(itertools.chain(*crates))


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
def test_a_robot_that_maps_one_room_is_sent_and_keeps_little_of_a_large_site(method):
    received = []
    for region in ((-6, -5, 66, 58), (-6, -5, 6, 5)):
        team = Patrol([None, None], config(method))
        with_region(team, 0, region)
        team.run(10)
        team.robots[1].observe(slam_map(site()))
        team.run(80)
        assert kept(team.robots[0].map()) > 0.97
        received.append(team.received[0] - 90 * 330)  # less the heartbeats
    small = team.robots[0]
    assert all(touches(small.interest.window, k) for copy in small.links.store for k in copy.keys)
    assert received[1] < received[0] / 4


@pytest.mark.parametrize("loss", [0, 0.4])
def test_tiles_come_when_an_interest_set_grows_over_them(loss):
    team = Patrol([lidar_in(0), None], loss=loss)
    team.robots[1].observe(slam_map(THREE_ROOMS))
    team.run(40)
    assert kept(team.robots[0].map(), room(2)) == 0
    go_to_room_3(team)
    assert kept(team.robots[0].map(), room(1) + room(2)) > 0.97


@pytest.mark.parametrize("restarted", [False, True])
def test_more_of_a_departed_robots_map_comes_from_one_that_holds_it(restarted):
    team = Patrol([lidar_in(0), None, None])
    with_region(team, 2, WHOLE)
    team.robots[1].observe(slam_map(THREE_ROOMS))
    team.run(40)
    team.leave(1)
    if restarted:
        team.stop(0)
        team.resume(0)
    team.run(20)
    go_to_room_3(team)
    assert kept(team.robots[0].map(), room(1) + room(2)) > 0.97


def with_a_departed_robot(team):
    """Robot 0 has the first room of robot 1's last map, and robot 2 all of a slightly older one."""
    with_region(team, 0, FIRST)
    with_region(team, 2, WHOLE)
    team.robots[1].observe(slam_map(THREE_ROOMS))
    team.run(40)
    team.cut_off = {2}
    team.robots[1].observe(slam_map(THREE_ROOMS + box(0, 0, 0.5, 0.5) + box(-3, -2, -2.5, -1.5)))
    team.run(3)
    team.leave(1)
    team.cut_off = set()
    team.run(30)
    return team


def test_a_newer_piece_does_not_stand_for_the_whole_after_a_restart_with_a_larger_region():
    team = with_a_departed_robot(Patrol([None] * 3))
    team.stop(0)
    with_region(team, 0, WHOLE)
    team.run(80)
    assert kept(team.robots[0].map(), THREE_ROOMS) > 0.97


def test_a_newer_piece_is_not_passed_on_in_place_of_the_whole():
    team = Patrol([None] * 4, links=np.array([[0, 1], [1, 2], [0, 2], [2, 3]]))
    team.leave(3)
    with_region(with_a_departed_robot(team), 3, WHOLE)
    team.run(80)
    assert kept(team.robots[3].map(), THREE_ROOMS) > 0.97


def test_a_robot_does_not_withdraw_a_piece_of_its_past_whose_holder_is_away():
    team = Patrol([None] * 3)
    for robot, region in enumerate((WHOLE, FIRST, LAST)):
        with_region(team, robot, region)
    for walls in (THREE_ROOMS, room(0)):
        team.robots[0].observe(slam_map(walls))
        team.run(40)
        with_region(team, 0, WHOLE)
    team.leave(2)
    team.run(110)
    team.absent.clear()
    team.run(80)
    assert kept(team.robots[0].map(), room(2)) > 0.97


@pytest.mark.parametrize("seed", range(4))
def test_on_any_connected_graph_each_robot_ends_with_all_of_its_interest_set(seed):
    random, robots = np.random.default_rng(seed), 6
    tree = [(int(random.integers(n)), n) for n in range(1, robots)]
    links = np.array(sorted({*tree, (0, robots - 1)}))
    team, spans = Patrol([None] * robots, links=links, seed=seed, loss=0.2), []
    for robot, own in enumerate(random.permutation(robots)):
        spans.append(range(max(own - random.integers(3), 0), own + 1))
        with_region(team, robot, (PITCH * spans[-1][0] - 5, -4, PITCH * own + 7, 6))
        team.robots[robot].observe(slam_map(room(own)))
        team.run(int(random.integers(15)))
    team.run(250)
    for robot, span in zip(team.robots, spans, strict=True):
        assert min(kept(robot.map(), room(n)) for n in span) > 0.97


def test_a_listener_that_is_not_heard_still_gets_the_layers_that_are_passed_on():
    team = Patrol([None] * 3, config(interest={"region": WHOLE}), links=chain(3))
    team.robots[1] = Robot(name_of(1), [name_of(0)], team.robots[0].config, 1)
    team.robots[0].observe(slam_map(room(0)))
    for _ in range(100):
        team.robots[1].links.subscribers = 2
        first, middle, _ = (robot.step(0.2) for robot in team.robots)
        for listener, sent in ((0, middle), (1, first), (2, middle)):
            for packet in sent:
                team.robots[listener].hear(0, packet)
    assert kept(team.robots[2].map()) > 0.97


def test_a_chain_holds_only_its_own_ground_until_its_last_robot_wants_the_first_room():
    team = Patrol(list(map(lidar_in, range(6))), links=chain(6))
    team.run(80)
    assert not any(map(origins, team.robots))
    assert not any(robot.status().near or robot.status().silent for robot in team.robots)
    with_region(team, 5, FIRST)
    team.lidars[5] = None
    team.run(400)
    assert kept(team.robots[5].map()) > 0.97
    assert list(map(origins, team.robots)) == [set(), *[{0}] * 5]


def test_neighbours_that_share_no_ground_cost_a_rare_heartbeat_until_they_meet():
    team = Patrol(list(map(lidar_in, range(4))))
    team.run(30)
    before = team.received.copy()
    team.run(50)
    assert (team.received - before).max() / 10 < 3 * 100  # bytes a second
    team.lidars[0] = lidar_in(1)
    team.run(15)
    assert [robot.status().near for robot in team.robots] == [(name_of(1),), (name_of(0),), (), ()]
    assert origins(team.robots[0]) == {1} and origins(team.robots[1]) == {0}


def test_a_neighbour_that_comes_near_is_not_taken_for_one_that_needs_others_layers():
    team = Patrol([lidar_in(0), lidar_in(1), lidar_in(1), lidar_in(3)], delay=2)
    team.run(60)
    team.lidars[0], channel = lidar_in(1), team.robots[0].links.channel
    for _ in range(40):
        team.robots[0].observe(team.lidars[0].look())
        for packet in itertools.chain(*team.step().values()):
            assert not any(d.offer.hops for d in decode(channel, memoryview(packet)).deliveries)
    assert origins(team.robots[0]) == {1, 2}


def test_a_far_neighbour_that_leaves_is_found_silent_and_one_on_a_lossy_link_is_not():
    team, silent = Patrol(list(map(lidar_in, range(3))), loss=0.3), set()
    team.run(20)
    team.run(300, lambda: silent.update(team.robots[0].status().silent))
    team.leave(2)
    team.run(80)
    assert not silent and team.robots[0].status().silent == (name_of(2),)


def test_a_robot_that_starts_afresh_gets_back_the_parts_that_different_neighbours_kept():
    team = Patrol([None, lidar_in(0), lidar_in(2)])
    team.robots[0].observe(slam_map(box(-2, 6, 4, 7) + room(1) + box(58, 6, 64, 7)))
    team.run(40)
    team.stop(0, save=False)
    with_region(team, 0, WHOLE)
    team.run(80)
    own = team.robots[0].map()
    assert kept(own, box(-2, 6, 4, 7) + box(58, 6, 64, 7)) > 0.97
    assert kept(own, room(1)) == 0  # nobody else had an interest in it


def test_a_robot_that_searches_for_frames_wants_all_of_its_neighbours_maps():
    team = Patrol([lidar_in(0), lidar_in(3)], config(align="search"))
    team.run(30)
    (copy,) = team.robots[0].links.store
    assert set(copy.keys) == set(team.robots[1].mapper.own.layers[0].keys)


windows = st.builds(
    lambda *numbers: Window(*(TILE * n for n in numbers)),
    *[st.integers(0, 4)] * 2,
    *[st.integers(1, 4)] * 2,
)
regions = st.builds(Region, windows, st.just(NOWHERE) | windows) | st.just(Region())
ranges = st.tuples(st.integers(0, 8), st.integers(0, 16)).map(lambda p: (p[0], min(sum(p), 16)))


@given(windows, st.lists(windows | st.tuples(ranges, regions), max_size=12))
def test_a_tile_that_is_wanted_has_either_come_or_is_asked_for(wanted, events):
    extent = Window(TILE, TILE, 4 * TILE, 4 * TILE)
    serials = {key: serial for serial, key in enumerate(keys_in(extent), 1)}
    receipts, held = Receipts(wanted), set()

    def deliver(numbers, region):
        receipts.add(numbers, region, extent, 16)
        for key, serial in serials.items():
            if numbers[0] < serial <= numbers[1] and region.has(key):
                held.add(key) if touches(receipts.wanted, key) else receipts.omit(extent)

    for event in events:
        receipts.widen(event) if isinstance(event, Window) else deliver(*event)
    for region, gaps in receipts.missing(16):
        for gap in gaps:
            deliver(gap, region)
    assert {key for key in serials if touches(receipts.wanted, key)} <= held
    assert not receipts.missing(16)


@pytest.mark.parametrize(
    ("name", "pattern", "expected"),
    [
        ("/tb3_12", "/tb3_*", True),
        ("/tb3_2", "/tb3_[0-3]", True),
        ("/hall/tb3_2", "/*/tb3_?", True),
        ("/visitor", "/tb3_*", False),
        ("/tb3_1/arm", "/tb3_*", False),
        ("/TB3_1", "/tb3_*", False),
    ],
)
def test_patterns_match_as_in_a_shell(name, pattern, expected):
    assert matches(name, pattern) == expected


def test_a_verdict_on_a_robot_that_a_pattern_let_in_outlasts_a_restart(tmp_path):
    team = Patrol([Lidar(), Lidar(step=10), Lidar(step=20, offset=1)])
    team.run(60)
    team.stop(0)
    (path := tmp_path / "state.npz").write_bytes(team.checkpoints[0])
    robot = Robot(name_of(0), ["/robot_*"], config(), 1)
    load_checkpoint(path, robot)
    robot.step(0.2)
    assert robot.status().distrusts == (name_of(2),) and robot.status().silent == ()
    assert not any(copy.retired for copy in robot.links.store)
    robot = Robot(name_of(0), [name_of(1)], config(), 1)
    load_checkpoint(path, robot)
    robot.step(0.2)
    assert robot.status().distrusts == ()  # it is no neighbour any more
