"""The rules by which one layer's floor takes another's wall out of the map, or disputes it.

To add a rule, write a function of a `Conflict` and list it in `CLEARING_RULES`. What those clear
is soon forgotten for good. Votes alone only hide a wall, or drop a single hit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from safe_ros.fleet.fusion.footprint import BESIDE, UNDER, VISITED
from safe_ros.fleet.fusion.relations import Relations, by_any
from safe_ros.fleet.layers.clock import LATER, RECENT_SECONDS, Tick
from safe_ros.fleet.layers.layer import (
    DEEP,
    FADED,
    FAINT,
    HELD,
    NEAR,
    RECENT,
    SEEN,
    WALL,
    Kind,
    last_seen,
    where,
)
from safe_ros.fleet.layers.source import Source

OVERWHELMING = 4  # robots that saw floor, to each that hit it once; a hit count drops that cell too


class Conflict(NamedTuple):
    """Cells where one layer, the holder, may have a wall while others have open floor.

    A rule returns a truth value for each cell. Arrays have the shape (layers, cells).
    """

    holder: Source
    row: int  # the holder's, in the arrays
    labels: np.ndarray
    stamps: np.ndarray  # when each layer last saw each cell
    written: np.ndarray  # for each cell, when the holder's tile last changed
    awake: np.ndarray  # for each layer, whether its sensor is running
    relations: Relations
    tick: Tick

    @property
    def last_seen(self) -> np.ndarray:
        """When the holder last saw its wall, at the latest."""
        seen = last_seen(self.holder.layer, self.labels[self.row], self.stamps[self.row])
        return seen + self.tick.lag

    @property
    def seen_through(self) -> np.ndarray:
        """At any time, by layers that have the role CLEARS and deep floor at the wall's height."""
        return (self.labels & DEEP != 0) & self.relations.may_clear[:, self.row, None]

    @property
    def seen_through_later(self) -> np.ndarray:
        return self.seen_through & (self.stamps > self.last_seen + LATER)


def seen_through_since(conflict: Conflict) -> np.ndarray:
    """The wall was seen through after it was last seen: by this robot, its holder, or two others.

    One other robot is enough for a wall that has not been seen for its holder's `memory`.
    """
    relations, since = conflict.relations, conflict.seen_through_later
    decisive = relations.own | relations.same_robot[conflict.row]
    needed = np.where(conflict.labels[conflict.row] & FADED, 1, 2)
    return since[decisive].any(axis=0) | (relations.votes(since) >= needed)


def stale_in_map(conflict: Conflict) -> np.ndarray:
    """Two robots' sensors have seen through a wall of a served or SLAM map, since that came.

    A map seldom has a height. So one of the two must show that its sensor is of the kind that the
    map was made for: it has that wall in a map of its own, or looks at the height of all the
    sensors with which the map's robot has seen that cell.
    """
    relations, labels = conflict.relations, conflict.labels
    if conflict.holder.layer.profile.kind != Kind.MAP:
        return np.zeros(labels.shape[1], bool)
    lookers = relations.may_clear_map[:, conflict.row, None] & (labels & DEEP != 0)
    lookers &= conflict.stamps > conflict.written + LATER + conflict.tick.lag
    in_map = by_any(relations.same_robot, relations.own_map[:, None] & (labels & WALL != 0))
    drew = relations.may_have_drawn[:, conflict.row, None] & (labels & SEEN != 0)
    level = drew.any(axis=0) & ~by_any(~relations.dated.T, drew)
    return (relations.votes(lookers) >= 2) & (lookers & (in_map | level)).any(axis=0)


CLEARING_RULES = (seen_through_since, stale_in_map)


def outvoted_now(conflict: Conflict) -> np.ndarray:
    """Two robots are looking through a neighbour's wall, whatever that one says that it sees.

    This must last until all their RECENT cells were seen after it began. The wall is back once
    they stop looking.
    """
    if conflict.holder.own or conflict.holder.layer.profile.kind == Kind.MAP:
        return np.zeros(conflict.labels.shape[1], bool)
    looking = conflict.seen_through & (conflict.labels & RECENT != 0) & conflict.awake[:, None]
    return conflict.relations.votes(looking) >= 2


