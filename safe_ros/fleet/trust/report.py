"""What a review of the layers concludes. Everything that depends on trust reads only this."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from safe_ros.fleet.events import Event
from safe_ros.fleet.layers.source import Source, SourceKey
from safe_ros.fleet.sync.packets import Opinion


class Role(enum.IntEnum):
    """What a layer may do to the map. Each role may do all that the ones before it may."""

    BLOCKS = 1  # its obstacles count, but it is in dispute with this robot's own sensor
    MAPS = 2  # its free space counts too
    CLEARS = 3  # it has been confirmed, so it may see through others' obstacles


class Believed(NamedTuple):
    source: Source
    role: Role
    valid_until: int | None = None  # if set, tiles that were written later are invalid


@dataclass(frozen=True)
class TrustReport:
    believed: tuple[Believed, ...] = ()  # in order of precedence
    valid_until: Mapping[SourceKey, int] = field(default_factory=dict)  # of those not wholly valid
    confirmed_until: Mapping[str, int] = field(default_factory=dict)  # no verdict takes back more
    lying: bool = False  # this robot has found that its own sensors lie
    why_flagged: str = ""  # set if it is lying, or if most of its neighbours distrust it
    distrusts: tuple[str, ...] = ()  # neighbours
    contradicts: tuple[str, ...] = ()  # neighbours whose sensors contradict this robot's
    suspects: tuple[str, ...] = ()  # robots that some trusted one accuses
    opinions: Mapping[str, Opinion] = field(default_factory=dict)  # to be told to the neighbours
    discards: tuple[tuple[str, int, int], ...] = ()  # a mended robot, and when it lied
    news: tuple[Event, ...] = ()  # the changes of verdict in this round, for the log
