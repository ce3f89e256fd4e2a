"""Rounds in step with the neighbours, with no shared clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from safe_ros.field.cameras.broadcast import Broadcast
from safe_ros.field.cameras.mapper import Mapper
from safe_ros.field.cameras.snapshots import (
    Snapshot,
    decode_snapshots,
    encode_snapshot,
    read_snapshot,
    stand_in,
)
from safe_ros.field.cameras.wiring import Footprint, Wiring
from safe_ros.wire import BadMessage, Channel

TICKS_PER_DEADLINE = 4
FRAME_PATIENCE = 2 * TICKS_PER_DEADLINE
LEAP = 2  # rounds; a neighbour that is further ahead did not wait for us
LEADERS = 3  # neighbours that it takes to move a robot's round, or half of them if that is fewer


@dataclass(slots=True)
class _Neighbour:
    footprint: Footprint
    snapshots: dict[int, Snapshot] = field(default_factory=dict)
    newest: int = -1
    claimed: int = -1  # a distant round that it says it is in
    confirmed: bool = False  # whether it has gone on from one such round to the next
    quiet_ticks: int = 0
    silent: bool = False

    def rejoin(self, round_: int) -> None:
        self.newest = max(self.newest, round_)
        self.quiet_ticks, self.silent, self.claimed, self.confirmed = 0, False, -1, False


class Lockstep:
    """A robot takes round t once it has a new frame, and round t from every neighbour.

    It does not wait for a neighbour that has been quiet for a deadline, until that neighbour is
    back in step. While it waits it repeats itself, so that being slow does not look like being
    dead. Time is counted in calls of `tick`, so a process that was itself stalled blames nobody.

    Cameras stand still, so each neighbour's footprint is given, and no message can change it.
    """

    def __init__(
        self,
        mapper: Mapper,
        channel: Channel,
        neighbours: Sequence[Footprint],
        rounds: int,
        join_ticks: int,
        send: Callable[[bytes], None],
    ) -> None:
        self.mapper = mapper
        self.round = 0
        self.dropped: Counter[str] = Counter()
        self.on_round: Callable[[], None] = lambda: None
        self.links_up: Callable[[int], np.ndarray] = lambda _: np.ones(len(neighbours), bool)
        self.outgoing: Callable[[bytes], list[bytes]] = lambda data: [data]
        self.channel = channel
        self._rounds, self._publish = rounds, send
        self._neighbours = [_Neighbour(footprint) for footprint in neighbours]
        links = np.arange(len(neighbours))
        self._wiring = Wiring.of(mapper.footprints, neighbours, 0 * links, links)
        self._join_ticks = join_ticks
        self._waited_ticks = 0
        self._has_frame = False
        self.starved = False  # whether the last round had to do without a frame
        self._last_sent: list[bytes] = []
        self._announce()

    @property
    def silent(self) -> list[bool]:
        return [neighbour.silent for neighbour in self._neighbours]

    @property
    def unheard(self) -> list[bool]:
        return [neighbour.newest < 0 for neighbour in self._neighbours]

    @property
    def finished(self) -> bool:
        """Done, and no neighbour that is still alive needs another message."""
        return self.round >= self._rounds and not any(map(self._awaited, self._neighbours))

    def measure(self, frame: np.ndarray) -> None:
        if self.round < self._rounds:
            self.mapper.measure(frame)
            self._has_frame = True
            self._advance()

    def hear(self, index: int, data: memoryview) -> None:
        neighbour = self._neighbours[index]
        try:
            self._file(neighbour, *read_snapshot(self.channel, data))
        except BadMessage as reason:
            self.dropped[str(reason)] += 1
        self._advance()

    def tick(self) -> None:
        """Call `TICKS_PER_DEADLINE` times in each deadline."""
        self._waited_ticks += 1
        longest = max(self._join_ticks, 4 * TICKS_PER_DEADLINE)
        for neighbour in filter(self._awaited, self._neighbours):
            neighbour.quiet_ticks += 1
            started = max(neighbour.newest, neighbour.claimed) >= 0
            patience = TICKS_PER_DEADLINE if started else self._join_ticks
            neighbour.silent = neighbour.quiet_ticks > patience or self._waited_ticks > longest
        if self._waited_ticks > 1 and not self.finished:
            for data in self._last_sent:
                self._send(data)
        self._advance()

    def _awaited(self, neighbour: _Neighbour) -> bool:
        return neighbour.newest < self.round and not neighbour.silent

    def _file(self, neighbour: _Neighbour, theirs: int, snapshot: Snapshot) -> None:
        if snapshot[0].footprint != neighbour.footprint:
            raise BadMessage("impossible region")
        if self.round + LEAP < theirs <= self._rounds:
            self._consider_leap(neighbour, theirs)
        mine = self.round
        if theirs > min(mine + LEAP, self._rounds):
            raise BadMessage("future round")
        # Even an old round shows that it has started, and it needs our next round to catch up.
        if theirs >= mine - 1:
            neighbour.rejoin(theirs)
        else:
            neighbour.newest = max(neighbour.newest, theirs)
        if theirs < mine or theirs in neighbour.snapshots:
            raise BadMessage("old or repeated")
        neighbour.snapshots[theirs] = snapshot

    def _consider_leap(self, neighbour: _Neighbour, theirs: int) -> None:
        """Neither one wild number nor one forger must carry the team away."""
        neighbour.confirmed = 0 <= neighbour.claimed < theirs <= neighbour.claimed + LEAP or (
            neighbour.confirmed and abs(theirs - neighbour.claimed) <= LEAP  # it repeats itself
        )
        neighbour.claimed = theirs
        ahead = sorted(other.claimed for other in self._neighbours if other.confirmed)
        needed = min(LEADERS, (len(self._neighbours) + 1) // 2)
        if len(ahead) >= needed and ahead[-needed] > self.round:
            self._leap_to(ahead[-needed])

    def _leap_to(self, round_: int) -> None:
        self.mapper.leap_to(round_)
        for neighbour in self._neighbours:
            if neighbour.confirmed and neighbour.claimed <= round_ + LEAP:
                neighbour.rejoin(neighbour.claimed)
            neighbour.snapshots = {t: s for t, s in neighbour.snapshots.items() if t >= round_}
        self._last_sent.clear()
        self._announce()
        if not self._has_frame or round_ == self._rounds:
            self.on_round()

    def _advance(self) -> None:
        mine = self.round
        if mine >= self._rounds or not (self._has_frame or self._waited_ticks > FRAME_PATIENCE):
            return
        for neighbour in self._neighbours:
            if neighbour.newest < mine and not neighbour.silent:
                return
        snapshots = [neighbour.snapshots.pop(mine, None) for neighbour in self._neighbours]
        try:
            heard = self._decode(snapshots)
        except BadMessage:
            snapshots = [self._if_valid(snapshot) for snapshot in snapshots]
            heard = self._decode(snapshots)
        live = self.links_up(mine)
        if None in snapshots:
            live = live & [snapshot is not None for snapshot in snapshots]
        self.mapper.step(heard, self._wiring, live)
        self.starved, self._has_frame = not self._has_frame, False
        self._announce()
        self.on_round()

    def _decode(self, snapshots: Sequence[Snapshot | None]) -> Broadcast:
        if not snapshots:  # with no links, any broadcast will do
            return self.mapper.broadcast()
        return decode_snapshots(
            [
                snapshot or stand_in(self.channel, neighbour.footprint)
                for snapshot, neighbour in zip(snapshots, self._neighbours, strict=True)
            ]
        )

    def _if_valid(self, snapshot: Snapshot | None) -> Snapshot | None:
        try:
            if snapshot:
                decode_snapshots([snapshot])
        except BadMessage as reason:
            self.dropped[str(reason)] += 1
            return None
        return snapshot

    def _send(self, data: bytes) -> None:
        for packet in self.outgoing(data):
            self._publish(packet)

    def _announce(self) -> None:
        mapper = self.mapper
        self.round = mapper.round
        data = encode_snapshot(self.channel, self.round, mapper.footprints[0], mapper.broadcast())
        # A neighbour may be one round behind, so a repeat includes the message before.
        self._last_sent = [*self._last_sent[-1:], data]
        self._waited_ticks = 0
        self._send(data)
