"""The supervisor of a mesh: it starts the host processes, watches them, and gathers results.

It takes no part in the rounds, and imports no ROS itself.
"""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.cameras.snapshots import decode_snapshots, stand_in
from safe_ros.field.cameras.standing import WARM_UP
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.grid.window import Window
from safe_ros.ros.environment import configure_dds, require_ros
from safe_ros.ros.mesh import host_messages
from safe_ros.ros.mesh.verdicts import flagged_now_and_ever
from safe_ros.settings.scenario import Scenario, load_scenario
from safe_ros.simulation.attacks import Attack
from safe_ros.simulation.lidars import LidarTeam
from safe_ros.simulation.run import simulate
from safe_ros.simulation.scene import Scene, set_scene
from safe_ros.simulation.scoring import Result, over_robots
from safe_ros.wire import SNAPSHOT, Channel

MAX_NODES = 2500
MAX_PROCESSES = 64
MAX_LOCAL_PROCESSES = 32  # how many ports ROS's Fast DDS tries when it keeps to localhost
GRACE_SECONDS = 20.0


def plan_processes(
    robots: int, processes: int | None, share: tuple[int, int] = (1, 1)
) -> list[range]:
    """Which robots each process hosts. Runs of consecutive robots keep most links inside one."""

    def split(whole: range, parts: int) -> list[range]:
        edges = [len(whole) * part // parts for part in range(parts + 1)]
        return [whole[start:stop] for start, stop in itertools.pairwise(edges)]

    index, shares = share
    if not 1 <= index <= shares <= robots:
        raise InputError(f"a share is K/N, with 1 <= K <= N <= {robots}, the number of robots")
    mine = split(range(robots), shares)[index - 1]
    if len(mine) > MAX_NODES:
        raise InputError(
            f"{len(mine):,} nodes are over the limit of {MAX_NODES:,} on one machine; "
            "use --share, a smaller team.rows and team.cols, or simulate"
        )
    if processes is None:
        processes = min(multiprocessing.cpu_count(), 4, 1 + len(mine) // 100)
    if not 1 <= processes <= MAX_PROCESSES:
        raise InputError(f"processes must be from 1 to {MAX_PROCESSES}, not {processes}")
    return split(mine, min(processes, len(mine)))


@dataclass
class _Host:
    robots: range
    process: BaseProcess
    connection: Connection
    news: dict[str, Any] = field(default_factory=dict)
    arrays: list[np.ndarray] = field(default_factory=list)
    dead: bool = False

    def order(self, order: str) -> None:
        with contextlib.suppress(OSError):  # its death is noticed when reading
            host_messages.send(self.connection, {"order": order})


class Mesh:
    """A context manager: on the way out, every host process has ended."""

    def __init__(self, scene: Scene, plan: Sequence[range], discovery: str = "localhost") -> None:
        if discovery == "localhost" and len(plan) > MAX_LOCAL_PROCESSES:
            raise InputError(
                f"{len(plan)} processes would not all find each other: on localhost, DDS looks for "
                f"only {MAX_LOCAL_PROCESSES}; use fewer processes, or --discovery subnet"
            )
        require_ros()
        _check_can_run(scene, plan)
        configure_dds(discovery)
        self.scene = scene
        self.deaths: list[str] = []
        self._plan = plan
        self._hosts: list[_Host] = []
        self._began = time.monotonic()
        # When the slowest robot was first seen past round 0, and when it last advanced.
        self._first: tuple[int, float] | None = None
        self._latest = 0, self._began

    def __enter__(self) -> Mesh:
        _compile_loops(self.scene.scenario.estimator.name)
        # Forked, so that an attack can be any callable, and hosts share what is already loaded.
        context = multiprocessing.get_context("fork")
        for robots in self._plan:
            ours, theirs = context.Pipe()
            process = context.Process(
                target=_run_host, args=(self.scene, robots, theirs), daemon=True
            )
            process.start()
            theirs.close()
            self._hosts.append(_Host(robots, process, ours))
        return self

    def __exit__(self, *_: object) -> None:
        for host in self._hosts:
            host.order("leave")
        deadline = time.monotonic() + GRACE_SECONDS / 4
        for host in self._hosts:
            host.process.join(max(0, deadline - time.monotonic()))
            host.process.kill()
            host.process.join()

    @property
    def nodes(self) -> int:
        return sum(host.news.get("nodes", 0) for host in self._hosts)

    @property
    def round(self) -> int:
        """That of the slowest robot that is alive."""
        return min((host.news.get("round", 0) for host in self._alive()), default=0)

    @property
    def faults(self) -> list[str]:
        """Why the result is not the whole team's."""
        ended = all("unheard" in host.news for host in self._alive())
        unheard = sorted({robot for host in self._hosts for robot in host.news.get("unheard", ())})
        if not (ended and unheard and self.round >= self.scene.scenario.rounds):
            return self.deaths
        return [
            *self.deaths,
            f"never heard robot{'s' * (len(unheard) > 1)} {', '.join(map(str, unheard))}, so the "
            "result is not the whole team's; start all shares within network.join_timeout, with "
            "one scenario and ROS_DOMAIN_ID, and on several machines with --discovery subnet",
        ]

    def start(self, keep_going: Callable[[Mesh], bool]) -> bool:
        """Wait until every node exists, then switch the sensors on. False if told to stop."""
        if not self._wait_for("ready", keep_going):
            return False
        for host in self._hosts:
            host.order("start")
        return True

    def finish(self, keep_going: Callable[[Mesh], bool]) -> Result:
        """Wait for the last round, or until told to stop, and return what there is."""
        if not self._wait_for("windows", keep_going):
            for host in self._hosts:
                host.order("report")
            deadline = time.monotonic() + GRACE_SECONDS
            self._wait_for("windows", lambda _: time.monotonic() < deadline)
        return self._result()

    def hold(self, keep_going: Callable[[Mesh], bool]) -> None:
        """Leave the nodes up, for RViz and other latecomers."""
        self._wait_for("never", keep_going)

    def _alive(self) -> list[_Host]:
        return [host for host in self._hosts if not host.dead]

    def _wait_for(self, key: str, keep_going: Callable[[Mesh], bool]) -> bool:
        while any(key not in host.news for host in self._alive()):
            if not keep_going(self):
                return False
            readable = wait([host.connection for host in self._alive()], timeout=0.1)
            for host in self._alive():
                if host.connection in readable:
                    self._read(host)
        return True

    def _read(self, host: _Host) -> None:
        try:
            news, arrays = host_messages.receive(host.connection)
        except (EOFError, OSError):
            host.dead = True
            host.process.join(GRACE_SECONDS)
            code = host.process.exitcode or 0
            how = (
                f"was killed by {signal.Signals(-code).name}"
                if code < 0
                else f"failed (status {code})"
            )
            robots = f"robots {host.robots[0]} to {host.robots[-1]}"
            self.deaths.append(f"process {host.process.pid}, with {robots}, {how}")
            return
        host.news |= news
        host.arrays = arrays or host.arrays
        if "at" in news and self.round > self._latest[0]:
            self._latest = self.round, news["at"]
            self._first = self._first or self._latest

    def _result(self) -> Result:
        reported = [host for host in self._hosts if "windows" in host.news]
        rounds = min((host.news["round"] for host in reported), default=0)
        maps, columns = {}, [np.full(rounds + 1, np.nan)]
        for host in reported:
            for (robot, *window), values, rmse in zip(
                host.news["windows"], host.arrays[::2], host.arrays[1::2], strict=True
            ):
                maps[robot] = FieldMap(values, Window(*window), self.scene.world.grid)
                columns.append(rmse[: rounds + 1])
        errors = np.array([over_robots(row) for row in np.column_stack(columns)])
        changes = (change for host in reported for change in host.news["verdicts"])
        flagged, ever = flagged_now_and_ever(changes)
        seen = None
        if self.scene.scenario.sensor.kind == "lidar":
            seen = np.zeros(self.scene.world.window.shape, bool)
            seen.flat[[cell for host in reported for cell in host.news["seen"]]] = True
        (first, first_at), (last, last_at) = self._first or self._latest, self._latest
        round_s = (last_at - first_at) / max(1, last - first)
        return Result(
            self.scene, maps, errors, flagged, first_at - self._began, round_s, ever, seen
        )


def _check_can_run(scene: Scene, plan: Sequence[range]) -> None:
    """Find here what would otherwise go wrong inside a host."""
    sensor, network = scene.scenario.sensor, scene.scenario.network
    if (scene.scenario.team.bodies or scene.scenario.world.people) and len(plan[0]) < scene.robots:
        raise InputError("with team.bodies or world.people, one process must host all the robots")
    if sensor.kind == "lidar":
        LidarTeam(scene)
    elif 0 < sensor.rate * network.deadline < 1:
        raise InputError(
            "network.deadline must be at least the time between frames, 1 / sensor.rate"
        )


def _compile_loops(estimator: str) -> None:
    """A host that stopped to compile in mid-run would look dead to the others."""
    tiny = {"team.rows": 1, "team.cols": 2, "world.size": [4, 4], "estimator.name": estimator}
    simulate(load_scenario("paper", tiny | {"team.sense_radius": 1, "rounds": WARM_UP + 3}))
    channel, cell = Channel.of(SNAPSHOT, estimator, "", Grid(1)), Window(0, 0, 1, 1)
    decode_snapshots([stand_in(channel, Footprint(cell, cell))])


def _run_host(scene: Scene, robots: range, supervisor: Connection) -> None:
    from safe_ros.ros.mesh.host import host

    with contextlib.suppress(BrokenPipeError, ConnectionResetError, EOFError):  # no supervisor
        host(scene, robots, supervisor)


def mesh(scenario: Scenario, attack: Attack | None = None, processes: int | None = None) -> Result:
    """Run a scenario as ROS 2 nodes. It forks, so call it before `rclpy.init` in this process."""
    scene = set_scene(scenario, attack)
    with Mesh(scene, plan_processes(scene.robots, processes)) as team:
        team.start(lambda _: True)
        result = team.finish(lambda _: True)
    if team.faults:
        raise RuntimeError("; ".join(team.faults))
    return result
