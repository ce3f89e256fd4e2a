"""A real robot's message: what is read back, and what is refused."""

import math

import numpy as np
import pytest
from forgeries import SENDER, WINDOW
from scenes import config

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.planes import pack
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync import packets
from safe_ros.fleet.sync.links import channel_of
from safe_ros.fleet.sync.packets import (
    Delivery,
    Listening,
    Offer,
    Opinion,
    Outcome,
    Packet,
    Tile,
    Views,
    Want,
)
from safe_ros.fleet.sync.receipts import Region
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.tiles import EVERYWHERE
from safe_ros.grid.window import Window

CHANNEL, LAYER = channel_of(config()), LayerId(11, 0, 0, 0)
TILE = Tile((0, 0), 3, pack(b"\x07" * 1024 + bytes(2048)))
PROFILE = Profile(Kind.READINGS, Heights(0.25, 1.5, True), True, Level(False, 0.25, 0.25))
OFFER = Offer(LAYER, PROFILE, 14, (5, 6), log=13, serial=9, idle=6, extent=WINDOW)
DELIVERY = Delivery(OFFER, (8, 9), (TILE,), Region(WINDOW))
WANT = Want(31, 32, ((0, 4), (6, 9)), LAYER, Region(WINDOW))
PACKET = Packet(
    SENDER,
    5,
    (DELIVERY,),
    (WANT,),
    (Tombstone(LayerId(41, 42, 3), 43, LayerId(41, 44, 3), 45),),
    Views({21: Opinion(Outcome.AGREE), 22: Opinion(Outcome.CONTRADICT, True)}, "/r\u00f6bot"),
    Listening({21: True}),
)


def hearing(*said):
    robot = Robot("a", ["b"], config(interest={"region": (0, -3.2, 3.2, 0)}), boot=0)
    for each in said:
        robot.hear(0, each if isinstance(each, bytes) else packets.encode(CHANNEL, each))
    for _ in range(3):
        robot.step(0.2)
    return robot


def delivering(**changes):
    return PACKET._replace(deliveries=(DELIVERY._replace(**changes),))


def offering(**changes):
    return delivering(offer=OFFER._replace(**changes))


def test_a_packet_is_read_back_as_it_was_and_is_used():
    assert packets.decode(CHANNEL, memoryview(packets.encode(CHANNEL, PACKET))) == PACKET
    assert (hearing(PACKET).map().values == 255).all() and not hearing(PACKET).status().dropped


def test_a_robots_word_against_itself_is_read():
    assert hearing(offering(flagged=True)).status().distrusts == ("b",)


def test_the_cells_that_a_sender_has_masked_are_left_out():
    masked = TILE._replace(mask=pack(b"\1" * 64 + bytes(960)))
    values = hearing(delivering(tiles=(masked,))).map().values
    assert np.isnan(values[:2]).all() and (values[2:] == 255).all()


UNSOUND = [
    ("wrong length", CHANNEL.header() + bytes(8192)),
    ("bad encoding", CHANNEL.header()),
    ("bad encoding", CHANNEL.header() + b"\xdd\xff\xff\xff\xff"),
    ("bad encoding", CHANNEL.header() + b"\x91" * 5000 + b"\0"),
    ("bad encoding", CHANNEL.header() + b"\x81\x80\0"),
    ("bad encoding", delivering(tiles=(TILE,) * 65)),
    ("bad encoding", delivering(tiles=(TILE._replace(packed=b"\xffjunk"),))),
    ("bad values", PACKET._replace(deliveries=(DELIVERY._replace(tiles=(TILE,) * 33),) * 2)),
    *(
        ("bad values", delivering(tiles=(TILE._replace(packed=packed),)))
        for packed in (pack(b""), pack(bytes(1025)), pack(bytes(4096)), TILE.packed + b"x", "text")
    ),
    ("bad values", delivering(tiles=(TILE._replace(mask=pack(bytes(5))),))),
    ("bad values", delivering(tiles=(TILE._replace(key=(2**29 + 1, 0)),))),
    ("bad values", delivering(serials=(9, 8))),
    ("bad values", delivering(serials=(8, 10))),
    ("bad values", delivering(region=Region(Window(0, 0, -1, 1)))),
    ("bad values", offering(extent=EVERYWHERE.padded(1))),
    ("bad values", offering(extent=Window(2**63, 0, 0, 1))),
    ("bad values", offering(layer=LAYER._replace(sensor=16))),
    ("bad values", offering(layer=LAYER._replace(sensor=8), hops=1)),
    ("bad values", offering(revision=-1)),
    ("bad values", offering(idle=1.5)),
    ("bad values", offering(flagged=1)),
    ("bad values", offering(profile=Profile(4))),
    ("bad values", offering(profile=Profile(Kind.MAP, Heights(0.2, 0.1)))),
    ("bad values", offering(profile=Profile(Kind.MAP, Heights(0, math.inf)))),
    ("bad values", offering(profile=PROFILE._replace(level=Level(True, math.nan, 0)))),
    ("bad values", PACKET._replace(wants=(WANT._replace(serials=((0, 1),) * 17),))),
    ("bad values", PACKET._replace(views=Views({21: (3, False)}))),
    ("bad values", PACKET._replace(views=Views({}, "x" * 257))),
    ("bad values", PACKET._replace(sender=None)),
    ("bad values", (SENDER,)),
    ("bad values", (*PACKET, 0)),
]


@pytest.mark.parametrize(("reason", "said"), UNSOUND, ids=range(len(UNSOUND)))
def test_an_unsound_packet_is_counted_and_none_of_it_is_used(reason, said):
    robot = hearing(said)
    assert robot.status().dropped == {reason: 1} and not (robot.map().values >= 0).any()


def test_a_repeat_and_a_straggler_from_before_a_restart_are_dropped():
    restarted = Packet(SENDER._replace(clock=SENDER.clock._replace(boot=2)), 0)
    said = Packet(SENDER, 5), Packet(SENDER, 5), restarted, Packet(SENDER, 6)
    assert hearing(*said).status().dropped == {"old or repeated": 2}
