"""Robots that share no frame, on the simulated radio."""

import functools
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from floor_plans import anywhere, arena, box, mapped, offices
from helpers import ROOM, closeness, occupied_points, tour
from hypothesis import given
from hypothesis import strategies as st
from scenes import GRID, Lidar, Patrol, config, invented, kept, same
from scipy import ndimage

from safe_ros.errors import InputError
from safe_ros.fleet.alignment import tracker
from safe_ros.fleet.alignment.bending import Bend
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.moved_layer import MovedLayer
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.fleet.layers.layer import SEEN, WALL
from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.saved import Saved
from safe_ros.grid.tiles import TILE, bounds, keys_in
from safe_ros.records import decoded, encoded
from safe_ros.simulation.radio import RadioTeam, name_of

SEARCH = config(align="search", interest={"margin": 40.0})
PLAN = offices(4, 32, 10)
FRAMES = [anywhere(np.random.default_rng(seed)) for seed in range(4)]
SPANS = (0, 11), (7, 27), (23, 32)  # the first and the last share nothing


@pytest.fixture(scope="module")
def parts():
    return [mapped(PLAN, span) for span in SPANS]


@pytest.fixture(scope="module")
def whole():
    return occupied_points(mapped(PLAN, (0, 32)))


def give(team, robot, field, frame=None):
    """A SLAM map of the site, in that robot's own frame."""
    own = (frame or FRAMES[robot]).inverse().placed(field)
    team.robots[robot].observe(observe_map(own, GRID))


def run(team, seconds):
    for _ in range(round(5 * seconds)):
        team.step()


def on_site(robot, frame):
    return occupied_points(frame.placed(robot.map()))


def has_all(robot, frame, walls):
    own = on_site(robot, frame)
    return closeness(walls, own, 0.25) > 0.95 and closeness(own, walls, 0.3) > 0.97


def is_at(status, leader, frame):
    right = FRAMES[leader].inverse() @ frame
    site = frame.inverse()(np.array([0, 32 + 10j]))
    return status.frame_of == name_of(leader) and Frame(*status.frame).gap(right, site) < 0.25


@pytest.fixture
def checks(monkeypatch):
    """The outcome of every search or fit so far."""
    outcomes = []

    def counted(real, *arguments):
        outcomes.append(real(*arguments))
        return outcomes[-1]

    for name in "search", "follow":
        monkeypatch.setattr(tracker, name, functools.partial(counted, getattr(tracker, name)))
    return outcomes


def test_a_chain_of_robots_joins_in_one_frame_and_then_rests(parts, whole, checks, tmp_path):
    team = RadioTeam(SEARCH, 4, np.array([[0, 1], [1, 2], [2, 3]]), loss=0.2)
    for robot, part in enumerate([*parts, mapped(offices(5, 10, 10), (0, 10))]):
        give(team, robot, part)
    team.step()
    assert team.robots[0].status().frame is None and "alone" in team.robots[0].status().warnings[0]
    alone = team.robots[3].map()
    run(team, 30)

    for robot, frame in zip(team.robots[:3], FRAMES, strict=False):
        assert has_all(robot, frame, whole) and is_at(robot.status(), 0, frame)
        assert closeness(occupied_points(robot.own_map()), occupied_points(robot.map()), 0) == 1
    assert any("/robot_1 is placed at x" in e.text and not e.fault for e in team.robots[0].news())
    stranger = team.robots[3].status()
    assert stranger.frame is None and "/robot_2 is not placed: " in stranger.warnings[0]
    assert same(team.robots[3].map(), alone) and not team.ever_flagged

    before, revisions = len(checks), [robot.revision for robot in team.robots]
    give(team, 1, parts[1])
    run(team, 12)
    assert len(checks) == before and revisions == [robot.revision for robot in team.robots]

    # With its neighbours gone, a checkpoint still gives it the whole site.
    save_checkpoint(tmp_path / "state.npz", team.robots[2])
    resumed = Robot(name_of(2), [name_of(1), name_of(3)], SEARCH, 7)
    load_checkpoint(tmp_path / "state.npz", resumed)
    for _ in range(6):
        resumed.step(0.2)
    assert has_all(resumed, FRAMES[2], whole) and resumed.status().frame
    with pytest.raises(InputError, match=r"needs pose\.align"):
        load_checkpoint(tmp_path / "state.npz", Robot(name_of(2), [], config(), 8))
    with zipfile.ZipFile(tmp_path / "state.npz") as good:
        entries = {name: good.read(name) for name in good.namelist()}
    saved = decoded(Saved, entries["state.msgpack"], 10_000)
    spoilt = saved._replace(matches=[saved.matches[0]._replace(frame=(float("nan"), 0, 0))])
    with zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad:
        for name, data in (entries | {"state.msgpack": encoded(spoilt)}).items():
            bad.writestr(name, data)
    with pytest.raises(InputError, match="impossible values"):
        load_checkpoint(tmp_path / "bad.npz", Robot(name_of(2), [], SEARCH, 9))


