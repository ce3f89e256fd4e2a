"""Three honest nodes share a room with a fourth, whose packets are rewritten on their way out."""

import array
import itertools

import pytest
from helpers import scan_at, tour
from probe import BEST_EFFORT, robot_arguments, send_scan
from scenes import config, invented, kept
from std_msgs.msg import UInt8MultiArray

from safe_ros.settings.scenario import FORGING_ATTACKS, AttackSettings
from safe_ros.simulation.packet_forgers import PacketForger

HONEST = ["a", "b", "c"]
CASES = [pytest.param(k, marks=[pytest.mark.slow] * (k != "forge_all")) for k in FORGING_ATTACKS]


@pytest.mark.parametrize("kind", CASES)
def test_they_keep_their_walls_and_their_names(host, spawn, probe, kind):
    team = {"neighbours": [*HONEST, "d"], "rate": 10}
    spawn(*robot_arguments("d", team, "-r", "estimate:=truth"))
    host(dict.fromkeys(HONEST, team))
    forger = PacketForger(AttackSettings(kind=kind), config(), 1, [f"/{n}" for n in HONEST])
    steps, forged, flagged = itertools.count(), [], set()

    def rewrite(message):
        for data in forger([message.data.tobytes()], 0):
            forged.append(len(data))
            probe.send("/d/estimate", UInt8MultiArray(data=array.array("B", data)))

    def drive():
        step = next(steps)
        for n, name in enumerate(team["neighbours"]):
            pose = tour(16)[(step + 4 * n) % 16]
            send_scan(probe, name, scan_at(*pose), pose, step)
        flagged.update(name for name in HONEST if probe.value(f"/{name}", "flagged") == "true")

    probe.node.create_subscription(UInt8MultiArray, "/d/truth", rewrite, BEST_EFFORT)
    probe.every(0.1, drive)
    probe.until(lambda: sum(forged) > 30_000)
    if kind == "forge_all":
        probe.until(lambda: all(probe.value(f"/{n}", "distrusts") == "/d" for n in HONEST))
    else:
        start = probe.round("/a")
        probe.until(lambda: probe.round("/a") > start + 60)
    for name in HONEST:
        probe.map_where(f"/{name}/team_map", lambda f: kept(f) >= 0.97 and invented(f) <= 0.03)
    assert not flagged and probe.round("/a") < 10_000
