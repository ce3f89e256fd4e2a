"""A robot's whole window in one exact message, for robots in lockstep.

Hundreds of nodes share a core, so the work is arranged to be done rarely: a message's layout is
parsed only the first time that it is seen, and values are checked for all neighbours at once.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.cameras.broadcast import (
    BALLOT,
    CONFLICT,
    GROUP_SLOTS,
    MAX_GROUP,
    Broadcast,
    SensorReport,
)
from safe_ros.cameras.compiled import compiled
from safe_ros.cameras.votes import PURGE
from safe_ros.cameras.wiring import Footprint
from safe_ros.grid.window import Window
from safe_ros.wire import (
    HEADER_BYTES,
    MAX_VALUE,
    ROUND_BYTES,
    BadMessage,
    Channel,
    Header,
    decode_header,
    encode_header,
)

VERSIONS = (1, 3)  # the same layout; only `safe_plus` sends 3, in which hops can be CONFLICT

_VIEW = struct.Struct("<4i")
_PREAMBLE = HEADER_BYTES + _VIEW.size


class Layout(NamedTuple):
    """Where the parts of a snapshot lie."""

    footprint: Footprint
    x: slice
    hops: slice
    evidence: slice
    ballot: slice
    members: slice


Snapshot = tuple[Layout, memoryview]


def encode_snapshot(channel: Channel, round_: int, footprint: Footprint, said: Broadcast) -> bytes:
    header = encode_header(
        channel, Header(round_, 0, footprint.interest), VERSIONS[channel.screened]
    )
    x, hops, report = said
    parts = [
        x,
        hops,
        *((report.evidence, report.ballots, report.members) if report else ()),
    ]
    return b"".join([header, _VIEW.pack(*footprint.view), *(part.tobytes() for part in parts)])


def read_snapshot(channel: Channel, data: memoryview) -> tuple[int, Snapshot]:
    """The round, and the message with its layout. Its values are not looked at yet."""
    preamble = bytes(data[:_PREAMBLE])
    if len(preamble) < _PREAMBLE:
        decode_header(channel, data, VERSIONS)  # for the more telling reason, if there is one
        raise BadMessage("wrong length")
    layout = _layout(channel, preamble[: ROUND_BYTES.start], preamble[ROUND_BYTES.stop :])
    if len(data) != layout.members.stop:
        raise BadMessage("wrong length")
    return int.from_bytes(preamble[ROUND_BYTES], "little"), (layout, data)


@functools.lru_cache(maxsize=4096)
def _layout(channel: Channel, before_round: bytes, after_round: bytes) -> Layout:
    header, rest = decode_header(
        channel, memoryview(before_round + bytes(4) + after_round), VERSIONS
    )
    interest, view = header.interest, Window(*_VIEW.unpack(rest))
    if min(view.shape) < 1 or view.size > interest.size:
        raise BadMessage("impossible region")
    return _layout_of(channel, Footprint(interest, view))


def stand_in(channel: Channel, footprint: Footprint) -> Snapshot:
    """Zeros that fill the place of a neighbour that was not heard."""
    layout = _layout_of(channel, footprint)
    return layout, memoryview(bytes(layout.members.stop))


def _layout_of(channel: Channel, footprint: Footprint) -> Layout:
    interest, view = footprint
    report = np.array([4 * view.size, BALLOT.itemsize, GROUP_SLOTS]) * channel.screened
    edges = np.cumsum([_PREAMBLE, 4 * interest.size, interest.size, *report]).tolist()
    return Layout(footprint, *map(slice, edges, edges[1:]))


def decode_snapshots(snapshots: Sequence[Snapshot]) -> Broadcast:
    """Their broadcasts, laid end to end. Raises `BadMessage` if any holds an impossible value."""

    def joined(part: str, kind: np.dtype | type) -> np.ndarray:
        pieces = [data[getattr(layout, part)] for layout, data in snapshots]
        return np.frombuffer(bytearray().join(pieces), kind)

    x, hops = joined("x", np.float32), joined("hops", np.uint8)
    # NaN stands for "unknown", but only where the hop counts say the same.
    if not _finite(x) and (_excessive(x) or (np.isnan(x) & (hops < CONFLICT)).any()):
        raise BadMessage("bad values")
    ballot = snapshots[0][0].ballot
    if ballot.start == ballot.stop:
        return Broadcast(x, hops)
    evidence, ballots = joined("evidence", np.float32), joined("ballot", BALLOT)
    if not _are_possible(ballots) or (not _finite(evidence) and _excessive(evidence)):
        raise BadMessage("bad values")
    return Broadcast(x, hops, SensorReport(evidence, joined("members", np.uint8), ballots))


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


def _finite(values: np.ndarray) -> bool:
    return bool(values.min() >= -MAX_VALUE and values.max() <= MAX_VALUE)


def _excessive(values: np.ndarray) -> bool:
    return bool((np.abs(values) > MAX_VALUE).any())
