"""Who is heard, and how far they have counted. Nobody waits for anybody, and no clock is shared.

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
from safe_ros.fleet.sync.packets import MAX_PARTS, Needs, Opinion, Resumption
from safe_ros.fleet.sync.patterns import is_pattern, matches
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.wire import LAST_ROUND, BadMessage, Header

DRIFT = 10  # rounds by which neighbours' counters may differ before the lower one catches up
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
    newest: tuple[int, int] = (-1, 0)  # round and part
    claimed: int = -1  # a distant round that has been heard once, and is not believed yet
    packets: int = 0  # in this round
    opinions: dict[int, Opinion] = field(default_factory=dict)
    leader: str = ""
    epoch: int | None = None  # as last heard, also before this robot restarted
    resumption: Resumption = field(default_factory=Resumption)
    dating: Dating = field(default_factory=Dating)
    needs: Needs = field(default_factory=lambda: Needs(NOWHERE, 0))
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
        self._rounds_heard = 0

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
        if neighbour.packets > MAX_PARTS:
            raise BadMessage("flood")
        return neighbour

    def admit(self, neighbour: Peer, header: Header, boot: int, own: int) -> None:
        """Raises `BadMessage` unless the packet is in order. `own` is this robot's round."""
        live = neighbour.name in self.live
        if live and boot == neighbour.earlier_boot:
            raise BadMessage("old or repeated")
        theirs = header.round
        pauses = not neighbour.near or neighbour.interval > 1
        expected = neighbour.newest[0] + (neighbour.quiet_rounds if pauses else 0)
        if theirs > max(own, expected) + DRIFT:
            # One wild number would make all later packets look old, so wait for a second.
            confirmed = 0 <= neighbour.claimed < theirs <= neighbour.claimed + DRIFT + self.deadline
            neighbour.claimed = theirs
            if not confirmed:
                raise BadMessage("future round")
        neighbour.claimed = -1
        if boot == neighbour.boot and live and (theirs, header.part) <= neighbour.newest:
            raise BadMessage("old or repeated")
        if boot != neighbour.boot:
            neighbour.earlier_boot, neighbour.boot = neighbour.boot, boot
        neighbour.newest, neighbour.quiet_rounds = (theirs, header.part), 0
        self.live.add(neighbour.name)

    def next_round(self, own: int) -> int:
        """This robot's own next round, or the team's if that is far ahead.

        It takes two neighbours to move the round, unless there is no second: the robot lists
        only one, or has just started and hears only one.
        """
        rounds = sorted(
            (peer.newest[0] for peer in self._all if peer.name in self.live), reverse=True
        )
        self._rounds_heard += bool(rounds)
        alone = len(rounds) == 1 and (
            len(self._all) == 1 or self._rounds_heard == 2 * self.deadline
        )
        team = rounds[0] if alone else rounds[1] if len(rounds) > 1 else own
        for neighbour in self._all:
            neighbour.quiet_rounds += 1
            neighbour.packets = 0
            deadline = self.deadline + HEARTBEATS * (neighbour.interval - 1)
            if neighbour.near and neighbour.quiet_rounds > deadline:
                self.live.discard(neighbour.name)
        believable = own + DRIFT < team < LAST_ROUND // 2  # so that years are left to count
        return 1 + (team if believable else own)
