"""Which of the layers that go into a map may speak against which."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.layers.layer import Kind, Profile, could_see
from safe_ros.layers.source import Route
from safe_ros.trust.report import Believed, Role


class Relations(NamedTuple):
    """A matrix is indexed [looker, holder]: the layer that sees floor, and the one with a wall."""

    own: np.ndarray  # for each layer, whether it is this robot's
    own_map: np.ndarray  # and whether it is the present SLAM or served map of its sender
    planar: np.ndarray  # and whether it is a planar lidar's, which sees only an obstacle's outline
    camera: np.ndarray  # or a camera's, which has shadows
    sees_floor: np.ndarray  # or a camera's that is believed, whose floor tells against shadows
    same_robot: np.ndarray  # one robot has sent both, whoever saw them
    comparable: np.ndarray  # their heights are the same, or are not known
    dated: np.ndarray  # they are the same, and the looker says when it saw each cell
    may_clear: np.ndarray  # the looker's free floor tells against the holder's obstacles
    may_clear_map: np.ndarray  # it may, with others, although the holder is a map
    earlier_map: np.ndarray  # the looker takes precedence, and one of the two is a SLAM map

    def votes(self, marks: np.ndarray) -> np.ndarray:
        """For each column of (layers, cells), how many robots have a layer that marks it."""
        if self.same_robot.sum() == len(marks):
            return marks.sum(axis=0)
        robots = np.unique(self.same_robot, axis=0)
        return (robots.astype(np.float32) @ marks > 0).sum(axis=0)


def by_any(relation: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """For each holder and cell, whether some looker that is so related to it marks the cell."""
    return relation.T.astype(np.float32) @ marks > 0


class _Terms(NamedTuple):
    robot: str
    sensor: tuple[int, int]  # the same in all its robot's epochs
    route: Route
    role: Role
    profile: Profile
    valid: bool  # all of it


def relations_of(believed: Sequence[Believed]) -> Relations:
    return _relations(
        tuple(
            _Terms(s.via, (s.id.origin, s.id.sensor), s.route, role, s.layer.profile, until is None)
            for s, role, until in believed
        )
    )


@functools.lru_cache(maxsize=256)
def _relations(terms: tuple[_Terms, ...]) -> Relations:
    pairs = np.array([[_between(looker, holder) for holder in terms] for looker in terms])
    *matrices, with_map = np.moveaxis(pairs, 2, 0)
    own = np.array([layer.route == Route.OWN for layer in terms])
    first_hand = own | [layer.route == Route.CURRENT for layer in terms]
    maps = first_hand & [layer.profile.kind == Kind.MAP for layer in terms]
    planar = np.array([bool(t.profile.heights and not t.profile.heights.throughout) for t in terms])
    camera = np.array([layer.profile.has_shadows for layer in terms])
    sees_floor = camera & [layer.valid and layer.role >= Role.MAPS for layer in terms]
    return Relations._make((own, maps, planar, camera, sees_floor, *matrices, np.triu(with_map, 1)))


def _between(looker: _Terms, holder: _Terms) -> tuple[bool, ...]:
    level = could_see(looker.profile, holder.profile)
    comparable = level is not False
    # A SLAM map does not say when it saw a cell, so it corrects only its own earlier self.
    dated = bool(level) and looker.profile.kind == Kind.READINGS
    same = looker.sensor == holder.sensor and looker.profile.kind == holder.profile.kind
    kinds = looker.profile.kind, holder.profile.kind
    with_map = Kind.MAP in kinds and looker.role >= Role.MAPS
    # Neither of a robot's own lidar and own map is a copy: its pose may be off, or the map stale.
    seen_itself = holder.route == Route.OWN and Kind.READINGS in kinds
    return (
        looker.robot == holder.robot,
        comparable,
        dated,
        looker.role == Role.CLEARS and (dated or (same and comparable)),
        looker.role == Role.CLEARS and comparable and kinds == (Kind.READINGS, Kind.MAP),
        with_map and comparable and not seen_itself,
    )
