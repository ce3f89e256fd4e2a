"""Each rule of fusion, on drawn layers."""

import numpy as np
import pytest
from painted import FLOOR, SOLID, Painted, source, tick_at, wall_along
from scenes import GRID, config

from safe_ros import Weights
from safe_ros.fleet.fusion import fused_map, rules
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import FADED, FAINT, HELD, NEAR, RECENT, SEEN, Kind
from safe_ros.fleet.layers.source import Route
from safe_ros.fleet.trust.report import Believed, Role, TrustReport
from safe_ros.grid.window import Window

KEPT, FREE, WINDOW = 255, 0, Window(0, 0, 32, 128)


def layer(via, tile, stamp=0, role=Role.CLEARS, until=None, route=None, sensor=0, **facts):
    return Believed(source(via, Painted(tile, stamp, **facts), route, sensor=sensor), role, until)


def new_map(footprint=None):
    return FusedMap(
        Interest(config(interest={"region": (0, -3.2, 12.8, 0)}).interest, GRID),
        3,
        3,
        Weights(b=0.1),
        footprint or Footprint(0, 0),
    )


def fused(*layers, at=100, rate=5, into=None):
    into = into or new_map()
    into.update(TrustReport(layers), tick_at(at, rate))
    return into


def value(*layers, **when):
    (value,) = np.unique(fused(*layers, **when).values(WINDOW.padded(-1))[0][1])
    return value


def rows_of_walls(*layers):
    return np.flatnonzero(fused(*layers).values(WINDOW)[0][1][:, 40] == KEPT).tolist()


@pytest.mark.parametrize(
    ("lookers", "right"),
    [("me", FREE), ("a", FREE), ("b", KEPT), ("b b", KEPT), ("b c", FREE)],
    ids=["this robot", "its holder", "one other", "two sensors of one other", "two others"],
)
def test_seen_through_since(lookers, right):
    floor = [layer(name, FLOOR, 20, sensor=n + 1) for n, name in enumerate(lookers.split())]
    assert value(layer("a", SOLID, 10), *floor) == right


@pytest.mark.parametrize(
    ("rate", "stamp", "right"),
    [(5, 5, KEPT), (5, 11, KEPT), (5, 12, FREE), (0.1, 31, KEPT), (0.1, 32, FREE)],
)
def test_seen_through_since_needs_a_look_that_is_surely_later(rate, stamp, right):
    assert value(layer("me", FLOOR, stamp), layer("a", SOLID, 10), rate=rate) == right


@pytest.mark.parametrize(("stamp", "right"), [(53, KEPT), (54, FREE)])
def test_a_held_wall_counts_as_seen_until_its_sensors_last_reading(stamp, right):
    held = layer("a", SOLID | HELD, 10, last_reading=50)
    assert value(layer("me", FLOOR, stamp), held) == right


def test_one_other_robot_clears_a_faded_wall():
    assert value(layer("me", SOLID | FADED, 10), layer("a", FLOOR, 20)) == FREE


@pytest.mark.parametrize(
    "facts",
    [{"role": Role.MAPS}, {"z": 1.0}, {"z": None}, {"kind": Kind.MAP}, {"tile": SEEN}],
    ids=["unconfirmed", "higher", "of unknown height", "a SLAM map", "not deep"],
)
def test_floor_that_may_not_clear(facts):
    assert value(layer("me", **{"tile": FLOOR, "stamp": 20} | facts), layer("a", SOLID, 10)) == KEPT


@pytest.mark.parametrize(("kind", "right"), [(Kind.MAP, FREE), (Kind.READINGS, KEPT)])
def test_a_slam_map_corrects_only_its_own_earlier_self(kind, right):
    earlier = layer("a", SOLID | HELD, role=Role.MAPS, route=Route.EARLIER, kind=kind, z=None)
    assert value(layer("a", FLOOR, 20, kind=Kind.MAP, z=None), earlier) == right


def test_a_contradicting_neighbour_adds_obstacles_but_no_free_space():
    assert np.isnan(value(layer("a", FLOOR, role=Role.BLOCKS)))
    assert value(layer("a", SOLID, role=Role.BLOCKS)) == KEPT


def test_tiles_written_after_a_layer_was_valid_are_left_out():
    assert value(layer("a", SOLID, until=7, written_at=7)) == KEPT
    assert np.isnan(value(layer("a", SOLID, until=7, written_at=8)))


