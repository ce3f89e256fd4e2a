"""What the commands do to the files that are in `--out` already."""

import errno
import shutil
from pathlib import Path

import pytest
from helpers import SMALL, carmen_log, flags, tour

STORED = Path(__file__).parents[1] / "data/results_0.3"
TEAM = ["paper", *flags(SMALL), "--rounds=2"]
COMMANDS = {
    "report.png": ["simulate", *TEAM],
    "map.pgm": ["replay", "run.log"],
    "map.yaml": ["merge", STORED / "map.yaml"],
    "check.png": ["check", *TEAM],
    "errors.png": ["compare", *TEAM],
    "sweep.png": ["sweep", *TEAM, "--key=seed", "--values=1"],
}


@pytest.fixture
def out(tmp_path):
    (tmp_path / "run.log").write_text(carmen_log(tour(6)))
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_replaces_its_own_results_and_nobody_elses(cli, out, name):
    for _ in range(2):
        assert cli(*COMMANDS[name])[0] == 0
    (out / name).write_text("another program's")
    before = contents(out)
    status, _, error = cli(*COMMANDS[name])
    assert status == 2 and f"out/{name} was written or changed by another" in error
    assert contents(out) == before


def test_no_file_of_an_earlier_run_stays_beside_the_new_ones(cli, out):
    for name in ("check.png", "report.png", "map.yaml"):
        assert cli(*COMMANDS[name])[0] == 0
    names = {"check.json", "check.png", "summary.json", "map.yaml", "map.pgm", "report.png"}
    assert {name for name in contents(out) if name[0] != "."} == names


def test_a_failure_at_the_last_file_leaves_all_the_old_results(cli, out, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert cli(*COMMANDS["report.png"])[0] == 0
    before = contents(out)
    monkeypatch.setattr("safe_ros.offline.pictures.reports.draw_replay", full)
    status, _, error = cli("replay", "run.log")
    assert status == 1 and "No space left on device: 'out'" in error and contents(out) == before


@pytest.mark.parametrize("name", COMMANDS)
def test_the_results_of_release_0_3_count_as_its_own(cli, out, name):
    shutil.copytree(STORED, out, dirs_exist_ok=True)
    (out / name).touch()
    assert cli(*COMMANDS[name])[0] == 0 and (out / name).stat().st_size
    assert cli(*COMMANDS["report.png"])[0] == 0


def test_a_map_that_nav2_saved_over_those_is_spared(cli, out):
    shutil.copytree(STORED, out, dirs_exist_ok=True)
    (out / "map.yaml").write_text((STORED / "map.yaml").read_text().replace("0.0]", "0]"))
    assert cli("replay", "run.log")[0] == 2
