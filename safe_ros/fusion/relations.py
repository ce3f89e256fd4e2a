"""The testimonies that go into a map: how far each is believed, and who may speak against whom."""

from __future__ import annotations

import enum
import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.layers.layer import Kind, Layer, Profile, could_see
from safe_ros.layers.local import RECENT_SECONDS


class Role(enum.IntEnum):
    """Each role may do all that the ones before it may."""

    FILLS = 0  # cells of which no other says anything
    BLOCKS = 1  # its obstacles count, but it is in dispute with this robot's own sensor
    MAPS = 2  # its free space counts too
    CLEARS = 3  # it has been borne out, so it may see through others' obstacles


class Source(NamedTuple):
    testimony: Layer
    robot: str  # that answers for it; all that one robot sends has one voice
    sensor: Hashable  # the same for one sensor in all its robot's lives
    own: bool
    role: Role
    valid_until: int | None  # if set, tiles written after this round are void

    def is_awake(self, now: int) -> bool:
        return now - self.testimony.last_reading <= RECENT_SECONDS


class Panel(NamedTuple):
    """How sources stand to one another. A matrix is indexed [looker, holder]."""

    own: np.ndarray
    same_robot: np.ndarray
    comparable: np.ndarray  # their heights are the same, or are not known
    able: np.ndarray  # the looker's free floor tells against the holder's obstacles
    earlier_map: np.ndarray  # the looker comes first, and one of the two is a SLAM map

    def voices(self, marks: np.ndarray) -> np.ndarray:
        """For each column of (sources, cells), how many robots have a source that marks it."""
        if self.same_robot.sum() == len(marks):
            return marks.sum(axis=0)
        robots = np.unique(self.same_robot, axis=0)
        return (robots.astype(np.float32) @ marks > 0).sum(axis=0)


class _Terms(NamedTuple):
    robot: str
    sensor: Hashable
    own: bool
    role: Role
    profile: Profile


def panel_of(sources: Sequence[Source]) -> Panel:
    terms = (_Terms(s.robot, s.sensor, s.own, s.role, s.testimony.profile) for s in sources)
    return _panel(tuple(terms))


@functools.lru_cache(maxsize=256)
def _panel(terms: tuple[_Terms, ...]) -> Panel:
    relations = np.array([[_relations(looker, holder) for holder in terms] for looker in terms])
    same_robot, comparable, able, with_map = np.moveaxis(relations, 2, 0)
    own = np.array([source.own for source in terms])
    return Panel(own, same_robot, comparable, able, np.triu(with_map, 1))


def _relations(looker: _Terms, holder: _Terms) -> tuple[bool, bool, bool, bool]:
    level = could_see(looker.profile, holder.profile)
    comparable = level is not False
    # A SLAM map does not say when it saw a cell, so it corrects only its own earlier self.
    dated = bool(level) and looker.profile.kind == Kind.READINGS
    able = looker.role == Role.CLEARS and (dated or (comparable and looker.sensor == holder.sensor))
    with_map = Kind.MAP in (looker.profile.kind, holder.profile.kind) and looker.role >= Role.MAPS
    seen_itself = holder.own and holder.profile.kind == Kind.READINGS
    return (
        looker.robot == holder.robot,
        comparable,
        able,
        with_map and comparable and not seen_itself,
    )
