"""Moving robots: growth, memory, gossip over bad links, and checkpoints."""

import contextlib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOM, loop, scan_at, shows, tour, value_at
from hypothesis import given
from hypothesis import strategies as st

from safe_ros import InputError
from safe_ros.files.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.protocol.tiles import PACKET_OVERHEAD
from safe_ros.protocol.wire import TILES, Channel
from safe_ros.robot.gossip import Gossip
from safe_ros.sensors.observation import Observation
from safe_ros.sensors.poses import planar_pose
from safe_ros.sensors.scan import observe_scan
from safe_ros.settings.robot import InterestParameters, RobotEstimator, roaming_mapper

GRID = Grid(0.1)
FIXTURE = Path(__file__).parents[1] / "data/checkpoint_v1.npz"


def robot(name="a", neighbours=0, method="safe_plus", memory=0, budget=12_000, **interest):
    settings = RobotEstimator(name=method)
    mapper = roaming_mapper(name, neighbours, settings, 0.1, InterestParameters(**interest), memory)
    return Gossip(mapper, Channel.of(TILES, method, "map", GRID), neighbours, 10, budget)


def look(gossip, pose, walls=ROOM, offset=0.0):
    scan = scan_at(*pose, walls)
    scan = scan._replace(ranges=scan.ranges + offset)
    gossip.mapper.observe(observe_scan(scan, planar_pose(*pose), GRID, 30))


def field(gossip):
    return FieldMap(gossip.mapper.estimates()[0], gossip.mapper.window, GRID)


def exchange(team, rounds=1, loss=0.0, random=None):
    random = random or np.random.default_rng(0)
    for _ in range(rounds):
        for sender, packets in enumerate([gossip.step() for gossip in team]):
            for receiver, gossip in enumerate(team):
                for packet in packets * (receiver != sender):
                    if random.random() >= loss:
                        gossip.hear(sender - (sender > receiver), memoryview(packet))


def wall_at(row, col):
    return Observation.of_field(Window(row, col, 1, 1), np.full((1, 1), 255.0))


@pytest.mark.parametrize("method", ["safe", "safe_plus"])
def test_a_cell_first_seen_late_converges_as_fast_as_an_early_one(method):
    gossip, curves = robot(method=method), []
    for col, start in ((0, 20), (300, 18_000)):
        exchange([gossip], 20)
        gossip.mapper.estimator.round = start
        gossip.mapper.observe(wall_at(-1, col))
        curves.append(
            [
                exchange([gossip]) or value_at(field(gossip), col / 10 + 0.05, 0.05)
                for _ in range(30)
            ]
        )
    assert curves[0] == curves[1] and curves[1][-1] > 250


def test_the_window_grows_by_its_margin_up_to_its_limit():
    mapper = robot(margin=4.0, max_cells=40_000).mapper
    mapper.observe(wall_at(0, 0))
    assert mapper.window == Window(-64, -64, 128, 128)
    mapper.observe(wall_at(10**6, 0))
    assert (mapper.window.size, mapper.cropped) == (128 * 128, 1)


def test_a_fixed_region_stays_fixed():
    gossip = robot(region=(-1.0, -3.0, 2.0, 0.5))
    look(gossip, (0, 0, 0))
    exchange([gossip], 20)
    assert GRID.corner(gossip.mapper.window) == pytest.approx((-1, -3, 0))
    assert gossip.mapper.window.shape == (35, 30) and value_at(field(gossip), 0, -2.03) == 255


@pytest.mark.parametrize(("memory", "gone"), [(25, True), (0, False)])
def test_with_a_memory_time_a_moved_pallet_leaves_the_map(memory, gone):
    team = [robot(name, 1, memory=memory) for name in "ab"]
    pallet = loop([(1.05, -0.5), (1.5, -0.5), (1.5, 0.3), (1.05, 0.3)])
    for _ in range(250):
        for gossip in team:
            look(gossip, (0, 0, 0), ROOM + pallet)
        exchange(team)
    assert value_at(field(team[1]), 1.05, 0.05) > 250
    for _ in range(100):  # the second robot has driven off
        look(team[0], (0, 0, 0))
        exchange(team)
    assert [value_at(field(gossip), 1.05, 0.05) < 127 for gossip in team] == [gone, gone]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_lying_lidar_is_flagged_purged_and_forgiven(loss):
    team, random = [robot(name, 2) for name in "abc"], np.random.default_rng(1)

    def patrol(rounds, offset):
        for round_ in range(rounds):
            for n, gossip in enumerate(team):
                look(gossip, tour(30)[(round_ + 10 * n) % 30], offset=offset * (n == 2))
            exchange(team, loss=loss, random=random)
        return [bool(gossip.mapper.flagged[0]) for gossip in team]

    assert patrol(25, 0.0) == [False] * 3
    assert patrol(160, 1.0) == [False, False, True]
    assert all(shows(field(gossip)) for gossip in team)
    assert patrol(80, 0.0) == [False] * 3


