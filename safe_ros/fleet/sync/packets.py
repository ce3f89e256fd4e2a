"""A real robot's `estimate` message. `docs/formats.md` gives the layout.

Each packet stands alone, so a lost one costs only its own tiles. Decoding trusts nothing.
"""

from __future__ import annotations

import enum
import functools
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from safe_ros.fleet.intake.band import STOREY
from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.layer import Kind, Profile
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.planes import PLANE
from safe_ros.fleet.layers.source import LayerId
from safe_ros.fleet.sync.ranges import Range
from safe_ros.fleet.sync.receipts import Region
from safe_ros.grid.tiles import EVERYWHERE, MAX_TILE_INDEX, TILE, Key
from safe_ros.grid.window import Window
from safe_ros.settings.robot import MAX_SENSORS
from safe_ros.wire import MAX_VALUE, BadMessage, Channel, Header, decode_header, encode_header

PACKET_BYTES = 1200  # under one Ethernet frame, with DDS's own headers
PACKET_OVERHEAD = 160  # Ethernet, IP, UDP and RTPS, which count against the budget too
# Limits on what a neighbour can make this robot decode.
MAX_PACKET_BYTES = 8192
MAX_PARTS = 2000  # packets in a round
MAX_TILES = 64  # in a packet
MAX_SECTIONS = 64
MAX_WANTED = 16  # ranges in a request, and requests in a round: made-up gaps take only so much
MAX_NAME_BYTES = 256

# Checkpoints hold packets too, so the numbers of LAYER, PART and EXTENT must stay as they are.
LAYER, WANT, OPINIONS, LEADER, CLOCK, WITHDRAWN, LISTENING, INTEREST = range(8)
PROVISIONAL, PART = 8, 9  # both laid out as LAYER
EXTENT, RESUMPTION = 10, 11
_BOOT, _SECTION = struct.Struct("<I"), struct.Struct("<BH")
_OFFER = struct.Struct("<IIBIIIBBB2hI")
_RANGE, _WANT, _OPINION = struct.Struct("<2I"), struct.Struct("<2I"), struct.Struct("<IB")
_TILE, _CLOCK, _WITHDRAWAL = struct.Struct("<2iIH"), struct.Struct("<2i2I"), struct.Struct("<2IB3I")
_WINDOW, _ROUTE, _LAYER_ID = struct.Struct("<4i"), struct.Struct("<2B"), struct.Struct("<2IB")
_NEEDS, _LISTENING, _RESUMPTION = struct.Struct("<IB"), struct.Struct("<I?"), struct.Struct("<?I")
_LEVEL = struct.Struct("<?2f")
TILE_OVERHEAD = _TILE.size
LAYER_OVERHEAD = 2 * _SECTION.size + _OFFER.size + _RANGE.size + _ROUTE.size + 3 * _WINDOW.size
LAYER_OVERHEAD += _LEVEL.size
_FLAGGED, _ERRATIC, _HAS_HEIGHTS, _THROUGHOUT, _HOLDING, _HAS_LEVEL = 1, 2, 4, 8, 16, 32
_DISTRUSTED = 4
_PARTIAL, _NOT_HELD = 1, 2


class Outcome(enum.IntEnum):
    """Of comparing two sensors."""

    UNDECIDED = 0
    AGREE = 1
    CONTRADICT = 2


class Opinion(NamedTuple):
    """What a robot tells others of one neighbour. It prompts them to look, and proves nothing."""

    outcome: Outcome = Outcome.UNDECIDED
    lying: bool = False


class Offer(NamedTuple):
    """What the sender holds of a layer, its own or another robot's."""

    layer: LayerId
    log: int  # names the sender's numbering of the tiles
    serial: int  # the highest number so far
    revision: int  # how far the origin's own numbering has got, as far as the sender has it
    hops: int  # links between the origin and the sender
    profile: Profile
    flagged: bool
    idle: int  # seconds since the sensor's last reading
    holding: bool = False  # the origin has provisional layers
    extent: Window = EVERYWHERE  # round all the tiles that can be had through the sender
    distance: int = 0  # links from the sender to a robot that holds all of those
    partial: bool = False  # the layer has others, but nobody that way holds them
    held: bool = True  # or else the sender would have to fetch it first

    @classmethod
    def made_up(cls, layer: LayerId, kind: Kind, hops: int) -> Offer:
        """For a layer that this robot makes itself, and does not get in packets."""
        return cls(layer, 0, 0, 1, hops, Profile(kind), False, 0)