def test_two_groups_become_one_and_follow_a_loop_closure_and_a_fresh_start():
    site = mapped(PLAN, (0, 11))
    walls, team = occupied_points(site), RadioTeam(SEARCH, 4)
    team.cut_off = {2, 3}
    for robot in range(4):
        give(team, robot, site)
    run(team, 6)
    assert [r.status().frame_of for r in team.robots] == [name_of(n) for n in (0, 0, 2, 2)]
    team.cut_off = set()
    run(team, 8)
    assert all(is_at(r.status(), 0, f) for r, f in zip(team.robots, FRAMES, strict=True))

    team.leave(3)
    closed = Frame(0.9, -0.7, 0.06) @ FRAMES[1]
    give(team, 1, site, closed)
    run(team, 8)
    assert is_at(team.robots[1].status(), 0, closed) and has_all(team.robots[1], closed, walls)
    assert has_all(team.robots[0], FRAMES[0], walls)

    give(team, 2, mapped(offices(5, 10, 10), (0, 10)))
    run(team, 12)
    assert team.robots[2].status().frame is None and has_all(team.robots[0], FRAMES[0], walls)
    assert not team.ever_flagged


def lidar_in(frame, **fault):
    """It tours the room, but knows it only in `frame`."""
    back = frame.inverse()
    track = [tuple(back @ Frame(*pose)) for pose in tour(30)]
    ends = back(np.array(ROOM) @ [1, 1j])
    return Lidar(track, np.stack([ends.real, ends.imag], axis=-1), **fault)


def test_a_neighbours_bent_map_gives_no_second_wall_and_keeps_its_box():
    box(furnished := PLAN.copy(), 4, 0.2, 0.6, 0.3)
    team, own = RadioTeam(SEARCH, 2), mapped(PLAN, (0, 20))
    bent = mapped(furnished, (0, 20), bend=0.003)  # by 0.25 m, within the clearing radius
    give(team, 0, own, Frame()), give(team, 1, bent)
    run(team, 8)
    walls = on_site(team.robots[0], Frame())
    assert closeness(walls, occupied_points(mapped(furnished, (0, 20))), 0.15) > 0.99
    assert closeness(np.array([[4.1, 0.5], [4.5, 0.5]]), walls, 0.12) == 1


def test_three_robots_join_in_one_small_arena():
    team = RadioTeam(config(align="search", resolution=0.05), 3)
    for robot, frame, span in zip(team.robots, FRAMES, [(0, 6), (0.3, 6), (0.6, 6)], strict=False):
        robot.observe(observe_map(mapped(arena(cut=0.4), span, frame, 0.05), robot.grid))
    run(team, 10)
    for robot, frame in zip(team.robots, FRAMES, strict=False):
        right = FRAMES[0].inverse() @ frame
        assert Frame(*robot.status().frame).gap(right, frame.inverse()(np.array([0, 6 + 6j]))) < 0.1


def test_false_ranges_are_never_placed_or_are_named():
    lidars = [lidar_in(frame, step=8 * n) for n, frame in enumerate(FRAMES)]
    lidars[3] = lidar_in(FRAMES[3], scale=0.5)
    team = Patrol(lidars, SEARCH)
    team.run(25)
    assert [r.status().frame is not None for r in team.robots] == [True, True, True, False]
    team.lidars[2] = lidar_in(FRAMES[2], offset=1.0)
    team.leave(3)
    team.run(70)
    assert team.flagged() == [2] and team.ever_flagged == {2}
    result = FRAMES[0].placed(team.robots[0].map())
    assert kept(result) > 0.97 and invented(result) < 0.02


