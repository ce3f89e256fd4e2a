"""`replay` gives a whole map or none, wherever the poses lie."""

import bags
import pytest
from helpers import ROOM, shows, summary, tour
from scenes import moved

from safe_ros.files.nav2_map import load_map

pytestmark = pytest.mark.usefixtures("undrawn")
COARSE = "--set=world.resolution=0.1"


def bag(path, offsets, z=0.0):
    """One scan of the room for each offset of its pose."""
    records = [bags.tf(0, "/tf_static", "base_link", "laser")]
    for n, (dx, dy) in enumerate(offsets):
        x, y, yaw = tour(30)[n % 30]
        records.append(bags.tf(10 + n / 5, "/tf", "map", "base_link", x + dx, y + dy, yaw, z))
        records.append(bags.scan(10 + n / 5, "/scan", "laser", x, y, yaw))
    return bags.write(path, records)


def test_rooms_far_apart_are_all_mapped_or_the_limit_is_named(cli, tmp_path):
    places = [(40 * n, 40 * n) for n in range(9)]
    run = bag(tmp_path / "bag", [place for place in places for _ in range(30)])
    status, _, error = cli("replay", run, COARSE, "--set=interest.max_cells=30000")
    assert status == 2 and "raise interest.max_cells" in error
    assert not list((tmp_path / "out").iterdir())
    assert cli("replay", run, COARSE, "--set=interest.max_cells=200000")[0] == 0
    walls = [wall for place in places for wall in moved(ROOM, *place)]
    assert shows(load_map(tmp_path / "out/map.yaml"), walls)


@pytest.mark.parametrize("at", [0, 20])
def test_one_robots_wild_poses_are_left_out_and_named(cli, caplog, tmp_path, at):
    offsets = [(0, 0)] * at + [(1e6, 0)] * 2 + [(0, 0)] * 30
    runs = bag(tmp_path / "a", offsets), bag(tmp_path / "b", [(0, 0)] * 30)
    assert cli("replay", *runs, COARSE)[0] == 0 and shows(load_map(tmp_path / "out/map.yaml"))
    assert summary(tmp_path / "out")["dropped"] == [2, 0] and "2 measurements" in caplog.text


@pytest.mark.parametrize(("z", "other", "scans"), [(3, 0, 5), (0, 3, 90)])
def test_the_map_is_of_the_storey_that_the_team_has_mapped(cli, caplog, tmp_path, z, other, scans):
    runs = bag(tmp_path / "a", [(0, 0)] * 60, z), bag(tmp_path / "b", [(1, 1)] * scans, other)
    assert cli("replay", *runs, COARSE)[0] == 0 and shows(load_map(tmp_path / "out/map.yaml"))
    assert summary(tmp_path / "out")["dropped"] == [0, scans] and "another storey" in caplog.text
