"""Sound messages, and every kind of unsound one, with the reason under which it is counted."""

import struct

import numpy as np

from safe_ros.field.cameras.broadcast import BALLOT, GROUP_SLOTS, Broadcast, SensorReport
from safe_ros.field.cameras.snapshots import encode_snapshot
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.packets import (
    Delivery,
    Needs,
    Offer,
    Packet,
    SenderClock,
    Tile,
    encode,
    pack,
)
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import Window
from safe_ros.wire import HEADER_BYTES, SNAPSHOT, TILES, Channel, Header

WINDOW = Window(0, 0, 32, 32)
CHANNELS = {kind: Channel.of(kind, "safe_plus", "map", Grid(0.1)) for kind in (SNAPSHOT, TILES)}


def message(kind, round_, x=200.0, hops=0, evidence=2.0, credit=1.0, channel=None):
    ballots = np.zeros(1, BALLOT)
    ballots["credit"] = credit
    x, evidence = (np.full(WINDOW.size, value, np.float32) for value in (x, evidence))
    report = SensorReport(evidence, np.full(GROUP_SLOTS, 255, np.uint8), ballots)
    said = Broadcast(x, np.full(WINDOW.size, hops, np.uint8), report)
    channel = channel or CHANNELS[kind]
    if kind == SNAPSHOT:
        return encode_snapshot(channel, round_, Footprint(WINDOW, WINDOW), said)
    return packet(channel, round_, pack(bytes([7 if x[0] > 127 else 9]) * 1024 + bytes(2048)))


def packet(channel, round_, packed, kind=Kind.READINGS):
    """With one tile, which is new in each round."""
    serial = round_ % 1000 + 1
    offer = Offer(LayerId(0, 0, 0), 1, serial, serial, 0, Profile(kind), False, 0)
    delivery = Delivery(offer, (serial - 1, serial), [Tile((0, 0), 0, packed)])
    said = Packet(Header(round_, 0, WINDOW), 0, [delivery], needs=Needs(WINDOW, 0))
    said.clock = SenderClock(0, 0, 0)
    return encode(channel, said)


def forgeries(kind, round_):
    good = message(kind, round_)

    def on(method="safe_plus", frame="map", resolution=0.1):
        return message(kind, round_, channel=Channel.of(kind, method, frame, Grid(resolution)))

    huge = struct.pack("<2i", 2**30, 2**30)
    common = [
        ("not an estimate", b""),
        ("not an estimate", b"\x80\x04pickle"),
        ("unknown version", good[:4] + b"\x09" + good[5:]),
        ("wrong length", good[:20]),
        ("wrong length", good[:-1]),
        ("wrong length", good + b"\0"),
        ("another estimator", on(method="safe")),
        ("another frame", on(frame="odom")),
        ("another resolution", on(resolution=0.05)),
        ("impossible region", good[: HEADER_BYTES - 8] + huge + good[HEADER_BYTES:]),
        ("future round", message(kind, 2**32 - 1)),
        ("future round", message(kind, 500_000)),
    ]
    if kind == SNAPSHOT:
        values = [{"x": np.nan}, {"x": np.inf}, {"x": 1e30}, {"evidence": -np.inf}]
        values += [{"credit": np.nan}]
        return common + [("bad values", message(kind, round_, **value)) for value in values]
    return [
        *common,
        ("bad values", packet(CHANNELS[kind], round_, pack(bytes(2048)), Kind.ESTIMATE)),
        ("bad encoding", packet(CHANNELS[kind], round_, b"\xffjunk")),
        ("wrong length", packet(CHANNELS[kind], round_, pack(bytes(500_000)))),
    ]