class Tile(NamedTuple):
    key: Key
    age: int  # seconds since its cells' ages were counted
    packed: bytes


class Delivery(NamedTuple):
    """An offer, and all the tiles of a region whose serial numbers now lie in a range."""

    offer: Offer
    serials: Range = (0, 0)
    tiles: Sequence[Tile] = ()
    region: Region = Region()


class Want(NamedTuple):
    server: int
    log: int
    serials: Sequence[Range]  # none: only go on sending what is new
    layer: LayerId
    region: Region = Region()


class Needs(NamedTuple):
    """What the sender needs of its neighbours."""

    wanted: Window
    circle: int  # a digest of its own name and those of all that it hears
    interval: int = 1  # rounds between its reports, for which they must wait


class SenderClock(NamedTuple):
    time: int
    started: int
    previous_boot: int  # whose checkpoint it resumed from, or zero
    epoch: int = 0


class Resumption(NamedTuple):
    """What has become of the map in the sender's checkpoint."""

    unconfirmed: bool = False  # it has resumed that, and nothing has yet shown it to be right
    set_aside: int = 0  # or else the epoch that it has left, as that was of another place


class Withdrawal(NamedTuple):
    """Copies of a layer, up to that revision, are replaced by another epoch of the same sensor."""

    layer: LayerId
    revision: int = 2**32 - 1
    successor: int = 0  # that epoch
    successor_revision: int = 0  # zero if nothing replaces it


@dataclass
class Packet:
    header: Header
    boot: int
    deliveries: list[Delivery] = field(default_factory=list)
    wants: list[Want] = field(default_factory=list)
    opinions: dict[int, Opinion] | None = None
    leader: str = ""
    clock: SenderClock | None = None
    withdrawals: list[Withdrawal] = field(default_factory=list)
    needs: Needs | None = None
    listening: dict[int, bool] | None = None  # to whose estimates, and whether they share ground
    resumption: Resumption = field(default_factory=Resumption)


def pack(planes: bytes) -> bytes:
    squeezer = zlib.compressobj(3, wbits=-12, memLevel=5)  # small tables, as tiles are small
    return squeezer.compress(planes) + squeezer.flush()


@functools.lru_cache(maxsize=4096)
def unpack(packed: bytes) -> bytes:
    """One, two or three planes of a tile's bytes."""
    inflater = zlib.decompressobj(wbits=-15)
    try:
        planes = inflater.decompress(packed, 3 * PLANE + 1)
    except zlib.error as error:
        raise BadMessage("bad encoding") from error
    if len(planes) not in (PLANE, 2 * PLANE, 3 * PLANE) or not inflater.eof or inflater.unused_data:
        raise BadMessage("wrong length")
    return planes


def encode_start(
    channel: Channel, header: Header, boot: int, clock: SenderClock | None, needs: Needs | None
) -> bytes:
    parts = [encode_header(channel, header), _BOOT.pack(boot)]
    if clock:
        parts.append(_section(CLOCK, [_CLOCK.pack(*clock)]))
    if needs:
        parts.append(_section(INTEREST, [_in_tiles(needs.wanted), _NEEDS.pack(*needs[1:])]))
    return b"".join(parts)


def encode_delivery(delivery: Delivery) -> bytes:
    offer, profile = delivery.offer, delivery.offer.profile
    flags = _FLAGGED * offer.flagged | _ERRATIC * profile.erratic | _HOLDING * offer.holding
    low, high, throughout = profile.heights or Heights(0, 0)
    flags |= _HAS_HEIGHTS * bool(profile.heights) | _THROUGHOUT * throughout
    level = _encode_level(profile)
    flags |= _HAS_LEVEL * bool(level)
    centimetres = (min(max(round(100 * z), -32767), 32767) for z in (low, high))
    numbers = offer.log, offer.serial, offer.revision, offer.hops, profile.kind, flags
    origin, epoch, sensor = offer.layer
    parts = [_OFFER.pack(origin, epoch, sensor % MAX_SENSORS, *numbers, *centimetres, offer.idle)]
    parts += [_RANGE.pack(*delivery.serials), level]
    for key, age, packed in delivery.tiles:
        parts += [_TILE.pack(*key, age, len(packed)), packed]
    censored = delivery.region != Region()
    kind = PROVISIONAL if offer.layer.provisional else PART if censored or not offer.held else LAYER
    route = _ROUTE.pack(offer.distance, _PARTIAL * offer.partial | _NOT_HELD * (not offer.held))
    windows = offer.extent, *(delivery.region if censored else ())
    if windows == (EVERYWHERE,) and not any(route):
        return _section(kind, parts)
    return _section(EXTENT, [route, *map(_in_tiles, windows)]) + _section(kind, parts)


