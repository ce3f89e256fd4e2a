"""The rules by which `safe_plus` makes one map of many testimonies. Free is the stronger claim."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.fusion.relations import Role, Source, panel_of
from safe_ros.grid.tiles import TILE, Key, Tiles
from safe_ros.layers.layer import (
    DEEP,
    FADED,
    FAINT,
    HELD,
    NEAR,
    RECENT,
    SEEN,
    WALL,
    Kind,
    Layer,
    where,
)
from safe_ros.layers.local import HELD_SECONDS, RECENT_SECONDS

# The bits of a fused cell.
KNOWN = 1
OBSTACLE = 2
DISPUTED = 4
SHIFTED = 8  # of an obstacle: another sensor has it a little to one side
FLOOR = 8  # of any other cell: it lies beside walls, but is no gap between two copies of one
COPY = 16  # not an obstacle, as it is another map's copy of one that lies close by
EXTRA = 32  # an obstacle that is no copy of any in an earlier map
HEARSAY = 64  # known only from an estimate
STRAY = 128  # not an obstacle, as it is a single hit where others saw floor

LATER = 1  # seconds by which a look must follow a sighting, as clocks are read to the second
OVERRULED_AFTER = 2 * RECENT_SECONDS + 2  # seconds; by then, RECENT cells were seen since it began


class Fused(NamedTuple):
    cells: np.ndarray  # a stack of tiles
    contested: np.ndarray  # for each tile, whether the passing of time could change it
    disputes: dict[tuple[Key, str, str], int]  # cells, by tile, who holds them and who denies them


def fuse(keys: list[Key], sources: Sequence[Source], clocks: Tiles, now: int) -> Fused:
    """`sources` are in order of precedence. `clocks` keeps when each cell was first denied."""
    wanted = set(keys)
    sources = [source for source in sources if not wanted.isdisjoint(source.testimony.keys)]
    labels = np.zeros((len(sources), len(keys), TILE * TILE), np.uint8)
    voided = np.zeros(len(keys), bool)
    for row, source in zip(labels, sources, strict=True):
        row[:] = source.testimony.labels(keys).reshape(row.shape)
        if source.valid_until is not None:
            void = _void(source.testimony, source.valid_until, keys)
            row[void], voided = 0, voided | void
    roles = np.array([source.role for source in sources], int)
    fused = _any(labels[roles >= Role.MAPS]) & np.uint8(SEEN)
    contested = np.zeros(len(keys), bool)
    disputes: dict[tuple[Key, str, str], int] = {}
    if sensors := [source for source in sources if source.role > Role.FILLS]:
        said = labels[roles > Role.FILLS].reshape(len(sensors), -1)
        walls = _Walls(keys, said, sensors, now)
        walls.drop_stray_hits()
        walls.drop_what_was_seen_through(clocks, now)
        if any(source.testimony.profile.kind == Kind.MAP for source in sensors):
            fused.ravel()[:] |= where(_floor_of_first_map(said), FLOOR)
        fused.ravel()[walls.cells] = fused.ravel()[walls.cells] & KNOWN | walls.bits()
        contested, disputes = walls.contested, walls.disputes
    if len(sensors) < len(sources):
        hearsay = _any(labels[roles == Role.FILLS]) & np.uint8(SEEN | WALL)
        hearsay[voided] = 0  # an estimate may still echo what was taken back
        fused = np.where(fused & KNOWN, fused, hearsay | where(hearsay != 0, HEARSAY))
    return Fused(fused.reshape(-1, TILE, TILE), contested, disputes)


def _any(labels: np.ndarray) -> np.ndarray:
    return np.bitwise_or.reduce(labels, axis=0)


def _floor_of_first_map(labels: np.ndarray) -> np.ndarray:
    """The cells that the first source to have a wall near them has seen."""
    first = labels[-1] & np.uint8(NEAR | SEEN)
    for row in labels[-2::-1]:
        np.putmask(first, row & NEAR, row)
    return first & (NEAR | SEEN) == NEAR | SEEN


def _void(testimony: Layer, until: int, keys: list[Key]) -> np.ndarray:
    return np.array([key in testimony.keys and testimony.written(key) > until for key in keys])


class _Walls:
    """The cells that some source holds occupied. Arrays have the shape (sources, cells)."""

    def __init__(
        self, keys: list[Key], labels: np.ndarray, sources: Sequence[Source], now: int
    ) -> None:
        self.cells = cells = np.flatnonzero(_any(labels) & WALL != 0)
        self._keys, self._labels, self._sources = keys, labels[:, cells], sources
        self._panel = panel_of(sources)
        self._awake = np.array([source.is_awake(now) for source in sources])
        self._claims = self._labels & WALL != 0
        self._disputed, self._stray = np.zeros((2, len(cells)), bool)
        self.contested = np.zeros(len(keys), bool)
        self.disputes: dict[tuple[Key, str, str], int] = {}

    def drop_stray_hits(self) -> None:
        """One hit does not make a sensor hold a cell, if more robots at its height saw floor."""
        labels, claims, panel = self._labels, self._claims, self._panel
        faint = claims & (labels & FAINT != 0)
        columns = np.flatnonzero(faint.any(axis=0) & ~(claims & ~faint).any(axis=0))
        labels, faint = labels[:, columns], faint[:, columns]
        floor = labels & (SEEN | WALL | FAINT) == SEEN
        # Only those count that could have seen what every one of the holders saw.
        floor &= ~((~panel.able).astype(np.float32) @ faint).astype(bool)
        outvoted = panel.voices(floor) > np.maximum(panel.voices(faint), 1)
        looking = (faint & (labels & HELD != 0))[panel.own & self._awake].any(axis=0)
        self.contested[self.cells[columns[outvoted & looking]] // TILE**2] = True
        dropped = outvoted & ~looking
        self._claims[:, columns[dropped]] = False
        self._stray[columns] = dropped & ~(floor & (labels & DEEP != 0)).any(axis=0)

    def drop_what_was_seen_through(self, clocks: Tiles, now: int) -> None:
        """And note the claims that stay although another sensor denies them."""
        panel, deep = self._panel, self._labels & DEEP != 0
        doubted = (panel.comparable.T.astype(np.float32) @ deep > 0) & self._claims
        columns = np.flatnonzero(doubted.any(axis=0))
        if not len(columns):
            return
        tiles, place = np.unique(self.cells[columns] // TILE**2, return_inverse=True)
        self.contested[tiles] = True
        keys = [self._keys[tile] for tile in tiles]
        spots = place * TILE**2 + self.cells[columns] % TILE**2
        stamps = np.array([s.testimony.stamps(keys).ravel()[spots] for s in self._sources])
        labels, claims, deep = self._labels[:, columns], self._claims[:, columns], deep[:, columns]
        recent = labels & RECENT != 0

        lone, outstared = panel.voices(claims) == 1, np.zeros(len(columns), bool)
        denials = {}
        for holder in np.flatnonzero(doubted.any(axis=1)).tolist():
            source, looks = self._sources[holder], deep & panel.able[:, holder, None]
            still_held = source.testimony.last_reading + HELD_SECONDS
            seen_at = np.where(labels[holder] & HELD, still_held, stamps[holder])
            # Since it was last seen there: by this robot, by its own holder, or by two others.
            later = looks & (stamps > seen_at + LATER)
            decisive = panel.own | panel.same_robot[holder]
            needed = np.where(labels[holder] & FADED, 1, 2)
            claims[holder] &= ~(later[decisive].any(axis=0) | (panel.voices(later) >= needed))
            # Or, whatever one neighbour says that it sees, by two robots that are looking now.
            if not source.own and source.testimony.profile.kind != Kind.MAP:
                staring = panel.voices(looks & recent & self._awake[:, None]) >= 2
                outstared |= claims[holder] & lone & staring
            # Floor that was seen only before the obstacle came disputes nothing.
            current = recent | (stamps >= seen_at - RECENT_SECONDS)
            rivals = panel.comparable[:, holder] & ~panel.same_robot[holder]
            denials[holder] = deep & current & rivals[:, None] & claims[holder]
        self._claims[:, columns] = claims & ~_lasting(outstared, keys, spots, clocks, now)
        for holder, denied in denials.items():
            self._disputed[columns] |= denied.any(axis=0)
            self._count_disputes(holder, denied, keys, place)

    def bits(self) -> np.ndarray:
        labels, claims, panel = self._labels, self._claims, self._panel
        beside = labels & (NEAR | WALL) == NEAR

        def by_any(relation: np.ndarray, marks: np.ndarray) -> np.ndarray:
            return relation.T.astype(np.float32) @ marks > 0

        shifted = claims & (labels & FAINT == 0) & by_any(panel.comparable, beside)
        bits = where(shifted.any(axis=0), SHIFTED) | where(self._disputed, DISPUTED)
        if panel.earlier_map.any():  # SLAM maps lie decimetres apart, and their union closes doors
            copies = claims & by_any(panel.earlier_map, beside & (labels & SEEN != 0))
            claims = claims & ~copies
            extra = claims & ~by_any(panel.earlier_map, labels & NEAR != 0)
            bits |= where(extra[panel.earlier_map.any(axis=0)].any(axis=0), EXTRA)
            bits |= where(copies.any(axis=0) & ~claims.any(axis=0), COPY)
        return bits | where(claims.any(axis=0), KNOWN | OBSTACLE) | where(self._stray, STRAY)

    def _count_disputes(
        self, holder: int, denied: np.ndarray, keys: list[Key], place: np.ndarray
    ) -> None:
        for denier in np.flatnonzero(denied.any(axis=1)).tolist():
            if self._panel.own[holder] or self._panel.own[denier]:
                names = self._sources[holder].robot, self._sources[denier].robot
                for key, count in zip(keys, np.bincount(place[denied[denier]]), strict=False):
                    if count:
                        self.disputes[(key, *names)] = int(count)


def _lasting(
    marks: np.ndarray, keys: list[Key], spots: np.ndarray, clocks: Tiles, now: int
) -> np.ndarray:
    """The cells that have been marked for long enough without a break. A clock at zero is off."""
    if not marks.any() and clocks.keys.isdisjoint(keys):
        return marks
    since = clocks.at(keys, spots)
    since = np.where(since, since, now + 1) * marks
    stack = np.zeros((len(keys), TILE, TILE), np.int32)
    stack.ravel()[spots] = since
    clocks.put(keys, stack)
    return marks & (now - since >= OVERRULED_AFTER)
