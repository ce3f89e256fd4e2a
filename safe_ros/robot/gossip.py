"""Rounds at a robot's own pace, on whatever its neighbours last said."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from safe_ros.estimation.broadcast import Wiring
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.protocol.tiles import MOST_PARTS, Mirrors, TileSender, decode_packet
from safe_ros.protocol.wire import LAST_ROUND, BadMessage, Channel, Header
from safe_ros.robot.roaming import RoamingMapper

DRIFT = 10  # rounds by which neighbours' counters may differ before the lower one catches up


@dataclass
class _Neighbour:
    quiet_rounds: int
    newest: tuple[int, int] = (-1, 0)  # round and part
    claimed: int = -1  # a distant round that has been heard once, and is not believed yet
    window: Window = NOWHERE
    packets: int = 0  # in this round


class Gossip:
    """Nobody waits for anybody. No stamp is compared, so the robots' clocks need not agree."""

    def __init__(
        self, mapper: RoamingMapper, channel: Channel, neighbours: int, deadline: int, budget: int
    ) -> None:
        """`deadline` is in rounds, and `budget` in bytes a round."""
        self.mapper = mapper
        self.dropped: Counter[str] = Counter()
        self._channel, self._deadline = channel, deadline
        self._neighbours = [_Neighbour(deadline + 1) for _ in range(neighbours)]
        self._mirrors = Mirrors(neighbours)
        self._sender = TileSender(channel, budget)

    @property
    def round(self) -> int:
        return self.mapper.estimator.round

    @property
    def silent(self) -> list[bool]:
        return [neighbour.quiet_rounds > self._deadline for neighbour in self._neighbours]

    def hear(self, index: int, data: memoryview) -> None:
        neighbour = self._neighbours[index]
        neighbour.packets += 1
        try:
            if neighbour.packets > MOST_PARTS:
                raise BadMessage("flood")
            packet = decode_packet(self._channel, data)
            self._admit(neighbour, packet.header)
        except BadMessage as reason:
            self.dropped[str(reason)] += 1
            return
        window = packet.header.interest
        # Windows only grow, so a smaller one means that the neighbour has started anew.
        anew = neighbour.quiet_rounds > self._deadline or neighbour.window | window != window
        if anew:
            self._mirrors.forget(index)
        if anew or window != neighbour.window:
            self._sender.resend_all()
        neighbour.quiet_rounds, neighbour.window = 0, window
        self._mirrors.follow(self.mapper.window)
        self._mirrors.take(index, packet)

    def step(self) -> list[bytes]:
        """Take one round, and return the packets to publish."""
        mapper, speakers = self.mapper, np.arange(len(self._neighbours))
        for neighbour in self._neighbours:
            neighbour.quiet_rounds += 1
            neighbour.packets = 0
        self._mirrors.follow(mapper.window)
        own = mapper.footprints
        wiring = Wiring.of(own, own * len(speakers), 0 * speakers, speakers)
        mapper.step(self._mirrors.broadcast(), wiring, ~np.array(self.silent, bool))
        return self._sender.packets(self.round, mapper.window, mapper.broadcast())

    def _admit(self, neighbour: _Neighbour, header: Header) -> None:
        theirs = header.round
        if theirs > max(self.round, neighbour.newest[0]) + DRIFT:
            # One wild number must not carry the team away, so wait for a later one to confirm it.
            confirmed = 0 <= neighbour.claimed < theirs <= neighbour.claimed + DRIFT
            neighbour.claimed = theirs
            if not confirmed:
                raise BadMessage("future round")
        neighbour.claimed = -1
        if self.round + DRIFT < theirs < LAST_ROUND // 2:  # leaving years in which to count on
            self.mapper.estimator.round = theirs
        if theirs < self.round - DRIFT:  # a newcomer, which needs the whole map
            self._sender.resend_all()
        # After a silence the neighbour may have restarted, and count from anywhere.
        if (theirs, header.part) <= neighbour.newest and neighbour.quiet_rounds <= self._deadline:
            raise BadMessage("old or repeated")
        neighbour.newest = theirs, header.part