def seconds_until_outvoted(*holders, lookers="bc", looking=True, rate=5):
    walls = [layer(name, SOLID | HELD | RECENT, kind=kind) for name, kind in holders]
    floor = [layer(name, FLOOR | RECENT) for name in lookers]
    into = new_map()
    for second in range(100, 400):
        for each in (*walls, *floor * looking):
            each.source.layer.last_reading = second
        if not fused(*walls, *floor, at=second, rate=rate, into=into).cells.get([(0, 0)]).max() & 2:
            assert not into.cleared([(0, 0)]).any()
            return second - 100
    return None


def test_outvoted_now():
    lidar = "a", Kind.READINGS
    assert seconds_until_outvoted(lidar) == 9
    assert seconds_until_outvoted(lidar, rate=1) == 27
    assert seconds_until_outvoted(lidar, lookers="b") is None
    assert seconds_until_outvoted(lidar, looking=False) is None
    assert seconds_until_outvoted(lidar, ("d", Kind.READINGS)) is None
    assert seconds_until_outvoted(("me", Kind.READINGS)) is None
    assert seconds_until_outvoted(("a", Kind.MAP)) is None


@pytest.mark.parametrize(
    ("floor", "disputed"),
    [
        (layer("a", FLOOR, 47), True),
        (layer("a", FLOOR, 46), False),
        (layer("a", FLOOR | RECENT, 10), True),
        (layer("a", FLOOR, 60, z=1.0), False),
        (layer("me", FLOOR, 50, sensor=1), False),
    ],
    ids=["as late", "before it came", "its latest", "another height", "the same robot"],
)
def test_disputed_by(floor, disputed):
    field = fused(layer("me", SOLID, 50), floor)
    ((_, marks),) = field.disputed(WINDOW)
    assert marks.all() == disputed == marks.any()
    assert field.disputes() == ({("me", "a"): WINDOW.size} if disputed else {})


def test_a_dispute_ends_when_the_wall_goes():
    wall, floor = layer("me", SOLID, 50), layer("a", FLOOR, 50)
    field = fused(wall, floor)
    wall.source.layer.repaint(FLOOR)
    assert not fused(wall, floor, into=field).disputes() and not field.contested


@pytest.mark.parametrize(
    ("hit", "floor", "right"),
    [
        (layer("a", SOLID | FAINT, 50), "bc", FREE),
        (layer("a", SOLID | FAINT, 50), "b", KEPT),
        (layer("a", SOLID, 50), "bc", KEPT),
        (layer("a", SOLID | FAINT, 50, z=0.1), "bc", KEPT),
        (layer("me", SOLID | FAINT | HELD, 99, last_reading=99), "bc", KEPT),
        (layer("me", SOLID | FAINT | HELD, 50, last_reading=50), "bc", FREE),
    ],
    ids=["outvoted", "by one", "firm", "lower", "in view", "no longer in view"],
)
def test_stray_hits(hit, floor, right):
    assert value(hit, *(layer(name, FLOOR) for name in floor)) == right


def test_a_stray_hit_is_the_fuzz_of_a_wall_close_by_or_else_is_the_wall():
    hits = np.where(np.isin(np.arange(32), [10, 20]), SOLID | FAINT, SEEN)[:, None]
    wall = np.where(np.arange(32) == 8, SOLID, SEEN)[:, None]
    assert rows_of_walls(layer("a", hits), layer("b", wall), layer("c", wall)) == [8, 20]


def test_lidars_copies_of_a_wall_are_joined_and_slam_maps_copies_are_dropped():
    assert rows_of_walls(layer("me", wall_along(8)), layer("a", wall_along(10))) == [8, 9, 10]
    maps = (layer(n, wall_along(row), kind=Kind.MAP) for n, row in (("me", 8), ("a", 10)))
    assert rows_of_walls(*maps) == [8]


def test_a_copy_of_a_wall_that_is_itself_no_longer_in_the_map_is_kept():
    maps = (
        layer(n, wall_along(row), kind=Kind.MAP) for n, row in (("me", 8), ("a", 11), ("b", 14))
    )
    assert rows_of_walls(*maps) == [8, 14]


def test_a_gap_that_the_first_map_saw_between_two_walls_stays_open():
    maps = (layer(n, wall_along(r, r + 3), kind=Kind.MAP) for n, r in (("me", 8), ("a", 9)))
    assert not {9, 10} <= set(rows_of_walls(*maps))


