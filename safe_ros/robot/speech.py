"""What a robot's mapper has to say in a round, for its links to turn into packets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from safe_ros.grid.tiles import Key
from safe_ros.layers.dirty_tiles import DirtyTiles
from safe_ros.layers.layer import Profile
from safe_ros.legacy.packets_v1 import Vote
from safe_ros.trust.verdicts import Opinion


class OwnLayer(NamedTuple):
    drafts: DirtyTiles
    profile: Profile
    last_reading: int


class Speech(NamedTuple):
    layers: Mapping[int, OwnLayer]  # by sensor
    changed: Sequence[Key]  # tiles of the map, which version 1 sends in place of layers
    flagged: bool = False
    opinions: Mapping[str, Opinion] = {}
    vote: Vote = Vote(0, 0, False, 0)  # for version 1
    leader: str = ""  # with `pose.align`, the robot whose frame is the team's
