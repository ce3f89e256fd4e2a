import itertools

import numpy as np
import pytest
from watching import members_of, texts

from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.ros.view.markers import as_markers, viewport_of
from safe_ros.ros.view.picture import Picture
from safe_ros.ros.view.shapes import text_width
from safe_ros.ros.view.viewport import LEGEND_TOP, LEGEND_WIDTH, corners


def site(metres, origin=(0.0, 0.0, 0.0)):
    return FieldMap.whole(np.zeros((60, 100), np.float32), Grid(metres / 100, origin, 60))


def drawn(picture, members, team):
    picture.frame(team, members)
    return as_markers(picture.draw(members, (), {}, None), picture.viewport, "map")


@pytest.mark.parametrize("metres", [5, 150])
@pytest.mark.parametrize("origin", [(0.0, 0.0, 0.0), (-300.0, 80.0, 2.0)])
def test_the_map_fills_the_view_beside_the_legend_and_robots_keep_their_size(metres, origin):
    picture, team = Picture(None, (), None), site(metres, origin)
    message = drawn(picture, members_of({"/a": {"position": "1 1"}}), team)
    viewport = viewport_of(message)
    assert viewport == pytest.approx(picture.viewport)
    pixels = np.array([viewport.pixels(corner) for corner in corners(team)])
    assert -500 < pixels.real.min() < pixels.real.max() < LEGEND_TOP.real - LEGEND_WIDTH / 2
    assert abs(pixels.imag).max() < 385 and max(np.ptp(pixels.real), np.ptp(pixels.imag)) > 550
    (dots,) = (marker for marker in message.markers if marker.ns == "robots")
    assert dots.scale.x / viewport.pixel == pytest.approx(16)


@pytest.mark.parametrize(("resolution", "specks"), [(0.05, 1), (0.5, 0)])
def test_disputed_cells_too_small_to_be_seen_get_a_marker(resolution, specks):
    team = FieldMap.whole(np.zeros((2, round(150 / resolution))), Grid(resolution))
    team.values[0, 200] = 255
    picture = Picture(None, (), None)
    picture.mark_disputes(team)
    (marker,) = (m for m in drawn(picture, {}, team).markers if m.ns == "disputes")
    assert [point.x for point in marker.points] == pytest.approx([10] * specks, abs=0.7)


def test_the_legend_moves_only_when_the_map_outgrows_its_place():
    picture = Picture(None, (), None)
    viewports = [picture.frame(site(metres), {}) or picture.viewport for metres in (10, 10.3, 14)]
    assert viewports[0] == viewports[1] != viewports[2]


@pytest.mark.parametrize("side", [10, 25])
def test_a_large_team_names_only_those_that_need_attention_where_there_is_room(side):
    robots, gone = side**2, side**2 // 2
    liars = set(np.random.default_rng(0).choice(robots, robots // 9, replace=False)) - {gone}
    team = {
        f"/robot_{n}": {"position": f"{n % side} {n // side}", "flagged": str(n in liars).lower()}
        for n in range(robots)
    }
    world = FieldMap.whole(np.zeros((side - 1,) * 2, np.float32), Grid(1.0, rows=side - 1))
    picture, members = Picture(world, (), None), members_of(team, [f"/robot_{gone}"])
    names = [s for s in picture.draw(members, (), {}, None) if s.layer == "names" and s.text]
    wanted = {f"robot_{n}" for n in liars} | {f"robot_{gone}: silent 60 s"}
    assert {name.text for name in names} <= wanted
    assert len(names) == len(wanted) if side == 10 else len(names) <= 20
    for name, member in itertools.product(names, members.values()):
        offset = picture.viewport.pixels(member.position) - name.points[0]
        across = 0 < offset.real < text_width(name.text, name.size)
        assert not across or abs(offset.imag) > name.size / 2
    for a, b in itertools.combinations(names, 2):
        apart, widths = a.points[0] - b.points[0], text_width(a.text + b.text, a.size)
        assert abs(apart.real) >= widths / 2 or abs(apart.imag) >= a.size


def test_each_state_has_a_shape_and_a_label_and_the_simulation_changes_neither():
    team = {
        "/a": {"position": "1 1", "heading": "0", "neighbours": "/b", "contradicts": "/b"},
        "/b": {"position": "2 1", "flagged": "true"},
        "/c": {"position": "3 1"},
        "/dé": {"position": "4 1", "frame": ""},
    }
    members = members_of(team, ["/c"])
    real, simulated = (
        drawn(Picture(None, liars, None), members, site(5)).markers for liars in ((), ["/a"])
    )
    labels = {"a", "b: flagged", "c: silent 60 s", "d?: not yet placed"}
    assert set(texts(real, "names")) == set(texts(simulated, "names")) == labels
    first = {marker.ns: marker for marker in real if marker.id == 0 and marker.points}
    assert len({first[state].type for state in ("robots", "flagged", "silent")}) == 3
    assert first["contradictions"].scale.x > 2 * first["links"].scale.x
    assert max(point.x for point in first["headings"].points) > 1.1
    assert texts(real, "status") == [
        "Round 0:  3 of 4 robots heard, 1 flagged, 1 silent, 1 not yet placed"
    ]
    assert "flagged 0 of 1 real liars and 1 honest" in texts(simulated, "status")[1]
    assert "attackers" not in first and "simulation" not in " ".join(texts(real, "legend"))


def test_a_robot_that_is_not_placed_is_chosen_in_the_legend():
    picture, members = Picture(None, (), None), members_of({"/a": {"frame": ""}})
    (label,) = (m for m in drawn(picture, members, site(5)).markers if m.text.startswith("a:"))
    picture.click(complex(label.pose.position.x, label.pose.position.y))
    assert picture.chosen == "/a"
    picture.click(picture.viewport.metres(LEGEND_TOP - 5j))
    assert picture.chosen == ""
