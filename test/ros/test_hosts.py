"""Three machines, as network namespaces on a bridge of their own, with losses and partitions."""

import glob
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from helpers import flags, summary
from probe import robot_arguments

from safe_ros import load_scenario, simulate

FAKETIME = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")


class Lab:
    def __init__(self):
        self.switch, *self.hosts = (f"safe{os.getpid()}{part}" for part in "sabc")

    def run(self, namespace, command, script=None):
        words = ["ip", "netns", "exec", namespace, *command.split()]
        return subprocess.run(
            words, input=script, text=True, check=True, capture_output=True
        ).stdout

    def build(self):
        for namespace in (self.switch, *self.hosts):
            subprocess.run(["ip", "netns", "add", namespace], check=True)
        self.run(self.switch, "ip link add hub up type bridge mcast_snooping 0")
        for n, host in enumerate(self.hosts):
            self.run(
                self.switch, f"ip link add port{n} up master hub type veth peer eth0 netns {host}"
            )
            for command in (
                f"addr add 192.0.2.{n + 1}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            ):
                self.run(host, f"ip {command}")
            self.run(host, "ip route add 224.0.0.0/4 dev eth0")

    def remove(self):
        for namespace in (self.switch, *self.hosts):
            subprocess.run(["ip", "netns", "delete", namespace], check=False)

    def lose(self, *percents):
        """Each host drops that share of the packets that reach it; 100 cuts it off both ways."""
        for n, (host, percent) in enumerate(zip(self.hosts, percents, strict=True)):
            self.run(
                self.switch, f"ip link set port{n} {'nomaster' if percent == 100 else 'master hub'}"
            )
            rule = f"meta protocol ip numgen random mod 100 < {percent % 100} counter drop"
            chain = f"chain in {{ type filter hook ingress device eth0 priority 0; {rule}; }}"
            self.run(host, "nft -f -", f"flush ruleset\ntable netdev loss {{ {chain}\n}}")

    def packets_lost(self, *hosts):
        listings = (self.run(host, "nft list ruleset") for host in hosts or self.hosts)
        return min(int(text.split("packets ")[1].split()[0]) for text in listings)

    def on(self, n):
        return "ip", "netns", "exec", self.hosts[n]


@pytest.fixture
def lab():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft") and FAKETIME):
        assert not os.environ.get("REQUIRE_NAMESPACES"), (
            "root, iproute2, nftables or faketime is missing"
        )
        pytest.skip("needs root, iproute2, nftables and faketime")
    lab = Lab()
    try:
        lab.build()
        yield lab
    finally:
        lab.remove()


def until(condition, timeout=120):
    """For conditions on files: from here, DDS cannot see into the lab."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


WATCHER = """
import pathlib, sys
from probe import Probe
probe, robot = Probe(), sys.argv[1]
for name, condition in [
    ("running", lambda: probe.round(robot) > 30),
    ("split", lambda: probe.value(robot, "silent")),
    ("alone", lambda: probe.round(robot) > start + 60),
    ("healed", lambda: not probe.value(robot, "silent")),
]:
    start = probe.round(robot)
    probe.until(condition, 300)
    pathlib.Path(name).touch()
"""
HERE = Path(__file__).parent
LOCAL = {
    "PYTHONPATH": os.pathsep.join([str(HERE), str(HERE.parent), os.environ.get("PYTHONPATH", "")]),
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # the lab's own, which leads nowhere else
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would get round the losses
}


@pytest.mark.parametrize(
    ("side", "rounds", "name", "partition"),
    [
        (3, 40, "safe_plus", False),
        pytest.param(6, 200, "safe", False, marks=pytest.mark.slow),
        pytest.param(6, 200, "safe_plus", False, marks=pytest.mark.slow),
        pytest.param(6, 500, "safe", True, marks=pytest.mark.slow),
        pytest.param(6, 500, "safe_plus", True, marks=pytest.mark.slow),
    ],
)
def test_a_mesh_shared_by_three_hosts(lab, spawn, tmp_path, side, rounds, name, partition):
    settings = {
        "team.rows": side,
        "team.cols": side,
        "world.size": [8 * side] * 2,
        "rounds": rounds,
    }
    settings |= {"attack.robots": [side + 1], "estimator.name": name, "network.deadline": 2}
    settings |= {"sensor.rate": 15 * partition}
    lab.lose(*[0 if partition else 20] * 3)
    command = ["mesh", "paper", *flags(settings), "--discovery=subnet"]
    shares = [
        spawn(*command, f"--share={n + 1}/3", f"--out={n}", prefix=lab.on(n)) for n in range(3)
    ]
    if partition:
        spawn(
            f"/robot_{side * side * 2 // 3}", program=("-c", WATCHER), prefix=lab.on(2), env=LOCAL
        )
        until((tmp_path / "running").exists)
        lab.lose(0, 0, 100)
        until((tmp_path / "alone").exists)
        lab.lose(0, 0, 0)
        until((tmp_path / "healed").exists)
    assert [share.wait(600) for share in shares] == [0, 0, 0]

    clean, found = (
        simulate(load_scenario("paper", settings)),
        [summary(tmp_path / str(n)) for n in range(3)],
    )
    worst = max(facts["max_rmse"] for facts in found)
    print(f"worst RMSE {worst:.3f}, clean {clean.errors[-1, 0]:.3f}, round {found[0]['round_s']} s")
    assert worst < 2 * clean.errors[-1, 0] and (partition or lab.packets_lost() > 100)
    assert [robot for facts in found for robot in facts["flagged"]] == clean.flagged


def test_a_mesh_leaves_static_peers_alone_and_names_the_share_that_it_never_heard(lab, spawn):
    lab.lose(0, 99, 0)
    peers = {"ROS_STATIC_PEERS": "192.0.2.2"}
    team = {"team.rows": 1, "team.cols": 4, "world.size": [10, 40], "attack.kind": "none"}
    team |= {"rounds": 5, "network.join_timeout": 0.2, "network.deadline": 0.4}
    command = ["mesh", "paper", *flags(team)]
    share = spawn(*command, "--share=1/2", prefix=lab.on(0), env=peers)
    assert share.wait(120) == 1 and "never heard robot 2, so" in share.log.read_text()
    assert lab.packets_lost(lab.hosts[1]) == 0
    plain = "import rclpy; rclpy.init(); rclpy.spin(rclpy.create_node('plain'))"
    spawn(program=("-c", plain), prefix=lab.on(0), env=peers)
    until(lambda: lab.packets_lost(lab.hosts[1]))


@pytest.mark.parametrize("partition", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_real_robots_with_losses_and_clocks_a_minute_apart(lab, spawn, tmp_path, partition):
    names = ["a", "b", "c"]
    lab.lose(0, 0, 100 if partition else 0)
    for n, name in enumerate(names):
        clock = {
            "LD_PRELOAD": FAKETIME[0],
            "FAKETIME": f"{60 * (n - 1):+d}",
            "DONT_FAKE_MONOTONIC": "1",
        }
        parameters = {"neighbours": names, "rate": 10, "interest.region": [-4, -3, 6, 5]}
        spawn(*robot_arguments(name, parameters), prefix=lab.on(n), env=LOCAL | clock)
        spawn(name, n, program=[HERE / "feeder.py"], prefix=lab.on(n), env=LOCAL | clock)
    until(lambda: all((tmp_path / f"{name}.json").exists() for name in names))

    def states(key, default=""):
        return [
            json.loads((tmp_path / f"{name}.json").read_text()).get(key, default) for name in names
        ]

    def advance(rounds):
        target = max(map(int, states("round", 0))) + rounds
        until(lambda: min(map(int, states("round", 0))) > target)

    def whole():
        return max(states("error")) < 0.03 and states("silent") == [""] * 3

    if not partition:
        until(lambda: min(map(int, states("round", 0))) > 10 and states("silent") == [""] * 3)
    lab.lose(50, 50, 100 if partition else 50)
    (tmp_path / "go").touch()
    if partition:
        advance(60)
        assert min(states("error")) > 0.05  # nobody sees the whole room without the others
        lab.lose(20, 20, 20)
        until(whole)
        lab.lose(20, 20, 100)
        until(lambda: states("silent") == ["/c", "/c", "/a /b"])
        advance(300)  # longer than DDS's lease, so that it must discover them anew
        assert max(states("error")) < 0.03
        lab.lose(20, 20, 20)
    until(whole)
    advance(10)
    early, _, late = states("clock")
    print("error", states("error"))
    assert late - early > 110 and states("flagged") == ["false"] * 3 and lab.packets_lost() > 10
