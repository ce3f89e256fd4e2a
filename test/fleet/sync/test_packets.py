"""A real robot's message, against bytes that are laid out here as the docs say."""

import struct
import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import config

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.packets import (
    Delivery,
    Needs,
    Offer,
    Opinion,
    Outcome,
    Packet,
    Resumption,
    SenderClock,
    Tile,
    Want,
    Withdrawal,
)
from safe_ros.fleet.sync.receipts import Region
from safe_ros.grid.window import Window
from safe_ros.wire import Header

CHANNEL = channel_of(config())
START = struct.pack("<4s3BxIf2I4iI", b"SAFE", 4, 1, 2, CHANNEL.frame, 0.1, 5, 1, 0, 0, 32, 32, 77)


def deflated(planes):
    return zlib.compress(planes)[2:-4]


def section(kind, body):
    return struct.pack("<BH", kind, len(body)) + body


WALLS = deflated(b"\x07" * 1024 + bytes(2048))


def tile(row=0, planes=WALLS):
    return struct.pack("<2iIH", row, 0, 3, len(planes)) + planes


TILE = tile()


def layer(tiles=TILE, sensor=2, kind=0, heights=(15, 120), serials=(8, 9)):
    offer = struct.pack("<2IB3I3B2hI", 11, 12, sensor, 13, 9, 14, 0, kind, 14, *heights, 6)
    return section(0, offer + struct.pack("<2I", *serials) + tiles)


SECTIONS = [
    section(4, struct.pack("<2i2I", 100, -3, 76, 12)),
    section(7, struct.pack("<4iIB", 0, 0, 1, 1, 55, 1)),
    section(11, struct.pack("<BI", 1, 56)),
    section(2, struct.pack("<IBIB", 21, 1, 22, 6)),
    section(3, "/r\u00f6bot".encode()),
    section(1, struct.pack("<4IB8i4I", 31, 32, 11, 12, 2, 0, 0, 1, 1, 0, 0, 0, 0, 0, 4, 6, 9)),
    section(5, struct.pack("<2IB3I", 41, 42, 3, 43, 44, 45)),
    layer(),
]
PROFILE = Profile(Kind.READINGS, Heights(0.15, 1.2, True), True, Level(False, 0.15, 0.15))
MEANING = Packet(
    Header(5, 1, Window(0, 0, 32, 32)),
    boot=77,
    deliveries=[
        Delivery(
            Offer(LayerId(11, 12, 2), 13, 9, 14, 0, PROFILE, False, 6),
            (8, 9),
            [Tile((0, 0), 3, tile()[14:])],
        )
    ],
    wants=[Want(31, 32, [(0, 4), (6, 9)], LayerId(11, 12, 2), Region(Window(0, 0, 32, 32)))],
    needs=Needs(Window(0, 0, 32, 32), 55),
    resumption=Resumption(True, 56),
    opinions={21: Opinion(Outcome.AGREE), 22: Opinion(Outcome.CONTRADICT, True)},
    leader="/r\u00f6bot",
    clock=SenderClock(100, -3, 76, 12),
    withdrawals=[Withdrawal(LayerId(41, 42, 3), 43, 44, 45)],
)


def hearing(*data):
    robot = Robot("a", ["b"], config(interest={"region": (0, -3.2, 3.2, 0)}), boot=0)
    for packet in data:
        robot.hear(0, packet)
    for _ in range(3):
        robot.step(0.2)
    return robot


def test_every_field_lies_where_the_docs_say():
    data = START + b"".join(SECTIONS)
    assert packets.decode(CHANNEL, memoryview(data)) == MEANING
    assert packets.encode(CHANNEL, MEANING) == data
    assert (hearing(data).map().values == 255).all() and not hearing(data).status().dropped


