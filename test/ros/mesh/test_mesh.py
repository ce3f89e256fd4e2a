"""`safe-ros mesh`, as real processes."""

import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import flags, summary
from watching import picture, texts

from safe_ros import load_scenario, simulate
from safe_ros.files.nav2_map import load_map, save_map
from safe_ros.grid.field_map import FieldMap, Grid

TEAM = {"team.rows": 4, "team.cols": 5, "world.size": [30, 40], "attack.robots": [7]}
PACED = flags(TEAM | {"sensor.rate": 40, "network.deadline": 1})
# safe-ros, with its imports done before it is needed.
ON_CUE = """
import os, sys, time
import safe_ros.cli.runs, safe_ros.ros.mesh.host
from safe_ros.cli.main import main
from safe_ros import load_scenario, simulate
simulate(load_scenario("warehouse", {"team.rows": 1, "team.cols": 2, "world.size": [9, 9]}))
while not os.path.exists("cue"):
    time.sleep(0.02)
sys.exit(main())
"""


def estimates_match(folder, result):
    stored = np.load(folder / "estimates.npz")
    expected = np.array([result.estimate(n) for n in range(summary(folder)["robots"])])
    np.testing.assert_allclose(
        stored["value"], expected[stored["robot"], stored["row"], stored["col"]], atol=0.01
    )
    errors = np.loadtxt(folder / "errors.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(errors[:, 1:], result.errors, atol=0.01)
    facts = summary(folder)
    return (facts["flagged"], facts["ever_flagged"]) == (result.flagged, result.ever_flagged)


# For cirfe this also follows from two quick tests: mesh equals simulate, which matches the authors.
@pytest.mark.parametrize("name", ["safe", pytest.param("cirfe", marks=pytest.mark.slow)])
def test_the_authors_results_are_reproduced(shared, spawn, tmp_path, name):
    assert spawn("mesh", shared / "reference/scenario.yaml", f"--estimator={name}").wait(180) == 0
    found, expected = (
        np.load(tmp_path / "out/estimates.npz"),
        np.load(shared / "reference/expected.npz"),
    )
    order = np.lexsort([expected[key] for key in ("col", "row", "robot")])
    np.testing.assert_allclose(found["value"], expected[name][order], atol=0.01)


def test_mesh_writes_what_simulate_computes(spawn, tmp_path):
    changes = {"estimator.name": "safe_plus", "attack.kind": "random", "network.link_failure": 0.3}
    settings = TEAM | changes | {"rounds": 80, "seed": 5}
    assert spawn("mesh", "paper", *flags(settings), "--processes=2").wait(120) == 0
    assert estimates_match(tmp_path / "out", simulate(load_scenario("paper", settings)))


def test_mesh_equals_simulate(spawn):
    """In one program, which saves each mesh its imports and its report."""
    assert spawn(program=[Path(__file__).with_name("equals_simulate.py")]).wait(240) == 0


def test_a_latecomer_sees_every_node_and_gets_maps_in_place(spawn, tmp_path, request):
    values = np.zeros((30, 40), np.float32)
    values[3, :12] = 255
    world = FieldMap.whole(values, Grid(0.05, (-1.0, 2.0, 0.0), 30))
    save_map(tmp_path / "w.yaml", world)
    team = flags({"team.rows": 4, "team.cols": 5, "attack.robots": [7]})
    mesh = spawn("mesh", "--world=w.yaml", *team, "--hold", "--processes=2")
    probe = request.getfixturevalue("probe")
    probe.until(lambda: "stay up" in mesh.log.read_text())
    assert "starting 20 nodes" in mesh.log.read_text()

    robots = {("safe", f"/robot_{n}") for n in range(20)}
    probe.until(lambda: robots <= set(probe.node.get_node_names_and_namespaces()))
    whole = probe.map_where("/map", lambda field: np.array_equal(field.values, values))
    assert whole.grid == world.grid == load_map(tmp_path / "out/map.yaml").grid
    corner = probe.map_where("/robot_0/map", lambda field: True)
    np.testing.assert_array_equal(corner.values, values[:, :31])

    def heard():
        return dict(probe.node.get_subscriber_names_and_types_by_node("safe", "/robot_0")).keys()

    # A node's name and its publishers may be discovered before its subscriptions are.
    inputs = {"/robot_0/patch", "/robot_1/estimate", "/robot_5/estimate", "/robot_6/estimate"}
    probe.until(lambda: heard() >= inputs)

    def markers():
        return {(m.ns, m.id): len(m.points) for m in picture(probe)}

    counts = {"links": 110, "flagged": 1, "robots": 19, "attackers": 1}
    probe.until(lambda: all(markers().get((name, 0)) == n for name, n in counts.items()))
    team_says, simulation_says = texts(picture(probe), "status")
    assert team_says.endswith("20 of 20 robots heard, 1 flagged, 0 silent")
    assert "flagged 1 of 1 real liars and 0 honest robots;  map error" in simulation_says
    truth = probe.map_where("/truth", lambda field: np.array_equal(field.values, values))
    assert truth.grid == probe.map_where("/error", lambda field: not field.values.any()).grid
    probe.until(lambda: probe.value("/robot_7", "flagged") == "true")
    assert heard() == inputs
    mesh.send_signal(signal.SIGINT)
    assert mesh.wait(30) == 0


def test_cameras_that_cannot_tell_who_is_right_say_so(spawn, probe):
    pair = {"team.rows": 1, "team.cols": 2, "world.size": [9, 9], "attack.robots": [0]}
    spawn("mesh", "paper", *flags(pair), "--estimator=safe_plus", "--rounds=30", "--hold")
    for robot in ("/robot_0", "/robot_1"):
        probe.until(lambda robot=robot: "cannot tell" in probe.value(robot, "message"))
        assert probe.value(robot, "flagged") == "false"


def test_ctrl_c_writes_what_there_is_and_leaves_nothing(spawn, probe, tmp_path):
    mesh = spawn("mesh", "paper", *PACED, "--rounds=90000", "--processes=2")
    probe.until(lambda: probe.round("/robot_0") > 20)
    hosts = mesh.children()
    os.killpg(mesh.pid, signal.SIGINT)  # as a terminal does
    assert mesh.wait(60) == 1 and "Traceback" not in mesh.log.read_text()
    assert (
        10 < summary(tmp_path / "out")["rounds"] < 90000 and (tmp_path / "out/report.png").exists()
    )
    assert len(hosts) == 2 and not any(host.is_running() for host in hosts)


def test_hosts_do_not_outlive_a_killed_supervisor(spawn, probe):
    mesh = spawn("mesh", "paper", *PACED, "--rounds=90000", "--processes=2")
    probe.until(lambda: probe.round("/robot_0") > 0)
    hosts = mesh.children()
    mesh.kill()

    def gone(host):
        return not host.is_running() or host.status() == psutil.STATUS_ZOMBIE

    probe.until(lambda: all(map(gone, hosts)))
    assert len(hosts) == 2


def test_a_killed_process_is_named_and_its_neighbours_finish(spawn, probe, tmp_path):
    mesh = spawn("mesh", "paper", *PACED, "--rounds=250", "--processes=2")
    probe.until(lambda: probe.round("/robot_5") > 10)
    max(mesh.children(), key=lambda child: (child.create_time(), child.pid)).kill()
    probe.until(lambda: probe.value("/robot_5", "silent") == "/robot_10 /robot_11")
    assert mesh.wait(60) == 1  # a deadline in every round would take four minutes
    assert "robots 10 to 19, was killed by SIGKILL" in mesh.log.read_text()
    assert summary(tmp_path / "out")["rounds"] == 250


@pytest.mark.parametrize("name", [pytest.param("safe", marks=pytest.mark.slow), "safe_plus"])
def test_a_restarted_share_catches_up_without_dragging_the_rest(spawn, probe, tmp_path, name):
    changes = {"attack.kind": "none", "sensor.rate": 60, "network.deadline": 1, "rounds": 600}
    common = ["mesh", "paper", *flags(TEAM | changes), f"--estimator={name}"]
    again = spawn(*common, "--share=2/2", "--out=out2", program=("-c", ON_CUE))
    steady, doomed = (spawn(*common, f"--share={k}/2", f"--out=out{k}") for k in (1, 2))
    probe.until(lambda: probe.round("/robot_10") > 170)
    os.killpg(doomed.pid, signal.SIGKILL)
    probe.until(lambda: "/robot_10" in probe.value("/robot_5", "silent"))
    (tmp_path / "cue").touch()
    assert steady.wait(90) == again.wait(90) == 0
    worst = np.loadtxt(tmp_path / "out1/errors.csv", delimiter=",", skiprows=1)[170:, 1]
    # The newcomers' young means are noisy, but a pull towards zero would cost tens.
    assert worst.max() < 2.0 and summary(tmp_path / "out2")["max_rmse"] < 1.0


def test_moving_lidars_feed_unmodified_nodes(spawn, tmp_path):
    settings = {"world.size": [100, 100], "team.rows": 2, "team.cols": 2, "rounds": 50}
    assert spawn("mesh", "patrol", *flags(settings)).wait(120) == 0
    facts = summary(tmp_path / "out")
    assert facts["flagged"] == facts["compromised"] != [] and facts["classified_share"] > 0.7
    assert facts["wall_precision"] >= 0.95 and facts["wall_recall"] >= 0.9


@pytest.mark.slow
def test_625_nodes_map_a_real_nav2_map_in_view_of_a_latecomer(shared, spawn, tmp_path, request):
    depot = shared / "maps/nav2_bringup/depot.yaml"
    mesh = spawn("mesh", f"--world={depot}", "--hold")
    with pytest.raises(psutil.TimeoutExpired):  # so that the probe really is late
        mesh.wait(45)
    probe, original = request.getfixturevalue("probe"), load_map(depot)
    probe.until(lambda: probe.node.get_node_names().count("safe") == 625, 300)
    probe.map_where("/robot_312/map", lambda field: not np.isnan(field.values).any(), 300)
    probe.map_where("/map", lambda field: np.array_equal(field.values, original.values), 300)
    probe.until(lambda: "stay up" in mesh.log.read_text(), 300)
    assert load_map(tmp_path / "out/map.yaml").grid == original.grid
