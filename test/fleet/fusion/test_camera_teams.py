"""Fixed cameras among boxes that hide the floor from some of them."""

import dataclasses

import numpy as np
import pytest
from camera_scenes import Camera, CameraTeam, floor_of, is_free, play_room, seen_by, under

from safe_ros.fleet.restarts.checkpoint import load_checkpoint, save_checkpoint

BOXES = [((-1.6, -0.4, 0), (-0.8, 0.4, 1.2)), ((0.5, 0.6, 0), (1.3, 1.2, 1.0))]
CAMERAS = [Camera((x, y, 3.5), focal=75, shape=(120, 160)) for x in (0, 1.8) for y in (-1, 0.2)]
FLOOR = floor_of(2.5)
SOLID = under(BOXES, FLOOR)


def hidden_from(camera):
    return camera.sees(FLOOR, []) & ~camera.sees(FLOOR, BOXES)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_in_a_random_room_the_floor_is_free_the_boxes_are_not_and_only_the_liar_is_named(seed):
    room = play_room(seed)
    assert room.floor_free >= 0.98 and not room.free_under_boxes
    assert room.lie and room.named and not room.honest_flagged


@pytest.mark.parametrize("others", [[], [BOXES], [[]]], ids=["alone", "one other", "one blind"])
def test_a_shadow_stays_an_obstacle_unless_two_others_see_its_floor(others):
    team = CameraTeam([CAMERAS[0], CAMERAS[3]][: 1 + len(others)], [BOXES, *others])
    team.run(15)
    assert not is_free(team.robots[0].map(), FLOOR[hidden_from(CAMERAS[0])]).any()
    assert bool(team.robots[0].status().warnings) == (others == [[]])


def test_floor_that_stopped_cameras_saw_does_not_free_a_box_that_came_later():
    team = CameraTeam(CAMERAS, [[]] * 4)
    team.run(10)
    team.views[1:] = None, None, None
    team.show(0, BOXES)
    team.run(30)
    assert not any(is_free(field, FLOOR[SOLID]).any() for field in team.maps())


def test_a_box_that_is_moved_leaves_no_shadow_and_blames_nobody():
    team = CameraTeam(CAMERAS, [BOXES] * 4)
    team.run(10)
    moved = [BOXES[0], tuple(np.add(BOXES[1], (-0.5, -2, 0)))]
    for n in range(4):
        team.show(n, moved)
    team.run(25)
    plain = FLOOR[seen_by(CAMERAS, FLOOR, moved) >= 2]
    for robot in team.robots:
        assert is_free(robot.map(), plain).mean() > 0.99 and not robot.status().warnings
        assert not is_free(robot.map(), FLOOR[under(moved, FLOOR)]).any()
    assert not team.ever_flagged


def test_the_cameras_of_one_node_clear_each_others_shadows():
    team = CameraTeam(CAMERAS, [BOXES] * 4)
    for _ in range(8):
        for sensor, view in enumerate(team.views):
            team.robots[0].observe(view, sensor)
        team.step()
    field = team.robots[0].map()
    assert is_free(field, FLOOR[seen_by(CAMERAS, FLOOR, BOXES) >= 2]).mean() > 0.99
    assert not is_free(field, FLOOR[SOLID]).any()


def test_safe_takes_a_shadow_for_an_obstacle_like_any_other():
    team = CameraTeam(CAMERAS[:1], [BOXES], "safe")
    team.run(40)
    field = team.robots[0].map()
    assert np.count_nonzero(field.values > 250) >= hidden_from(CAMERAS[0]).sum()


def test_low_cameras_that_are_a_degree_off_do_not_contradict_each_other_about_far_boxes():
    cameras = [Camera((x, -4, 0.5), 10, 90, focal=140, shape=(120, 160)) for x in (-1, 0, 1)]
    team = CameraTeam(cameras, [BOXES] * 3)
    team.show(0, BOXES, believed=dataclasses.replace(cameras[0], pitch=9))
    team.run(15)
    assert not any(robot.status().contradicts for robot in team.robots)


def test_a_box_on_floor_that_was_long_watched_shows_within_three_images():
    team = CameraTeam(CAMERAS[:1], [[]])
    team.run(12)
    team.show(0, BOXES)
    team.run(3)
    assert not is_free(team.robots[0].map(), FLOOR[SOLID]).any()


def test_shadows_are_still_told_from_feet_after_a_restart(tmp_path):
    team = CameraTeam(CAMERAS, [BOXES] * 4)
    team.run(10)
    before = team.robots[0].map()
    save_checkpoint(tmp_path / "state.npz", team.robots[0])
    team.join(0)
    load_checkpoint(tmp_path / "state.npz", team.robots[0])
    team.run(25)
    assert (is_free(team.robots[0].map(), FLOOR) == is_free(before, FLOOR)).all()
    assert not team.ever_flagged