def test_so_does_every_field_of_the_sections_on_ground():
    window, hole, extent = Window(-32, 64, 96, 128), Window(0, 64, 32, 32), Window(0, 0, 64, 32)
    region = struct.pack("<8i", -1, 2, 3, 4, 0, 2, 1, 1)
    sections = [
        section(7, struct.pack("<4iIB", -1, 2, 3, 4, 55, 3)),
        section(6, struct.pack("<IBIB", 21, 1, 22, 0)),
        section(1, struct.pack("<4IB", 31, 32, 11, 12, 2) + region + struct.pack("<2I", 0, 4)),
        section(10, struct.pack("<2B4i", 5, 1, 0, 0, 2, 1) + region),
        section(9, layer()[3:]),
    ]
    packet = packets.decode(CHANNEL, memoryview(data := START + b"".join(sections)))
    assert packet.needs == (window, 55, 3) and packet.listening == {21: True, 22: False}
    assert packet.wants == [Want(31, 32, [(0, 4)], LayerId(11, 12, 2), (window, hole))]
    offer, serials, tiles, _ = MEANING.deliveries[0]
    offer = offer._replace(extent=extent, distance=5, partial=True)
    assert packet.deliveries == [(offer, serials, tiles, (window, hole))]
    assert packets.encode(CHANNEL, packet) == data


def test_a_robots_word_against_itself_is_read():
    offer = MEANING.deliveries[0].offer._replace(flagged=True, profile=Profile(Kind.MAP))
    data = packets.encode(CHANNEL, replace(MEANING, deliveries=[Delivery(offer)]))
    assert packets.decode(CHANNEL, memoryview(data)).deliveries[0].offer == offer
    assert hearing(data).status().distrusts == ("b",)


BEGUN = START + b"".join(SECTIONS[:2])
UNSOUND = [
    ("wrong length", START[:-1]),
    ("wrong length", BEGUN + layer()[:-1]),
    ("wrong length", BEGUN + layer(tile()[:-1])),
    ("wrong length", BEGUN + layer() + b"\0"),
    ("wrong length", BEGUN + layer() + section(4, bytes(15))),
    ("wrong length", BEGUN + layer() + section(5, bytes(20))),
    ("wrong length", BEGUN + layer() + section(9, b"") * 64),
    ("wrong length", BEGUN + layer() + section(9, bytes(8192))),
    ("wrong length", BEGUN + layer(tile() * 33) * 2),
    ("wrong length", BEGUN + layer(tile(planes=deflated(bytes(1025))))),
    ("wrong length", BEGUN + layer(tile(planes=deflated(bytes(4096))))),
    ("wrong length", BEGUN + layer(tile(planes=deflated(bytes(1024)) + b"x"))),
    ("bad encoding", BEGUN + layer(tile(planes=b"\xffjunk"))),
    ("impossible region", BEGUN + layer(tile() + tile(row=2**29 + 1))),
    ("impossible region", BEGUN + layer(tile() * 65)),
    ("bad values", START + layer()),
    ("bad values", START + b"".join(SECTIONS) + section(200, b"")),
    ("bad values", BEGUN + layer(sensor=8)),
    ("bad values", BEGUN + layer(kind=4)),
    ("bad values", BEGUN + layer(heights=(16, 15))),
    ("bad values", BEGUN + layer(serials=(9, 8))),
    ("bad values", BEGUN + layer(serials=(8, 10))),
    ("bad values", BEGUN + layer() + section(2, struct.pack("<IB", 21, 3))),
]


@pytest.mark.parametrize(("reason", "data"), UNSOUND, ids=range(len(UNSOUND)))
def test_an_unsound_packet_is_counted_and_none_of_it_is_used(reason, data):
    robot = hearing(data)
    assert robot.status().dropped == {reason: 1} and not (robot.map().values >= 0).any()


def test_a_repeat_and_a_straggler_from_before_a_restart_are_dropped():
    restarted = START[:-4] + struct.pack("<I", 78)
    later = START[:16] + struct.pack("<I", 6) + START[20:]
    said = (start + b"".join(SECTIONS[:2]) for start in (START, START, restarted, later))
    assert hearing(*said).status().dropped == {"old or repeated": 2}


@given(st.lists(st.tuples(st.integers(40, 300), st.binary(min_size=1, max_size=4)), max_size=4))
def test_no_damage_to_a_packet_crashes_a_robot(edits):
    data = bytearray(START + b"".join(SECTIONS))
    for at, junk in edits:
        data[at : at + len(junk)] = junk
    assert set(hearing(bytes(data)).map().values.ravel().astype(str)) <= {"nan", "0.0", "255.0"}
