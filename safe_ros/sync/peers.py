"""Who is heard, and how far they have counted. Nobody waits for anybody, and no clock is shared."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from safe_ros.sync.dating import Dating
from safe_ros.sync.packets import MAX_PARTS, Opinion
from safe_ros.wire import LAST_ROUND, BadMessage, Header

DRIFT = 10  # rounds by which neighbours' counters may differ before the lower one catches up


@dataclass
class Peer:
    name: str
    quiet_rounds: float = math.inf
    boot: int | None = None  # None if it speaks version 1
    earlier_boot: int | None = None
    newest: tuple[int, int] = (-1, 0)  # round and part
    claimed: int = -1  # a distant round that has been heard once, and is not believed yet
    packets: int = 0  # in this round
    opinions: dict[int, Opinion] = field(default_factory=dict)
    leader: str = ""
    dating: Dating = field(default_factory=Dating)


class Peers:
    def __init__(self, names: Sequence[str], deadline: int) -> None:
        self.deadline = deadline  # rounds
        self._all = [Peer(name) for name in names]
        self._rounds_heard = 0

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._all)

    def __getitem__(self, name: str) -> Peer:
        return next(peer for peer in self._all if peer.name == name)

    @property
    def live(self) -> list[Peer]:
        return [neighbour for neighbour in self._all if neighbour.quiet_rounds <= self.deadline]

    def silent(self) -> tuple[str, ...]:
        return tuple(peer.name for peer in self._all if peer.quiet_rounds > self.deadline)

    def count_packet(self, index: int) -> Peer:
        neighbour = self._all[index]
        neighbour.packets += 1
        if neighbour.packets > MAX_PARTS:
            raise BadMessage("flood")
        return neighbour

    def admit(self, neighbour: Peer, header: Header, boot: int | None, own: int) -> None:
        """Raises `BadMessage` unless the packet is in order. `own` is this robot's round."""
        live = neighbour.quiet_rounds <= self.deadline
        if live and boot is not None and boot == neighbour.earlier_boot:
            raise BadMessage("old or repeated")
        theirs = header.round
        if theirs > max(own, neighbour.newest[0]) + DRIFT:
            # One wild number would make all later packets look old, so wait for a second.
            confirmed = 0 <= neighbour.claimed < theirs <= neighbour.claimed + DRIFT + self.deadline
            neighbour.claimed = theirs
            if not confirmed:
                raise BadMessage("future round")
        neighbour.claimed = -1
        # In version 1, only a silence shows that the neighbour may have restarted.
        if boot == neighbour.boot and live and (theirs, header.part) <= neighbour.newest:
            raise BadMessage("old or repeated")
        if boot != neighbour.boot:
            neighbour.earlier_boot, neighbour.boot = neighbour.boot, boot
        neighbour.newest, neighbour.quiet_rounds = (theirs, header.part), 0

    def next_round(self, own: int) -> int:
        """This robot's own next round, or the team's if that is far ahead.

        It takes two neighbours to move the round, unless there is no second: the robot lists
        only one, or has just started and hears only one.
        """
        rounds = sorted((neighbour.newest[0] for neighbour in self.live), reverse=True)
        self._rounds_heard += bool(rounds)
        alone = len(rounds) == 1 and (
            len(self._all) == 1 or self._rounds_heard == 2 * self.deadline
        )
        team = rounds[0] if alone else rounds[1] if len(rounds) > 1 else own
        for neighbour in self._all:
            neighbour.quiet_rounds += 1
            neighbour.packets = 0
        believable = own + DRIFT < team < LAST_ROUND // 2  # so that years are left to count
        return 1 + (team if believable else own)
