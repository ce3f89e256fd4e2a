"""What `merge` keeps of the walls, once the maps are placed."""

import numpy as np
import pytest
from floor_plans import anywhere, box, mapped, shell
from helpers import closeness, is_sealed, occupied_points, summary, value_at

from safe_ros.files.nav2_map import load_map, save_map
from safe_ros.fleet.intake.occupancy import observe_map
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.offline.doorways import open_doorways


def flat():
    """Two rooms, joined by a door of 0.8 m at x = 6, y = 3.4."""
    plan = shell(11, 7)
    box(plan, 6, 0, 0.1, 3), box(plan, 6, 3.8, 0.1, 3.2)
    box(plan, 0, 0, 1.2, 2), box(plan, 8, 5.5, 2, 1.5), box(plan, 2.5, 4.5, 0.8, 0.8)
    return plan


def with_box(*place):
    box(plan := flat(), *place)
    return plan


@pytest.fixture
def merged(cli, tmp_path):
    def run(first, *others, bend=0.0):
        rng = np.random.default_rng(len(others))
        fields = [mapped(first, (0, 11), None, 0.05)]
        fields += [mapped(plan, (0, 11), anywhere(rng), 0.05, bend=bend) for plan in others]
        paths = [tmp_path / f"{n}.yaml" for n in range(len(fields))]
        for path, field in zip(paths, fields, strict=True):
            save_map(path, field)
        assert cli("merge", *paths)[0] == 0 and None not in summary(tmp_path / "out")["frames"]
        return load_map(tmp_path / "out/map.yaml")

    return run


def test_the_walls_of_bent_maps_come_out_once_and_the_door_keeps_its_width(merged):
    result, first = merged(flat(), flat(), flat(), bend=0.015), mapped(flat(), (0, 11), None, 0.05)
    assert closeness(occupied_points(result), occupied_points(first), 0.11) > 0.99
    assert len(occupied_points(result)) < 1.2 * len(occupied_points(first))
    assert sum(value_at(result, 6.05, y) == 0 for y in np.arange(3.025, 3.8, 0.05)) >= 14


@pytest.mark.parametrize("others", [0, 2])
@pytest.mark.parametrize(
    "place",
    [
        (3, 0.2, 0.6, 0.25),
        (3, 0.3, 0.4, 0.4),
        (4, 2, 0.3, 0.3),
        (10.4, 0.2, 0.4, 0.4),
        (7, 0.2, 2, 0.35),
        (7, 0.2, 3, 0.9),
        (9.3, 0.2, 1.5, 1.5),
    ],
    ids=[
        "shallow, on a wall",
        "beside a wall",
        "in the open",
        "in a corner",
        "a shelf",
        "a sofa",
        "a bed",
    ],
)
def test_a_box_that_only_the_second_map_has_stays(merged, place, others):
    result, (x, y, width, depth) = merged(flat(), with_box(*place), *[flat()] * others), place
    front = np.column_stack([np.linspace(x, x + width, 9), np.full(9, y + depth)])
    assert closeness(front, occupied_points(result), 0.09) == 1
    assert is_sealed(result, (2, 3), (x + width / 2, y + depth / 2))


@pytest.mark.parametrize(
    ("doors", "is_open"),
    [("OSO", True), ("OS", False), ("OSSO", False), ("SOO", False), ("OPO", False)],
    ids=["outvoted", "one against one", "a tie", "shut in the first", "a pallet in the doorway"],
)
def test_a_shut_door_is_opened_only_by_the_first_map_and_a_majority(
    merged, tmp_path, doors, is_open
):
    plans = {"O": flat(), "S": with_box(6, 3, 0.1, 0.8), "P": with_box(5.6, 2.95, 0.9, 0.9)}
    result = merged(*(plans[door] for door in doors))
    assert is_sealed(result, (4, 3), (8, 3)) != is_open
    expected = [pytest.approx([6.05, 3.4], abs=0.15)] * is_open
    assert summary(tmp_path / "out")["opened_doorways"] == expected


def test_a_map_whose_floor_only_ends_in_the_doorway_does_not_vote():
    grid = Grid(0.05)
    ajar, shut = (mapped(plan, (0, 11), None, 0.05) for plan in (flat(), with_box(6, 3, 0.1, 0.8)))
    cells = np.moveaxis(np.indices(ajar.values.shape), 0, -1) + ajar.window[:2] + 0.5
    beyond_the_door = abs(ajar.grid.to_metres(cells)[..., 0] - 7.1) < 1
    short = ajar._replace(values=np.where(beyond_the_door, np.float32(np.nan), ajar.values))
    maps = [observe_map(field, grid) for field in (ajar, shut, ajar, short)]
    result, doorways = open_doorways(FieldMap(maps[1].values, maps[1].window, grid), maps)
    assert len(doorways) == 1 and not is_sealed(result, (4, 3), (8, 3))
