"""A real robot's `estimate` message: a header, and one `Packet` as msgpack.

Each packet stands alone, so a lost one costs only its own tiles. The records here are the whole
layout, and say what a neighbour's values may be.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from safe_ros.fleet.layers.clock import Time
from safe_ros.fleet.layers.layer import Profile
from safe_ros.fleet.layers.planes import Packed
from safe_ros.fleet.layers.source import LayerId, SensorNumber
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Area, Region
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.grid.tiles import EVERYWHERE, TileKey
from safe_ros.grid.window import NOWHERE
from safe_ros.records import Count, Impossible, Name, decoded, encoded
from safe_ros.wire import BadMessage, Channel

PACKET_BYTES = 1200  # under one Ethernet frame, with DDS's own headers
PACKET_OVERHEAD = 160  # Ethernet, IP, UDP and RTPS, which count against the budget too
# Limits on what a neighbour can make this robot decode.
MAX_PACKET_BYTES = 8192
MAX_PACKETS = 2000  # in a round
MAX_ITEMS = 64  # of any list, and tiles in all of a packet
MAX_WANTED = 16  # ranges in a request, and requests in a round: made-up gaps take only so much

Namespace = Annotated[str, lambda name: len(name) <= 256]
Gaps = Annotated[tuple[Range, ...], lambda ranges: len(ranges) <= MAX_WANTED]


class Outcome(enum.IntEnum):
    """Of comparing two sensors."""

    UNDECIDED = 0
    AGREE = 1
    CONTRADICT = 2


class Opinion(NamedTuple):
    """What a robot tells others of one neighbour. It prompts them to look, and proves nothing."""

    outcome: Outcome = Outcome.UNDECIDED
    lying: bool = False


class Views(NamedTuple):
    opinions: Mapping[Name, Opinion]
    leader: Namespace = ""  # the robot whose frame the sender takes as the team's


class Listening(NamedTuple):
    shares_ground: Mapping[Name, bool]  # for each robot to whose estimates the sender listens


class Offer(NamedTuple):
    """What the sender holds of a layer, its own or another robot's."""

    # As the layer's writer has said.
    layer: LayerId
    profile: Profile
    revision: Count = 1  # how many tiles it had written, as far as the sender has them
    resumes: tuple[Name, Count] | None = None  # the start and revision of a checkpoint's layer
    # How the sender passes it on.
    log: Name = 0  # names the sender's own numbering of the tiles
    serial: Count = 0  # the highest number so far
    flagged: bool = False
    idle: Count = 0  # seconds since the sensor's last reading
    # Where the rest of it is to be had.
    hops: Count = 0  # links between the writer and the sender
    extent: Area = EVERYWHERE  # round all the tiles that can be had through the sender
    distance: Count = 0  # links from the sender to a robot that holds all of those
    partial: bool = False  # the layer has others, but nobody that way holds them
    held: bool = True  # or else the sender would have to fetch it first

    def contains(self, earlier: Offer) -> bool:
        """Whether its layer began from all of that one. If not, that may have lost work."""
        if not self.resumes or not self.layer.follows(earlier.layer):
            return False
        return earlier.layer.start == self.resumes[0] and earlier.revision <= self.resumes[1]


class Tile(NamedTuple):
    key: TileKey
    age: Count  # seconds since its cells' ages were counted
    packed: Packed
    mask: Packed | None = None  # the cells that the sender, or a relay before it, leaves out


class Delivery(NamedTuple):
    """An offer, and all the tiles whose serial numbers now lie in a range."""

    offer: Offer
    serials: Range = (0, 0)
    tiles: tuple[Tile, ...] = ()
    region: Region | None = None  # if tiles elsewhere are left out

    def is_possible(self) -> bool:
        (first, last), offer = self.serials, self.offer
        return first <= last <= offer.serial and not (offer.layer.provisional and offer.hops)


class Want(NamedTuple):
    server: Name
    log: Name
    serials: Gaps  # with none, it asks only to go on being sent what is new
    layer: LayerId
    region: Region = Region()


class Needs(NamedTuple):
    """What the sender needs of its neighbours."""

    wanted: Area = NOWHERE
    circle: Name = 0  # a digest of its own name and those of all that it hears
    interval: Count = 1  # rounds between its reports, for which they must wait


class SenderClock(NamedTuple):
    boot: Name
    time: Time
    started: Time
    previous_boot: Name = 0  # whose checkpoint it resumed from


class Resumption(NamedTuple):
    """What has become of the map in the sender's checkpoint."""

    unconfirmed: bool = False  # it has resumed that, and nothing has yet shown it to be right
    set_aside: Name = 0  # or else the epoch that it has left, as that was of another place


class Sender(NamedTuple):
    """What every packet says of its robot."""

    clock: SenderClock
    epoch: Name = 0
    writing: Mapping[SensorNumber, Name] = {}  # the `start` of each layer that it adds to
    needs: Needs = Needs()
    resumption: Resumption = Resumption()


Section = Views | Listening | Want | Tombstone | Delivery


class Packet(NamedTuple):
    sender: Sender
    number: Count  # counted from the sender's start
    deliveries: tuple[Delivery, ...] = ()
    wants: tuple[Want, ...] = ()
    tombstones: tuple[Tombstone, ...] = ()
    views: Views | None = None
    listening: Listening | None = None

    @classmethod
    def of(cls, sender: Sender, number: int, sections: Sequence[Section]) -> Packet:
        def each(kind: type) -> Any:
            return tuple(section for section in sections if isinstance(section, kind))

        views, listening = (next(iter(each(kind)), None) for kind in (Views, Listening))
        return cls(sender, number, each(Delivery), each(Want), each(Tombstone), views, listening)

    def is_possible(self) -> bool:
        return sum(len(delivery.tiles) for delivery in self.deliveries) <= MAX_ITEMS


def size_of(record: object) -> int:
    return len(encoded(record))


def encode(channel: Channel, packet: Packet) -> bytes:
    return channel.header() + encoded(packet)


def decode(channel: Channel, data: memoryview) -> Packet:
    body = channel.body_of(data)
    if len(data) > MAX_PACKET_BYTES:
        raise BadMessage("wrong length")
    try:
        return decoded(Packet, body, MAX_ITEMS)
    except ValueError as error:
        reason = "bad values" if isinstance(error, Impossible) else "bad encoding"
        raise BadMessage(reason) from error
