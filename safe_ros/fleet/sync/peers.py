"""Who is heard. Nobody waits for anybody, and no clock is shared.

A neighbour is *near* if either robot needs the other's estimates. Of any other, a robot listens
only to a rare heartbeat.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

from safe_ros.fleet.layers.clock import ROUND_TRIP, UPKEEP_PERIOD, Tick
from safe_ros.fleet.layers.source import identity
from safe_ros.fleet.sync.dating import Dating
from safe_ros.fleet.sync.packets import MAX_PACKETS, Needs, Opinion, Packet, Resumption
from safe_ros.fleet.sync.patterns import is_pattern, matches
from safe_ros.grid.window import Window
from safe_ros.wire import BadMessage

MAX_MATCHES = 1000  # neighbours, beyond which patterns let in no more
MISSED_HEARTBEATS = 2.5  # after which a robot listens closely, to find out whether it has gone
HEARTBEATS = 8  # in a deadline, so that losing half the packets seldom looks like silence
# As in RTCP, each reports less often the more share the radio, so that together they send no more.
REPORTS_PER_ROUND = 8  # as from the neighbours in a mesh
MAX_INTERVAL = 5  # rounds, and a second at most: a sensor that is silent for three seems stopped


@dataclass
class Peer:
    name: str
    listed: bool = True  # by name, and not by a pattern
    spoke: bool = False  # since this robot started, even if it was not understood
    quiet_rounds: float = math.inf
    of_another_release: bool = False  # by its last packet
    boot: int | None = None
    earlier_boot: int | None = None
    newest: int = -1  # the number of its last packet
    packets: int = 0  # in this round
    opinions: Mapping[int, Opinion] = field(default_factory=dict)
    leader: str = ""
    epoch: int | None = None  # as last heard, also before this robot restarted
    resumption: Resumption = field(default_factory=Resumption)
    dating: Dating = field(default_factory=Dating)
    needs: Needs = field(default_factory=Needs)
    listens: bool = False  # to this robot's estimates
    calls: bool = False  # it asks this robot to listen to its own
    needed: bool = True  # as far as this robot can tell, they share ground
    near: bool = True
    spare_rounds: int = 0  # for which it has been near and heard, with no need

    @property
    def interval(self) -> int:
        return min(max(self.needs.interval, 1), MAX_INTERVAL)


class Peers:
    def __init__(self, own_name: str, names: Sequence[str]) -> None:
        self.deadline = self.heartbeat_period = 0  # rounds
        self.interval = 1  # rounds between this robot's reports
        self.patterns = [name for name in names if is_pattern(name)]
        self._all = [Peer(name) for name in names if not is_pattern(name)]
        self.near = list(self._all)
        self.live: set[str] = set()
        self._own_name, self._names = own_name, {own_name, *names}

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._all)

    def __getitem__(self, name: str) -> Peer:
        return next(peer for peer in self._all if peer.name == name)

    def __len__(self) -> int:
        return len(self._all)

    def at(self, index: int) -> Peer:
        return self._all[index]

    def includes(self, name: str) -> bool:
        """Whether that robot belongs to the team, as this one does."""
        return name in self._names or any(matches(name, pattern) for pattern in self.patterns)

    def would_add(self, name: str) -> bool:
        return name not in self._names and len(self._all) < MAX_MATCHES and self.includes(name)

    def add(self, name: str) -> None:
        """If it is new, and matches a pattern."""
        if self.would_add(name):
            self._names.add(name)
            self._all.append(peer := Peer(name, listed=False))
            self.near.append(peer)

    @property
    def heard(self) -> list[Peer]:
        """Those that are near and live."""
        return [peer for peer in self.near if peer.name in self.live]

    def names(self, near: bool = False) -> tuple[str, ...]:
        """Not those that a pattern let in before a restart, which may have left for good."""
        peers = self.near if near else self._all
        return tuple(peer.name for peer in peers if peer.listed or peer.spoke)

    def silent(self) -> tuple[str, ...]:
        return tuple(name for name in self.names(near=True) if name not in self.live)

    def of_other_releases(self) -> list[str]:
        return [p.name for p in self._all if p.of_another_release and p.name not in self.live]

    def opinions(self) -> dict[str, Mapping[int, Opinion]]:
        return {peer.name: peer.opinions for peer in self.heard}

    def leaders(self) -> dict[str, str]:
        return {peer.name: peer.leader for peer in self._all}

    def circle(self) -> int:
        """Equal for two robots that hear each other, and all the same others."""
        return sum(map(identity, (self._own_name, *self.live))) % 2**32

    def choose_near(self, senders: Collection[str], wanted: Window, extent: Window) -> None:
        """Given whose layers this robot holds, what it wants, and the extent of what it offers.

        Until a robot has an interest set, nobody can tell what it will need. A silent neighbour
        stays near, so that its return is heard at once.
        """
        for peer in self._all:
            theirs = peer.needs.wanted
            unknown = not (wanted.size and theirs.size)
            peer.needed = peer.name in senders or unknown or bool((theirs & extent).size)
            overdue = peer.quiet_rounds > MISSED_HEARTBEATS * self.heartbeat_period
            if peer.needed or peer.calls or overdue or peer.name not in self.live:
                if not peer.near:
                    peer.near, peer.quiet_rounds = True, 0
                peer.spare_rounds = 0
            elif peer.near:
                peer.spare_rounds += peer.quiet_rounds == 1  # heard since the last round
                if peer.spare_rounds > ROUND_TRIP:
                    peer.near, peer.opinions = False, {}
        self.near = [peer for peer in self._all if peer.near]

    def choose_interval(self, relayed: Set[int], tick: Tick) -> None:
        """Given the robots whose readings are relayed.

        It grows by steps, or a neighbour that loses a packet or two would find this robot silent.
        """
        heard, wanted = self.heard, 1
        on_this_ground = relayed | {identity(peer.name) for peer in heard}
        if len(on_this_ground) > REPORTS_PER_ROUND:
            robots = len(on_this_ground) + len(self.live) - len(heard)
            wanted = math.ceil(robots / REPORTS_PER_ROUND)
        longest = min(MAX_INTERVAL, max(1, int(1 / tick.period)))
        self.interval = min(wanted, longest, self.interval + (tick.round % UPKEEP_PERIOD == 0))

    @property
    def longest_interval(self) -> int:
        return max([self.interval, *(peer.interval for peer in self.heard)])

    def count_packet(self, index: int) -> Peer:
        neighbour = self._all[index]
        neighbour.packets, neighbour.spoke = neighbour.packets + 1, True
        if neighbour.packets > MAX_PACKETS:
            raise BadMessage("flood")
        return neighbour

    def admit(self, neighbour: Peer, packet: Packet) -> None:
        """Raises `BadMessage` unless the packet is in order.

        A silent neighbour may go on from any number, so one wild number costs only a deadline.
        """
        boot = packet.sender.clock.boot
        behind = boot == neighbour.boot and packet.number <= neighbour.newest
        if neighbour.name in self.live and (behind or boot == neighbour.earlier_boot):
            raise BadMessage("old or repeated")
        if boot != neighbour.boot:
            neighbour.earlier_boot, neighbour.boot = neighbour.boot, boot
        neighbour.newest, neighbour.quiet_rounds = packet.number, 0
        self.live.add(neighbour.name)

    def begin_round(self) -> None:
        for neighbour in self._all:
            neighbour.quiet_rounds += 1
            neighbour.packets = 0
            deadline = self.deadline + HEARTBEATS * (neighbour.interval - 1)
            if neighbour.near and neighbour.quiet_rounds > deadline:
                self.live.discard(neighbour.name)