def test_a_robot_out_of_radio_range_stays_trusted_and_keeps_the_teams_map():
    team = [robot(name, 2) for name in "abc"]
    for pose in tour(8):
        for gossip in team:
            look(gossip, pose)
    team[0].mapper.observe(wall_at(-60, 0))
    exchange(team, 60)
    for _ in range(150):
        team[2].step()
        assert not team[2].mapper.flagged[0]
    assert shows(field(team[2])) and value_at(field(team[2]), 0.05, 5.95) > 250


@pytest.mark.parametrize("method", ["safe", "safe_plus"])
def test_a_restarted_robot_catches_up_and_drags_nobody_down(method):
    team = [robot(name, 1, method) for name in "ab"]
    for pose in tour(8):
        look(team[0], pose)
        look(team[1], pose)
    exchange(team, 100)
    walls = field(team[0]).values > 200
    team[1] = robot("b", 1, method)
    for _ in range(40):
        look(team[1], (0, 0, 0))
        exchange(team)
        assert np.quantile(field(team[0]).values[walls], 0.05) > 180
    assert abs(team[1].round - team[0].round) <= 2 and shows(field(team[1]))


def test_what_a_dead_neighbour_saw_is_kept():
    team = [robot(name, 1, region=(-4, -3, 6, 5)) for name in "ab"]
    for pose in tour(8):
        look(team[1], pose)
    exchange(team, 30)
    exchange(team[:1], 200)
    assert team[0].silent == [True] and shows(field(team[0]))


def test_purging_a_liar_spares_what_a_departed_robot_mapped():
    team, annex = [robot(name, 3, region=(-4, -3, 16, 5)) for name in "abcd"], (14.05, 0.05)
    team[3].mapper.observe(wall_at(-1, 140))
    for round_ in range(260):
        for n, gossip in enumerate(team[:3]):
            look(gossip, tour(30)[(round_ + 10 * n) % 30], offset=1.0 * (n == 2 and round_ > 80))
        exchange(team if round_ < 30 else team[:3])
    assert team[2].mapper.flagged[0] and value_at(field(team[0]), *annex) > 250


def test_a_map_that_never_settles_keeps_to_the_budget_and_still_arrives():
    team = [robot(name, 1, budget=3000, region=(0, -20, 20, 0)) for name in "ab"]
    random, sent = np.random.default_rng(0), 0
    for _ in range(150):
        noise = 255.0 * (random.random((200, 200)) < 0.2)
        team[0].mapper.observe(Observation.of_field(Window(0, 0, 200, 200), noise, replaces=True))
        for packet in team[0].step():
            sent += len(packet) + PACKET_OVERHEAD
            team[1].hear(0, memoryview(packet))
        team[1].step()
    assert 100 * 3000 < sent < 152 * 3000 and not np.isnan(field(team[1]).values).any()


def mapped_room():
    gossip = robot(margin=0.0)
    for pose in tour(6):
        look(gossip, pose)
    exchange([gossip], 30)
    return gossip


def test_a_checkpoint_restores_everything(tmp_path):
    old, new = mapped_room().mapper, robot().mapper
    old.screening.distrusted[0] = True
    save_checkpoint(tmp_path / "state.npz", old, "map", 0.1)
    load_checkpoint(tmp_path / "state.npz", new, "map", 0.1)
    np.testing.assert_equal(new.layers(), old.layers())
    assert (new.window, new.estimator.round, new.flagged[0]) == (old.window, 30, True)


def test_a_version_1_checkpoint_still_opens_and_its_map_lasts():
    gossip = robot()
    load_checkpoint(FIXTURE, gossip.mapper, "map", 0.1)
    exchange([gossip], 60)
    assert gossip.round == 90 and shows(field(gossip))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version": 1', b'"version": 2', "version 2"),
        (b'"robot": "a"', b'"robot": "b"', "readings of b"),
        (b'"map"', b'"odom"', "frame 'odom'"),
        (b'"window": [-64, -32, 96', b'"window": [-64, -32, 96000000', "interest.max_cells"),
        (b'"round": 30', b'"round": -1', "damaged"),
    ],
)
def test_an_unsuitable_checkpoint_is_explained(tmp_path, old, new, cause):
    with zipfile.ZipFile(FIXTURE) as source, zipfile.ZipFile(tmp_path / "s.npz", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_checkpoint(tmp_path / "s.npz", robot().mapper, "map", 0.1)


@given(st.floats(0, 1), st.binary(min_size=1, max_size=6), st.booleans())
def test_a_damaged_checkpoint_never_loads_as_something_else(tmp_path, where, junk, cut):
    raw, mapper, whole = FIXTURE.read_bytes(), robot().mapper, robot().mapper
    at = int(where * len(raw))
    (tmp_path / "s.npz").write_bytes(raw[:at] + junk + raw[at + len(junk) :] * (not cut))
    with contextlib.suppress(InputError):
        load_checkpoint(tmp_path / "s.npz", mapper, "map", 0.1)
        load_checkpoint(FIXTURE, whole, "map", 0.1)
    np.testing.assert_equal(mapper.layers(), whole.layers())
