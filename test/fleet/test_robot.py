"""One robot's map: its extent, its memory, and the paper's update on tiles."""

import tracemalloc

import numpy as np
import pytest
from helpers import value_at
from scenes import GRID, Lidar, Patrol, box, config, same, slam_map, wall_at

from safe_ros import InputError
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.robot import Robot
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import RobotEstimator


def alone(method="safe_plus", **interest):
    return Robot("a", [], config(method, interest), boot=0)


def run(robot, rounds):
    for _ in range(rounds):
        robot.step(0.2)
    return robot.map()


@pytest.mark.parametrize("method", ["safe", "cirfe"])
def test_a_cell_follows_the_papers_update_however_late_it_is_first_seen(method):
    robot, x, expected = alone(method), 0.0, []
    for t in range(30):
        limit = 40 / (t + 1) ** 0.25 if method == "safe" else np.inf
        expected.append(x := x + np.clip(255 - x, -limit, limit) / (t + 1) ** 0.26)
    for col in (0, 300):
        run(robot, 200)
        robot.observe(wall_at(-1, col))
        curve = [value_at(run(robot, 1), col / 10 + 0.05, 0.05) for _ in range(30)]
        np.testing.assert_allclose(curve, expected, atol=0.05)


def test_the_papers_estimator_takes_the_mean_of_its_readings():
    robot = alone("safe")
    for value in (255, 0, 0, 0):
        robot.observe(Observation.of_field(Window(0, 0, 1, 1), np.full((1, 1), float(value))))
        robot.step(0.2)
    assert robot.own_map().values == pytest.approx(255 / 4)


def test_a_consensus_weight_is_refused_only_if_it_is_surely_unstable():
    def start(b):
        return Robot("a", ["b", "c", "d"], Config(RobotEstimator(name="safe", b=b)), 0)

    assert start(0.49).status().frame == (0, 0, 0)
    with pytest.raises(InputError, match="unstable with 3 neighbours"):
        start(0.5)


def test_a_fixed_region_is_covered_and_never_left():
    robot = alone(region=(-1.0, -3.0, 2.0, 0.5))
    robot.observe(Lidar([(0, 0, 0)]).look())
    field = run(robot, 2)
    assert GRID.corner(field.window) == pytest.approx((-1, -3, 0))
    assert field.window.shape == (35, 30) and value_at(field, 0, -2.03) == 255


def test_the_map_covers_the_robot():
    robot = alone()
    robot.observe(slam_map(box(0, 0, 4, 4)))
    run(robot, 2)
    revision = robot.revision
    robot.stand_at(2, 2)
    assert robot.revision == revision
    robot.stand_at(-6, 2)
    assert robot.revision != revision and GRID.corner(robot.map().window)[0] < -6


@pytest.mark.parametrize("method", ["safe_plus", "safe"])
def test_memory_follows_the_ground_that_is_known(method):
    def held(seen):
        observation = Observation.of_field(Window(0, 0, *seen.shape), np.where(seen, 0, np.nan))
        tracemalloc.start()
        robot = alone(method)
        robot.observe(observation)
        for _ in range(3):
            robot.step(0.2)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    corridors = np.zeros((750, 750), bool)
    corridors[:15] = corridors[:, :15] = True
    assert held(corridors) < held(np.ones_like(corridors)) / 4


def test_the_published_grid_holds_the_map_and_grows_in_large_steps():
    hall = box(-2, -1.5, 22, 1.5)
    team = Patrol([Lidar([(x / 4, 0, 0) for x in range(80)], hall, reach=3)])
    windows = set()
    for _ in range(80):
        team.run(1)
        (field, disputed), tight = team.robots[0].grids(), team.robots[0].map()
        assert same(field.dense().on(tight.window), tight) and disputed.window == field.window
        windows.add(field.window)
    assert 3 <= len(windows) <= 7 and field.window.cols - tight.window.cols < 130


def test_only_a_robot_that_agrees_with_nobody_is_told_of_pose_align():
    team = Patrol([Lidar(), Lidar(step=10), Lidar(error=(1.5, -1.5, 0))])
    team.run(15)
    told = ["pose.align" in " ".join(robot.status().warnings) for robot in team.robots]
    assert told == [False, False, True] and team.robots[0].status().warnings