def test_refine_corrects_rough_starts_and_leaves_out_a_wild_one():
    starts = Frame(), Frame(0.4, -0.3, 0.07), Frame(6, 0, 2)
    team = Patrol([lidar_in(start) for start in starts], config(align="refine"))
    team.run(20)
    assert Frame(*team.robots[1].status().frame).gap(starts[1], np.array([-3, 5])) < 0.1
    assert team.robots[2].status().frame is None and not team.ever_flagged


def test_a_spliced_map_cannot_move_a_neighbour_that_is_matched_directly(parts):
    west, east = parts[0], Frame(0, 14).placed(parts[2])
    own = [observe_map(field, GRID) for field in (west, east)]
    team = RadioTeam(SEARCH, 3)
    give(team, 0, west, Frame())
    give(team, 1, parts[1])
    for sensor, observation in enumerate(own):  # it has the far end 14 m from where it is
        team.robots[2].observe(observation, sensor)
    run(team, 10)
    assert is_at(team.robots[1].status(), 0, FRAMES[0] @ FRAMES[1])
    assert closeness(occupied_points(parts[1]), occupied_points(team.robots[0].map()), 0.25) > 0.95
    assert not team.ever_flagged & {0, 1}


def test_rounds_go_on_while_a_search_runs(parts, monkeypatch):
    go, real = threading.Event(), tracker.search
    monkeypatch.setattr(tracker, "search", lambda *maps: go.wait(60) and real(*maps))
    with ThreadPoolExecutor(1) as background:
        team = RadioTeam(SEARCH, 2)
        team.robots[0] = Robot(name_of(0), [name_of(1)], SEARCH, 1, background)
        team.robots[1] = Robot(name_of(1), [name_of(0)], SEARCH, 2, background)
        for robot in range(2):
            give(team, robot, parts[0])
        run(team, 4)
        assert team.robots[0].status().frame is None and team.robots[0].map().window.size
        go.set()
        for _ in range(100):
            background.submit(int).result()
            team.step()
    assert is_at(team.robots[0].status(), 0, FRAMES[0])


def test_earlier_epochs_are_folded_in_the_frame_of_the_latest(parts):
    team = RadioTeam(SEARCH, 2)
    give(team, 0, parts[1])
    for frame in FRAMES[1:]:
        team.join(1)
        give(team, 1, parts[0], frame)
        run(team, 16)
    run(team, 20)
    assert [len(list(robot.links.store)) for robot in team.robots] == [2, 2]
    walls = np.concatenate([occupied_points(part) for part in parts[:2]])
    assert has_all(team.robots[0], FRAMES[0], walls) and has_all(team.robots[1], FRAMES[3], walls)


@pytest.fixture(scope="module")
def robot():
    robot = Robot("/a", [], config(), 0)
    for step in range(0, 30, 3):
        robot.observe(Lidar(noise=0, step=step).look())
    robot.step(9)
    return robot


@given(st.floats(-50, 50), st.floats(-50, 50), st.floats(-3.2, 3.2), st.booleans())
def test_a_moved_layer_keeps_thin_walls_closed_and_in_place(robot, x, y, yaw, bent):
    frame, bend = Frame(x, y, yaw), Bend(np.array([-6 - 6j, 6 + 6j]))
    bend.shifts += 0.3j * np.sin(np.arange(bend.shifts.shape[1]) / 3) * bent
    layer = MovedLayer(robot.mapper.own.layers[0], frame, GRID.resolution, bend if bent else None)
    window = bounds(layer.keys)
    stack = layer.labels(keys_in(window)).reshape(window.rows // TILE, -1, TILE, TILE)
    labels = stack.swapaxes(1, 2).reshape(window.shape)

    walls = GRID.to_metres(np.argwhere(labels & WALL) + window[:2] + 0.5)
    right = frame(bend(occupied_points(robot.own_map()) @ [1, 1j])).view(float).reshape(-1, 2)
    assert closeness(walls, right, 0.15) == 1 == closeness(right, walls, 0.072)
    regions = ndimage.label(labels & WALL == 0)[0]
    inside = GRID.to_cells(np.array([x, y])).astype(int) - window[:2]
    assert labels[tuple(inside)] & SEEN and regions[tuple(inside)] != regions[0, 0]
    assert np.all(layer.stamps(keys_in(window)).reshape(stack.shape)[stack & WALL != 0] == 9)