def own_body(conflict: Conflict, footprint: np.ndarray) -> np.ndarray:
    """What another robot saw under this one is hidden.

    Beside it and on its track there may be real obstacles, as a robot may be smaller than its
    radius. So there, its own sensor must have seen floor, and no earlier than the other saw a wall.
    """
    relations, row, labels = conflict.relations, conflict.row, conflict.labels
    floor = (labels & (SEEN | WALL | FAINT) == SEEN) & relations.own[:, None]
    # A map's floor is always RECENT, however old, so it tells only against another map.
    lookers = relations.comparable[:, row] & (~relations.own_map | relations.own_map[row])
    now = (floor & (labels & RECENT != 0))[lookers].any(axis=0)
    since = (floor & (conflict.stamps >= conflict.last_seen - LATER))[relations.dated[:, row]]
    hides = UNDER | where(now, BESIDE) | where(since.any(axis=0), VISITED)
    return (footprint & hides != 0) & (not conflict.holder.own)


def disputed_by(conflict: Conflict) -> np.ndarray:
    """For each layer, the walls that it denies. Floor seen only before a wall came denies none.

    Nor does a map's floor, if the holder's own map has it too: the obstacle is then new.
    """
    labels, relations = conflict.labels, conflict.relations
    current = (labels & RECENT != 0) | (conflict.stamps >= conflict.last_seen - RECENT_SECONDS)
    rivals = relations.comparable[:, conflict.row] & ~relations.same_robot[conflict.row]
    floor, maps = labels & DEEP != 0, relations.own_map
    is_new = floor[maps & relations.same_robot[conflict.row]].any(axis=0)
    return floor & current & rivals[:, None] & ~np.outer(maps, is_new)


def floor_in_shadow(labels: np.ndarray, awake: np.ndarray, relations: Relations) -> np.ndarray:
    """For each layer, the cells in which two other cameras now see floor, whatever hides it.

    They must be on two robots, unless they are this robot's or the holder's own. So no one camera
    can free a box, and nor can a neighbour that makes up cameras.
    """
    floor = labels & (SEEN | WALL | RECENT) == SEEN | RECENT
    floor &= (relations.sees_floor & awake)[:, None]
    siblings = np.array([floor[same].sum(axis=0) for same in relations.same_robot])
    return (relations.votes(floor) >= 2) | (floor[relations.own].sum(axis=0) >= 2) | (siblings >= 2)


class StrayHits(NamedTuple):
    outvoted: np.ndarray
    outline: np.ndarray  # only planar lidars hit it, so a hit behind it shows that one is noise
    in_view: np.ndarray  # this robot is looking at it, and so keeps it for now
    seen_through: np.ndarray


def stray_hits(labels: np.ndarray, awake: np.ndarray, relations: Relations) -> StrayHits:
    """A cell that was hit only once is no wall if more robots, and two, saw floor at that height.

    `labels` are those of cells in which no layer has a firm wall.
    """
    hit = labels & WALL != 0
    # Only those count that could have seen what every one of the holders saw.
    floor = (labels & (SEEN | WALL | FAINT) == SEEN) & ~by_any(~relations.may_clear.T, hit)
    against, holders = relations.votes(floor), relations.votes(hit)
    return StrayHits(
        outvoted=against > np.maximum(holders, 1),
        outline=~hit[~relations.planar].any(axis=0),
        in_view=(hit & (labels & HELD != 0))[relations.own & awake].any(axis=0),
        seen_through=(floor & (labels & DEEP != 0)).any(axis=0)
        | (against > OVERWHELMING * holders),
    )


def beside_own_wall(labels: np.ndarray, relations: Relations) -> np.ndarray:
    """Only others have a wall here. This robot has floor at that height, and a wall close by."""
    hit = labels & WALL != 0
    beside = (labels & (SEEN | WALL | FAINT | NEAR) == SEEN | NEAR) & relations.own[:, None]
    beside &= ~by_any(~relations.dated.T, hit)
    return beside.any(axis=0) & ~hit[relations.own].any(axis=0)
