import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, flags, small, summary
from PIL import Image

from safe_ros import simulate
from safe_ros.files.nav2_map import load_map, save_map
from safe_ros.grid.field_map import FieldMap, Grid

ROOT = Path(__file__).parents[2]
TEAM = flags(SMALL)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_map_comes_back_in_place_with_its_unknown_cells(cli, tmp_path):
    values = np.zeros((40, 60), np.float32)
    values[5, :20], values[25:, 45:] = 255, np.nan
    world = FieldMap.whole(values, Grid(0.05, (-3.0, 7.5, 0.4), 40))
    save_map(tmp_path / "world.yaml", world)
    assert cli("simulate", "--world=world.yaml", *flags({"team.rows": 7, "team.cols": 7}))[0] == 0

    out = tmp_path / "out"
    found, stored, facts = load_map(out / "map.yaml"), np.load(out / "estimates.npz"), summary(out)
    np.testing.assert_array_equal(found.values, values)
    assert found.grid == world.grid and facts["flagged"] == facts["compromised"]
    errors = stored["value"] - values[stored["row"], stored["col"]]
    worst = max(np.sqrt(np.nanmean(errors[stored["robot"] == n] ** 2)) for n in range(49))
    assert facts["max_rmse"] == pytest.approx(worst, rel=1e-4)
    last = rows(out / "errors.csv")[facts["rounds"]]
    assert float(last["max_rmse"]) == pytest.approx(worst, rel=1e-4)
    assert np.isnan(stored["value"]).sum() == np.isnan(errors).sum() > 0
    assert np.asarray(Image.open(out / "report.png")).std() > 20


def test_results_never_overwrite_the_world(cli, tmp_path):
    save_map(tmp_path / "map.yaml", FieldMap.whole(np.zeros((9, 9), np.float32), Grid(0.1, rows=9)))
    (tmp_path / "map.yaml").rename(tmp_path / "floor.yaml")
    status, _, error = cli("simulate", "--world=floor.yaml", "--out=.")
    assert status == 2 and "overwrite map.pgm" in error


def test_trials_are_averaged_and_can_be_animated(cli, tmp_path):
    assert (
        cli("simulate", "paper", *TEAM, "--rounds=60", "--trials=3", "--seed=4", "--animate")[0]
        == 0
    )
    each = [simulate(small({"rounds": 60, "seed": seed})).summary() for seed in (4, 5, 6)]
    facts = summary(tmp_path / "out")
    assert facts["max_rmse"] == pytest.approx(np.mean([one["max_rmse"] for one in each]))
    assert facts["compromised"] == each[0]["compromised"]
    assert Image.open(tmp_path / "out/animation.gif").n_frames > 20


def test_compare_shows_safe_beating_cirfe(cli, tmp_path):
    assert cli("compare", "paper", *TEAM, "--trials=2", "--set=attack.robots=[27]")[0] == 0
    last = {r["estimator"]: float(r["max_rmse"]) for r in rows(tmp_path / "out/comparison.csv")}
    assert last["safe"] < last["cirfe"] / 3
    assert {"errors.png", "reconstructions.png"} <= {p.name for p in (tmp_path / "out").iterdir()}


def test_a_sweep_varies_its_key(cli, tmp_path):
    assert cli("sweep", "paper", *TEAM, "--key=attack.share", "--values", 0, 0.1, 0.4)[0] == 0
    errors = [float(row["max_rmse"]) for row in rows(tmp_path / "out/sweep.csv")]
    assert errors[0] < errors[1] < errors[2] and (tmp_path / "out/sweep.png").exists()


def test_check_speaks_plainly_and_simulate_warns_once(cli, tmp_path, caplog):
    status, out, _ = cli("check", "paper", *TEAM, "--set=attack.kind=none")
    found = json.loads((tmp_path / "out/check.json").read_text())
    assert (status, found["theorem_holds"], found["cells_at_risk"], found["delta"]) == (
        0,
        True,
        0,
        0,
    )
    assert "compromised robots that a cell survives: 1 for the weakest" in out
    cli("simulate", "paper", *TEAM, "--rounds=1", "--set=attack.count=40")
    assert caplog.text.count("cannot converge everywhere") == 1


@pytest.mark.parametrize("command", ["simulate", "mesh", "check"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gone.yaml"], "gone.yaml: no such file"),
        (["papr"], "did you mean 'paper'"),
        (["--world=gone.png"], "gone.png: no such file"),
        (["--set=atack.count=3"], "did you mean 'attack.count'"),
        (["--set=estimator.tau_gamma=0.4"], "the theorem needs"),
        (["--set=rounds"], "KEY=VALUE"),
        (["--rounds=-1"], "at least 1"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, tmp_path, command, arguments, cause):
    status, _, error = cli(command, *arguments)
    assert status == 2 and cause in error and error.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_without_ros_simulate_works_and_mesh_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['rclpy'] = None\n"
    program += "from safe_ros.cli.main import main; sys.exit(main())"

    def run(command):
        arguments = [sys.executable, "-c", program, command, *TEAM, "--rounds=2"]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    assert run("simulate").returncode == 0
    mesh = run("mesh")
    assert mesh.returncode == 2 and mesh.stderr.count("\n") == 1 and "pip install" in mesh.stderr


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_bars_stay_out_of_pipes_and_logs(cli, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    status, out, err = cli("simulate", *flags(SMALL), "--rounds", 2)
    assert status == 0 and ("% |" in out + err) == terminal


def test_the_example_shows_safe_resisting_a_liar(capsys):
    runpy.run_path(str(ROOT / "examples/sensor_line.py"))
    verdict, safe, cirfe = capsys.readouterr().out.splitlines()
    assert verdict.endswith("True") and float(safe.split()[3]) < 2 and float(cirfe.split()[3]) > 20


def test_the_version_is_that_of_both_packages(cli, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli("--version")
    version = capsys.readouterr().out.removeprefix("safe-ros ").strip()
    assert f"<version>{version}<" in (ROOT / "package.xml").read_text()
    assert f'version="{version}"' in (ROOT / "setup.py").read_text()
