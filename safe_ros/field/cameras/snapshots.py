"""A robot's whole window in one exact message, for robots in lockstep.

Hundreds of nodes share a core, so the work is arranged to be done rarely: a message's layout is
parsed only the first time that it is seen, and values are checked for all neighbours at once.
"""

from __future__ import annotations

import functools
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from safe_ros.field.cameras.broadcast import (
    BALLOT,
    GROUP_SLOTS,
    MAX_GROUP,
    Broadcast,
    SensorReport,
)
from safe_ros.field.cameras.loops import holds_impossible
from safe_ros.field.cameras.votes import PURGE
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.field.compiled import compiled
from safe_ros.grid.field_map import MAX_RECTANGLE
from safe_ros.grid.window import Window
from safe_ros.wire import HEADER_BYTES, BadMessage, Channel

_KINDS = [np.dtype(kind) for kind in ("<f4", "u1", "<f4", BALLOT, "u1")]
_WINDOWS = struct.Struct("<8i")  # the interest set and the view
_PREAMBLE = struct.Struct(f"<{HEADER_BYTES}sI{_WINDOWS.size}s")  # with the round between them


class Layout(NamedTuple):
    footprint: Footprint
    length: int
    split: Callable[[memoryview], tuple[memoryview, ...]]  # x, hops, evidence, ballot, members


Snapshot = tuple[Layout, memoryview]


def encode_snapshot(channel: Channel, round_: int, footprint: Footprint, said: Broadcast) -> bytes:
    before_round, after_round = _preamble(channel, footprint)
    x, hops, report = said
    screening = (report.evidence, report.ballots.tobytes(), report.members) if report else ()
    parts: list[Any] = [_PREAMBLE.pack(before_round, round_, after_round), x, hops, *screening]
    return b"".join(parts)


@functools.lru_cache(maxsize=4096)
def _preamble(channel: Channel, footprint: Footprint) -> tuple[bytes, bytes]:
    return channel.header(), _WINDOWS.pack(*footprint.interest, *footprint.view)


def read_snapshot(channel: Channel, data: memoryview) -> tuple[int, Snapshot]:
    """The round, and the message with its layout. Its values are not looked at yet."""
    if len(data) < _PREAMBLE.size:
        channel.body_of(data)  # for the more telling reason, if there is one
        raise BadMessage("wrong length")
    before_round, round_, after_round = _PREAMBLE.unpack_from(data)
    layout = _layout(channel, before_round, after_round)
    if len(data) != layout.length:
        raise BadMessage("wrong length")
    return round_, (layout, data)


@functools.lru_cache(maxsize=4096)
def _layout(channel: Channel, before_round: bytes, after_round: bytes) -> Layout:
    channel.body_of(memoryview(before_round))
    numbers = _WINDOWS.unpack(after_round)
    interest, view = Window(*numbers[:4]), Window(*numbers[4:])
    if min(*view.shape, *interest.shape) < 1 or not view.size <= interest.size <= MAX_RECTANGLE:
        raise BadMessage("impossible region")
    return _layout_of(channel, Footprint(interest, view))


def stand_in(channel: Channel, footprint: Footprint) -> Snapshot:
    """Zeros that fill the place of a neighbour that was not heard."""
    layout = _layout_of(channel, footprint)
    return layout, memoryview(bytes(layout.length))


def _layout_of(channel: Channel, footprint: Footprint) -> Layout:
    interest, view = footprint
    report = np.array([4 * view.size, BALLOT.itemsize, GROUP_SLOTS]) * channel.screened
    edges = np.cumsum([_PREAMBLE.size, 4 * interest.size, interest.size, *report]).tolist()
    return Layout(footprint, edges[-1], operator.itemgetter(*map(slice, edges, edges[1:])))


def decode_snapshots(snapshots: Sequence[Snapshot]) -> Broadcast:
    """Their broadcasts, laid end to end. Raises `BadMessage` if any holds an impossible value."""
    parts = zip(*[layout.split(data) for layout, data in snapshots], strict=True)
    x, hops, evidence, ballots, members = map(np.frombuffer, map(bytearray().join, parts), _KINDS)
    if holds_impossible(x, hops, evidence) or not _are_possible(ballots):
        raise BadMessage("bad values")
    return Broadcast(x, hops, SensorReport(evidence, members, ballots) if len(ballots) else None)


@compiled
def _are_possible(ballots: np.ndarray) -> bool:
    possible = True
    for ballot in ballots:
        for statistic in (ballot["noise"], ballot["samples"], ballot["variance"]):
            possible &= 0 <= statistic < 1e30
        for share in ballot["credit"]:
            possible &= 0 <= share <= 1
        possible &= 0 <= ballot["group"] <= MAX_GROUP and ballot["purge"] <= PURGE
    return possible
