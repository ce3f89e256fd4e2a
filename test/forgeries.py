"""Sound messages, and every kind of unsound one, with the reason under which it is counted."""

import struct

import numpy as np

from safe_ros.field.cameras.broadcast import BALLOT, GROUP_SLOTS, Broadcast, SensorReport
from safe_ros.field.cameras.snapshots import encode_snapshot
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.packets import (
    Delivery,
    Needs,
    Offer,
    Packet,
    Sender,
    SenderClock,
    Tile,
    encode,
)
from safe_ros.grid.field_map import Grid
from safe_ros.grid.window import Window
from safe_ros.wire import HEADER_BYTES, SNAPSHOT, TILES, Channel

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


SENDER = Sender(SenderClock(boot=1, time=0, started=NEVER), writing={0: 0}, needs=Needs(WINDOW))


def packet(channel, number, packed, kind=Kind.READINGS):
    """With one tile, which is new in each packet."""
    serial = number % 1000 + 1
    offer = Offer(LayerId(0, 0, 0), Profile(kind), serial, log=1, serial=serial)
    delivery = Delivery(offer, (serial - 1, serial), (Tile((0, 0), 0, packed),))
    return encode(channel, Packet(SENDER, number, (delivery,)))


def forgeries(kind, round_):
    good = message(kind, round_)

    def on(method="safe_plus", frame="map", resolution=0.1):
        return message(kind, round_, channel=Channel.of(kind, method, frame, Grid(resolution)))

    common = [
        ("not an estimate", b""),
        ("not an estimate", b"\x80\x04pickle"),
        ("unknown version", good[:4] + b"\x09" + good[5:]),
        ("wrong length", good[:10]),
        ("another estimator", on(method="safe")),
        ("another frame", on(frame="odom")),
        ("another resolution", on(resolution=0.05)),
    ]
    if kind == SNAPSHOT:
        values = [{"x": np.nan}, {"x": np.inf}, {"x": 1e30}, {"evidence": -np.inf}]
        huge, size = struct.pack("<2i", 2**30, 2**30), HEADER_BYTES + 12
        return [
            *common,
            ("wrong length", good[:-1]),
            ("wrong length", good + b"\0"),
            ("impossible region", good[:size] + huge + good[size + 8 :]),
            ("future round", message(kind, 2**32 - 1)),
            ("future round", message(kind, 500_000)),
            *(("bad values", message(kind, round_, **v)) for v in [*values, {"credit": np.nan}]),
        ]
    return [
        *common,
        ("bad encoding", good[:-1]),
        ("bad encoding", good + b"\0"),
        ("bad encoding", packet(CHANNELS[kind], round_, b"\xffjunk")),
        ("bad values", packet(CHANNELS[kind], round_, pack(bytes(2048)), Kind.ESTIMATE)),
        ("bad values", packet(CHANNELS[kind], round_, pack(bytes(500_000)))),
    ]
