"""Which of the layers that go into a map may speak against which."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from safe_ros.fleet.layers.layer import Kind, Profile, could_see
from safe_ros.fleet.layers.source import Route
from safe_ros.fleet.trust.report import Believed, Role

Value = TypeVar("Value", bound=Hashable)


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
    may_have_drawn: np.ndarray  # the looker is a sensor of the robot whose map the holder is
    earlier_map: np.ndarray  # the looker takes precedence, and one of the two is a SLAM map

    def votes(self, marks: np.ndarray) -> np.ndarray:
        """For each column of (layers, cells), how many robots have a layer that marks it."""
        if self.same_robot.sum() == len(marks):
            return marks.sum(axis=0)
        return _by_each_set(self.same_robot, marks)[0].sum(axis=0)


def by_any(relation: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """For each holder and cell, whether some looker that is so related to it marks the cell."""
    marked, places = _by_each_set(relation.T, marks)
    return marked[places]


def _by_each_set(sets: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells that each distinct row of layers marks, and the place of each row among those.

    As a matrix product, this would wake BLAS's threads, which then keep every core busy.
    """
    distinct, places = _numbered([row.tobytes() for row in sets])
    return np.array([marks[np.frombuffer(row, bool)].any(axis=0) for row in distinct]), places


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
    robots, sensors, routes, roles, profiles, valid = zip(*terms, strict=True)
    kinds, role = np.array([profile.kind for profile in profiles]), np.array(roles)
    is_map, readings, clears = kinds == Kind.MAP, kinds == Kind.READINGS, role == Role.CLEARS
    own = np.array([route == Route.OWN for route in routes])
    camera = np.array([profile.has_shadows for profile in profiles])
    levels = _for_pairs(could_see, profiles)
    comparable = np.not_equal(levels, False)
    # A SLAM map does not say when it saw a cell, so it corrects only its own earlier self.
    dated = levels.astype(bool) & readings[:, None]
    same = _equal(sensors) & _equal(kinds.tolist())
    with_map = (is_map[:, None] | is_map) & (role >= Role.MAPS)[:, None]
    # Neither of a robot's own lidar and own map is a copy: its pose may be off, or the map stale.
    seen_itself = own & (readings[:, None] | readings)
    return Relations(
        own=own,
        own_map=is_map & (own | [route == Route.CURRENT for route in routes]),
        planar=np.array([bool(p.heights and not p.heights.throughout) for p in profiles]),
        camera=camera,
        sees_floor=camera & valid & (role >= Role.MAPS),
        same_robot=_equal(robots),
        comparable=comparable,
        dated=dated,
        may_clear=clears[:, None] & (dated | (same & comparable)),
        may_clear_map=(clears & readings)[:, None] & is_map & comparable,
        may_have_drawn=readings[:, None] & is_map & _equal([origin for origin, _ in sensors]),
        earlier_map=np.triu(with_map & comparable & ~seen_itself, 1),
    )


def _numbered(values: Sequence[Value]) -> tuple[list[Value], np.ndarray]:
    """The distinct values, and the place of each value among them."""
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    return list(places), np.array([places[value] for value in values])


def _equal(values: Sequence[Hashable]) -> np.ndarray:
    _, places = _numbered(values)
    return places[:, None] == places


def _for_pairs(function: Callable[[Value, Value], object], values: Sequence[Value]) -> np.ndarray:
    distinct, places = _numbered(values)
    results = np.array([[function(a, b) for b in distinct] for a in distinct], object)
    return results[np.ix_(places, places)]