def test_new_stamps_alone_clear_a_wall_within_a_second():
    wall, floor = layer("a", SOLID, 10), layer("me", FLOOR, 5)
    field = fused(floor, wall)
    floor.source.layer.stamp, floor.source.layer.restamped = 100, floor.source.layer.keys
    assert not fused(floor, wall, at=100.2, into=field).cleared([(0, 0)]).any()
    assert fused(floor, wall, at=101, into=field).cleared([(0, 0)]).all()


def test_a_listed_rule_takes_effect_as_time_alone_passes(monkeypatch):
    def unseen_for_long(conflict):
        return conflict.tick.time - conflict.last_seen > 600

    monkeypatch.setattr(rules, "CLEARING_RULES", (*rules.CLEARING_RULES, unseen_for_long))
    layers = layer("a", SOLID, 10), layer("b", FLOOR, 20)
    field = fused(*layers, at=610)
    assert not field.cleared([(0, 0)]).any()
    assert fused(*layers, at=611, into=field).cleared([(0, 0)]).all()


def test_tiles_that_do_not_fit_in_a_round_wait_and_do_not_count_as_cleared(monkeypatch):
    monkeypatch.setattr(fused_map, "AT_ONCE", 1)
    monkeypatch.setattr(fused_map, "MAX_WORK", 2)
    floor = layer("a", FLOOR)
    field, keys = fused(floor), list(floor.source.layer.keys)
    assert len(field.ground()) == 2 and fused(floor, into=field).cleared(keys).all()
    floor.source.layer.repaint(SOLID | NEAR)
    assert not fused(floor, into=field).cleared(keys).any()


@pytest.mark.parametrize(
    ("lookers", "z", "right"),
    [
        ("me a", None, FREE),
        ("a c", None, FREE),
        ("me", None, KEPT),
        ("c d", None, KEPT),
        ("me a", 1.0, KEPT),
    ],
    ids=["two that have it", "one that has it", "one robot", "none that has it", "another height"],
)
def test_stale_in_map(lookers, z, right):
    maps = [
        layer(name, SOLID | HELD, kind=Kind.MAP, z=z, last_reading=100) for name in ("me", "a", "b")
    ]
    floor = [layer(name, FLOOR, 20, sensor=1) for name in lookers.split()]
    assert value(*maps, *floor) == right
    for each in maps:
        each.source.layer.written_at = 30
    assert value(*maps, *floor) == KEPT  # it came after they had looked


@pytest.mark.parametrize(
    ("own_sensors", "lookers", "right"),
    [
        ([(SOLID, 0.2)], "me b", FREE),
        ([(SEEN, 0.2)], "me b", FREE),
        ([(SEEN, 0.2), (0, 0.1)], "me b", FREE),
        ([(SEEN, 0.2)], "me", KEPT),
        ([(SEEN, 0.1)], "me b", KEPT),
        ([(SEEN, None)], "me b", KEPT),
        ([(SEEN, 0.2), (SEEN, 0.1)], "me b", KEPT),
        ([(0, 0.2)], "me b", KEPT),
    ],
    ids=[
        *("its lidar hit it", "its lidar saw that cell", "its low lidar did not", "one robot"),
        *("a lower lidar", "no height", "one of two is lower", "its lidar did not see that cell"),
    ],
)
def test_what_one_slam_map_keeps_is_cleared_from_its_lidars_height(own_sensors, lookers, right):
    """As when SLAM saw a team-mate from afar, and its robot never looks there again."""
    slam = layer("a", SOLID | HELD, kind=Kind.MAP, z=None, last_reading=100, written_at=10)
    own = [layer("a", tile, 10, z=z, sensor=n + 1) for n, (tile, z) in enumerate(own_sensors)]
    floor = [layer(name, FLOOR, 20) for name in lookers.split()]
    assert value(slam, *own, *floor) == right
    slam.source.layer.written_at = 30
    assert value(slam, *own, *floor) == KEPT


def test_a_lidar_that_a_robot_only_relays_says_nothing_of_its_maps_height():
    slam = layer("a", SOLID | HELD, kind=Kind.MAP, z=None, last_reading=100)
    relayed = source("a", Painted(SEEN), Route.RELAYED, origin="far")
    floor = [layer(name, FLOOR, 20) for name in ("me", "b")]
    assert value(slam, Believed(relayed, Role.MAPS, None), *floor) == KEPT