def _encode_level(profile: Profile) -> bytes:
    """Nothing for the usual layer, whose sensor is in the band and about where it began."""
    level, heights = profile.level, profile.heights
    if not (level and heights):
        return b""
    moved = max(heights.low - level.low, level.high - heights.low) > STOREY / 4
    return _LEVEL.pack(*level) if level.outside_band or moved else b""


def encode_want(want: Want) -> bytes:
    ranges = (_RANGE.pack(*pair) for pair in want.serials[:MAX_WANTED])
    part = _LAYER_ID.pack(*want.layer), *map(_in_tiles, want.region)
    return _section(WANT, [_WANT.pack(want.server, want.log), *part, *ranges])


def encode_listening(listening: Mapping[int, bool]) -> bytes:
    return _section(LISTENING, [_LISTENING.pack(*pair) for pair in listening.items()])


def encode_resumption(resumption: Resumption) -> bytes:
    return _section(RESUMPTION, [_RESUMPTION.pack(*resumption)]) if any(resumption) else b""


def encode_opinions(opinions: Mapping[int, Opinion]) -> bytes:
    codes = ((who, o.outcome | _DISTRUSTED * o.lying) for who, o in opinions.items())
    return _section(OPINIONS, [_OPINION.pack(who, code) for who, code in codes if code])


def encode_leader(name: str) -> bytes:
    return _section(LEADER, [name.encode()[:MAX_NAME_BYTES]])


def encode_withdrawal(withdrawal: Withdrawal) -> bytes:
    return _section(WITHDRAWN, [_WITHDRAWAL.pack(*withdrawal.layer, *withdrawal[1:])])


def encode(channel: Channel, packet: Packet) -> bytes:
    opinions = [] if packet.opinions is None else [encode_opinions(packet.opinions)]
    sections = [
        encode_resumption(packet.resumption),
        *opinions,
        *([encode_leader(packet.leader)] if packet.leader else []),
        *([] if packet.listening is None else [encode_listening(packet.listening)]),
        *map(encode_want, packet.wants),
        *map(encode_withdrawal, packet.withdrawals),
        *map(encode_delivery, packet.deliveries),
    ]
    start = encode_start(channel, packet.header, packet.boot, packet.clock, packet.needs)
    return start + b"".join(sections)


