"""Robots in one process, whose real packets cross a radio that loses and delays them."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from safe_ros.field.graph import directed
from safe_ros.fleet.fusion.footprint import VISITED
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import PACKET_OVERHEAD
from safe_ros.fleet.trust.reputation import Word, flagged_by_team
from safe_ros.grid.field_map import FREE, FieldMap, Grid
from safe_ros.grid.team_map import combined
from safe_ros.settings.config import Config
from safe_ros.settings.scenario import AttackSettings
from safe_ros.simulation.forgers import FORGERIES
from safe_ros.simulation.packet_forgers import PacketForger
from safe_ros.simulation.randomness import LinkFailures, Purpose, generator

Rewrite = Callable[[list[bytes], int], list[bytes]]  # a round's packets, and the round
PREFIX = "/robot_"


def name_of(robot: int) -> str:
    return f"{PREFIX}{robot}"


class RadioTeam:
    """`links` are pairs of robots, and all pairs by default.

    A link is down for a whole round with the chance `link_failure`. Each packet is also lost with
    the chance `loss`, and is up to `delay` rounds late. `cut_off` are robots that hear, and are
    heard by, only one another.
    """

    def __init__(
        self,
        config: Config,
        robots: int,
        links: np.ndarray | None = None,
        seed: int = 0,
        link_failure: float = 0.0,
        loss: float = 0.0,
        delay: int = 0,
    ) -> None:
        if links is None:
            links = np.array(list(itertools.combinations(range(robots), 2)), int).reshape(-1, 2)
        self.grid = Grid(config.resolution)
        self.round = 0
        self.loss, self.delay = loss, delay
        self.cut_off: set[int] = set()
        self.absent: set[int] = set()
        self.ever_flagged: set[int] = set()
        self.rewrites: dict[int, Rewrite] = {}  # of forgers' packets, on their way out
        self._config, self._boots = config, generator(seed, Purpose.BOOTS)
        listeners, speakers, link = directed(links)
        self._failures = LinkFailures(seed, link_failure, link)
        self._neighbours = [speakers[listeners == robot].tolist() for robot in range(robots)]
        self._routes = [
            (listener, speaker, self._neighbours[listener].index(speaker))
            for listener, speaker in zip(listeners.tolist(), speakers.tolist(), strict=True)
        ]
        self.received = np.zeros(robots, np.int64)  # bytes so far, with each packet's overhead
        self._luck = [generator(seed, Purpose.PACKETS, n) for n in range(len(self._routes))]
        self._in_flight: dict[int, list[tuple[int, int, bytes]]] = defaultdict(list)
        self.robots = [self._started(robot) for robot in range(robots)]

    def forge(self, attack: AttackSettings, forgers: Collection[int], seed: int) -> None:
        """Have those robots' packets rewritten, if the attack is one on messages."""
        honest = [name_of(robot) for robot in range(len(self.robots)) if robot not in forgers]
        for robot in forgers if attack.kind in FORGERIES else ():
            self.rewrites[robot] = PacketForger(attack, self._config, seed, honest)

    def leave(self, robot: int) -> None:
        """Switch it off. It keeps its state, for looking at."""
        self.absent.add(robot)

    def join(self, robot: int) -> None:
        """Switch it on, knowing nothing. For one that is running, that is a restart."""
        self.absent.discard(robot)
        self.robots[robot] = self._started(robot)

    def step(self, elapsed: float | None = None) -> dict[int, list[bytes]]:
        """One round, of `elapsed` seconds or at the robots' rate. Return what each has sent."""
        sent = {n: self.robots[n].step(elapsed or 1 / self._config.rate) for n in self._present()}
        for robot in self.rewrites.keys() & sent:
            sent[robot] = self.rewrites[robot](sent[robot], self.round)
        up = self._failures.up(self.round)
        near = [[peer.near for peer in robot.links.peers] for robot in self.robots]
        rare = {n: self._rare_heartbeat(n) for n in sent}
        subscribers = [0] * len(self.robots)
        for (listener, speaker, index), luck, works in zip(
            self._routes, self._luck, up.tolist(), strict=True
        ):
            subscribers[speaker] += near[listener][index] and listener not in self.absent
            if works and (listener in self.cut_off) == (speaker in self.cut_off):
                for packet in (sent if near[listener][index] else rare).get(speaker, ()):
                    if not self.loss or luck.random() >= self.loss:
                        late = int(luck.integers(self.delay + 1)) if self.delay else 0
                        self._in_flight[self.round + late].append((listener, index, packet))
        for robot, count in enumerate(subscribers):
            self.robots[robot].links.subscribers = count
        for listener, index, packet in self._in_flight.pop(self.round, ()):
            if listener not in self.absent:
                self.received[listener] += len(packet) + PACKET_OVERHEAD
                self.robots[listener].hear(index, packet)
        self.round += 1
        self.ever_flagged.update(self.flagged())
        return sent

    def flagged(self) -> list[int]:
        statuses = [robot.status() for robot in self.robots]
        words = {
            name_of(n): Word(
                status.flagged, () if n in self.absent else status.near, status.distrusts
            )
            for n, status in enumerate(statuses)
        }
        names = flagged_by_team(words)
        return [robot for robot in range(len(self.robots)) if name_of(robot) in names]

    def maps(self) -> list[FieldMap]:
        return [robot.map() for robot in self.robots]

    def team_map(self, without: Collection[int] = ()) -> FieldMap:
        """From the robots that are running and not flagged, if there are any."""
        present, flagged = [n for n in self._present() if n not in without], self.flagged()
        chosen = [n for n in present if n not in flagged] or present or range(len(self.robots))
        robots = [self.robots[robot] for robot in chosen]
        team = combined(maps := [robot.map() for robot in robots])
        for robot, own in zip(robots, maps, strict=True):  # each knows best where it has been
            track = robot.footprint.marks.image(own.window) & VISITED != 0
            team.values[own.window.within(team.window)][track & (own.values == FREE)] = FREE
        return team

    def _rare_heartbeat(self, robot: int) -> list[bytes]:
        packet, rewrite = self.robots[robot].links.rare_heartbeat, self.rewrites.get(robot)
        return [] if not packet else rewrite([packet], self.round) if rewrite else [packet]

    def _present(self) -> list[int]:
        return [robot for robot in range(len(self._neighbours)) if robot not in self.absent]

    def _started(self, robot: int) -> Robot:
        names = [name_of(neighbour) for neighbour in self._neighbours[robot]]
        return Robot(name_of(robot), names, self._config, int(self._boots.integers(2**32)))