@functools.lru_cache(maxsize=4096)
def _in_tiles(window: Window) -> bytes:
    return _WINDOW.pack(*(cells // TILE for cells in window.aligned(TILE)))


@functools.lru_cache(maxsize=4096)  # packet after packet has the same ones
def _window(numbers: tuple[int, ...]) -> Window:
    window = Window(*(n * TILE for n in numbers))
    if min(window.shape) < 0 or not EVERYWHERE.covers(window):
        raise BadMessage("impossible region")
    return window


def _windows(data: memoryview) -> list[Window]:
    return list(map(_window, _WINDOW.iter_unpack(data)))


def _section(kind: int, parts: Sequence[bytes]) -> bytes:
    body = b"".join(parts)
    return _SECTION.pack(kind, len(body)) + body


def decode(channel: Channel, data: memoryview) -> Packet:
    header, body = decode_header(channel, data)
    if len(data) > MAX_PACKET_BYTES:
        raise BadMessage("wrong length")
    try:
        packet = Packet(header, *_BOOT.unpack_from(body))
        _read_sections(body[_BOOT.size :], packet)
    except struct.error as error:
        raise BadMessage("wrong length") from error
    if sum(len(delivery.tiles) for delivery in packet.deliveries) > MAX_TILES:
        raise BadMessage("wrong length")
    return packet


def _read_sections(body: memoryview, packet: Packet) -> None:
    extent = None  # of the layer in the next section
    for _ in range(MAX_SECTIONS):
        if not len(body):
            return
        kind, size = _SECTION.unpack_from(body)
        section, body = _split(body[_SECTION.size :], size)
        if kind in (LAYER, PROVISIONAL, PART):
            packet.deliveries.append(_delivery(section, kind == PROVISIONAL, extent))
            extent = None
        elif kind == EXTENT:
            extent = section
        elif kind == WANT:
            packet.wants.append(_want(section))
        elif kind == INTEREST:
            window, rest = _split(section, _WINDOW.size)
            packet.needs = Needs(_windows(window)[0], *_NEEDS.unpack_from(rest))
        elif kind == LISTENING:
            packet.listening = dict(_LISTENING.iter_unpack(section))
        elif kind == OPINIONS:
            packet.opinions = {
                who: Opinion(_member(Outcome, code & ~_DISTRUSTED), bool(code & _DISTRUSTED))
                for who, code in _OPINION.iter_unpack(section)
            }
        elif kind == LEADER:
            packet.leader = bytes(section[:MAX_NAME_BYTES]).decode(errors="replace")
        elif kind == CLOCK:
            packet.clock = SenderClock(*_CLOCK.unpack_from(section))
        elif kind == RESUMPTION:
            packet.resumption = Resumption(*_RESUMPTION.unpack_from(section))
        elif kind == WITHDRAWN:
            numbers = _WITHDRAWAL.unpack_from(section)
            packet.withdrawals.append(Withdrawal(LayerId(*numbers[:3]), *numbers[3:]))
        else:
            raise BadMessage("bad values")
    if len(body):
        raise BadMessage("wrong length")


def _want(section: memoryview) -> Want:
    numbers, rest = _split(section, _WANT.size)
    part, rest = _split(rest, _LAYER_ID.size + 2 * _WINDOW.size)
    layer, region = LayerId(*_LAYER_ID.unpack_from(part)), Region(*_windows(part[_LAYER_ID.size :]))
    server, log = _WANT.unpack(numbers)
    return Want(server, log, list(_RANGE.iter_unpack(rest))[:MAX_WANTED], layer, region)


def _route(section: memoryview | None) -> tuple[tuple[Window, int, bool, bool], Region]:
    """From an EXTENT section: the last fields of an offer, and the region of its delivery."""
    if not section:
        return (EVERYWHERE, 0, False, True), Region()
    distance, flags = _ROUTE.unpack_from(section)
    windows = _windows(section[_ROUTE.size :])
    if len(windows) not in (1, 3):
        raise BadMessage("wrong length")
    extent, *region = windows
    return (extent, distance, bool(flags & _PARTIAL), not flags & _NOT_HELD), Region(*region)


@functools.lru_cache(maxsize=256)
def _profile(kind: int, flags: int, low: int, high: int) -> Profile:
    heights = Heights(low / 100, high / 100, bool(flags & _THROUGHOUT))
    if not flags & _HAS_HEIGHTS:
        return Profile(_member(Kind, kind), None, bool(flags & _ERRATIC))
    level = Level(False, heights.low, heights.low) if kind == Kind.READINGS else None
    return Profile(_member(Kind, kind), heights, bool(flags & _ERRATIC), level)


def _level(data: memoryview) -> Level:
    level = Level(*_LEVEL.unpack(data))
    if not -MAX_VALUE <= level.low <= level.high <= MAX_VALUE:
        raise BadMessage("bad values")
    return level


def _delivery(section: memoryview, provisional: bool, extent: memoryview | None) -> Delivery:
    origin, epoch, sensor, log, serial, revision, hops, kind, flags, low, high, idle = (
        _OFFER.unpack_from(section)
    )
    first, last = _RANGE.unpack_from(section, _OFFER.size)
    if sensor >= MAX_SENSORS or low > high or not first <= last <= serial or (provisional and hops):
        raise BadMessage("bad values")
    profile = _profile(kind, flags, low, high)
    layer = LayerId(origin, epoch, sensor + MAX_SENSORS * provisional)
    flagged, holding = bool(flags & _FLAGGED), bool(flags & _HOLDING)
    rest = section[_OFFER.size + _RANGE.size :]
    if flags & _HAS_LEVEL:
        level, rest = _split(rest, _LEVEL.size)
        profile = profile._replace(level=_level(level))
    tiles: list[Tile] = []
    while len(rest):
        row, col, age, size = _TILE.unpack_from(rest)
        squeezed, rest = _split(rest[_TILE.size :], size)
        if max(abs(row), abs(col)) > MAX_TILE_INDEX or len(tiles) == MAX_TILES:
            raise BadMessage("impossible region")
        tiles.append(Tile((row, col), age, bytes(squeezed)))
        unpack(tiles[-1].packed)
    route, region = _route(extent)
    offer = Offer(layer, log, serial, revision, hops, profile, flagged, idle, holding, *route)
    return Delivery(offer, (first, last), tiles, region)


def _split(data: memoryview, size: int) -> tuple[memoryview, memoryview]:
    if size > len(data):
        raise BadMessage("wrong length")
    return data[:size], data[size:]


def _member(choices: Callable[[int], Any], number: int) -> Any:
    try:
        return choices(number)
    except ValueError as error:
        raise BadMessage("bad values") from error
