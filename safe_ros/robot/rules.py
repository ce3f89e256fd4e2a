"""The rules by which `safe_plus` makes one map of many testimonies. Free is the stronger claim."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.grid.tiles import TILE, Key, Tiles
from safe_ros.robot.evidence import HELD_SECONDS, RECENT_SECONDS
from safe_ros.trust.testimony import (
    DEEP,
    FADED,
    HELD,
    NEAR,
    RECENT,
    SEEN,
    WALL,
    Kind,
    Testimony,
    could_see,
    where,
)

# The bits of a fused cell.
KNOWN = 1
OBSTACLE = 2
DISPUTED = 4
SHIFTED = 8  # another sensor has this wall a little to one side
COPY = 16  # not an obstacle, as it is another map's copy of one that lies close by
EXTRA = 32  # an obstacle that is no copy of any in an earlier map
HEARSAY = 64  # known only from an estimate, or from readings that have faded

LATER = 1  # seconds by which a look must follow a sighting, as clocks are read to the second
OVERRULED_AFTER = 2 * RECENT_SECONDS + 2  # seconds; by then, RECENT cells were seen since it began


class Role(enum.IntEnum):
    """How far a testimony is believed. Each role may do all that the ones before it may."""

    FILLS = 0  # cells of which no other says anything
    BLOCKS = 1  # its obstacles count, but it is in dispute with this robot's own sensor
    MAPS = 2  # its free space counts too
    CLEARS = 3  # it has been borne out, so it may see through others' obstacles


class Source(NamedTuple):
    testimony: Testimony
    robot: str  # that answers for it; all that one robot sends has one voice
    sensor: Hashable  # the same for one sensor in all its robot's lives
    own: bool
    role: Role
    sound_until: int | None  # if set, tiles written after this round are void


class Fused(NamedTuple):
    cells: np.ndarray  # a stack of tiles
    contested: np.ndarray  # for each tile, whether the passing of time could change it
    disputes: dict[tuple[Key, str, str], int]  # cells, by tile, who holds them and who denies them


def fuse(keys: list[Key], sources: Sequence[Source], clocks: Tiles, now: int) -> Fused:
    """`sources` are in order of precedence. `clocks` keeps, for `_overruled`, when each began."""
    wanted = set(keys)
    sources = [source for source in sources if not wanted.isdisjoint(source.testimony.keys)]
    labels = np.zeros((len(sources), len(keys) * TILE * TILE), np.uint8)
    voided = np.zeros((len(keys), 1), bool)
    for row, source in zip(labels, sources, strict=True):
        void = _void(source, keys)
        row[:] = (source.testimony.labels(keys).reshape(len(keys), -1) * ~void).ravel()
        voided |= void
    weak = _take_weak(labels, sources, voided)

    believed = np.array([source.role >= Role.MAPS for source in sources], bool)
    fused = np.bitwise_or.reduce(labels[believed], axis=0) & np.uint8(SEEN)
    cells = np.flatnonzero(np.bitwise_or.reduce(labels, axis=0) & WALL != 0)
    walls = _Walls(keys, cells, labels[:, cells], sources)
    contested, disputes = walls.weigh(clocks, now)
    fused[cells] |= walls.bits()
    if weak is not None:
        fused = np.where(fused & KNOWN, fused, weak)
    return Fused(fused.reshape(-1, TILE, TILE), contested, disputes)


def _void(source: Source, keys: list[Key]) -> np.ndarray:
    testimony, until = source.testimony, source.sound_until
    if until is None:
        return np.zeros((len(keys), 1), bool)
    return np.array([[key in testimony.keys and testimony.written(key) > until] for key in keys])


def _take_weak(
    labels: np.ndarray, sources: Sequence[Source], voided: np.ndarray
) -> np.ndarray | None:
    """Take out of `labels` what only fills gaps, and return that as fused cells."""
    weak = None
    for row, source in zip(labels, sources, strict=True):
        if source.role == Role.FILLS:  # an estimate may still echo what was taken back
            taken = (row.reshape(len(voided), -1) * ~voided).ravel()
            row[:] = 0
        elif np.any(faded := row & FADED != 0):
            taken = row * faded * np.uint8(source.role >= Role.MAPS)
            row *= ~faded
        else:
            continue
        taken = (taken & (SEEN | WALL)) | (taken & SEEN) * np.uint8(HEARSAY)
        weak = taken if weak is None else weak | taken
    return weak


class _Walls:
    """The cells that some source holds occupied. Arrays have the shape (sources, cells)."""

    def __init__(
        self, keys: list[Key], cells: np.ndarray, labels: np.ndarray, sources: Sequence[Source]
    ) -> None:
        self._keys, self._cells, self._labels, self._sources = keys, cells, labels, sources
        self._claims = labels & WALL != 0
        self._disputed = np.zeros(len(cells), bool)

    def weigh(self, clocks: Tiles, now: int) -> tuple[np.ndarray, dict[tuple[Key, str, str], int]]:
        """Drop the claims that have been seen through, and mark those that stay in dispute."""
        sources = self._sources
        deep = self._labels & DEEP != 0
        columns = np.flatnonzero(deep.any(axis=0))
        contested = np.zeros(len(self._keys), bool)
        if not len(columns):
            return contested, {}
        cells, labels = self._cells[columns], self._labels[:, columns]
        claims, deep = self._claims[:, columns], deep[:, columns]
        tiles, place = np.unique(cells // TILE**2, return_inverse=True)
        keys, spots = [self._keys[tile] for tile in tiles], place * TILE**2 + cells % TILE**2
        stamps = np.array([source.testimony.stamps(keys).ravel()[spots] for source in sources])
        holders = _voices(claims, [source.robot for source in sources])
        doubted = np.zeros(len(columns), bool)
        denials = {}
        for index in np.flatnonzero(claims.any(axis=1)).tolist():
            claim = _Claim(sources[index], labels[index], stamps[index], sources)
            claims[index] &= ~claim.is_seen_through(deep, stamps)
            if not sources[index].own:
                doubted |= claims[index] & (holders == 1) & claim.is_being_denied(labels, now)
            denials[index] = claim.denials(deep, labels, stamps) & claims[index]
            contested[
                tiles[place[(deep[claim.comparable].any(axis=0)) & (labels[index] & WALL != 0)]]
            ] = True
        claims &= ~_overruled(doubted, keys, spots, clocks, now)
        self._claims[:, columns] = claims

        disputes: dict[tuple[Key, str, str], int] = {}
        for holder, denied in denials.items():
            self._disputed[columns] |= denied.any(axis=0)
            for denier in np.flatnonzero(denied.any(axis=1)).tolist():
                names = sources[holder].robot, sources[denier].robot
                for key, count in zip(keys, np.bincount(place[denied[denier]]), strict=False):
                    if count and (sources[holder].own or sources[denier].own):
                        disputes[(key, *names)] = int(count)
        return contested, disputes

    def bits(self) -> np.ndarray:
        labels, claims, sources = self._labels, self._claims, self._sources
        beside = labels & (NEAR | WALL) == NEAR
        in_front = beside & (labels & SEEN != 0)
        obstacle, shifted, copy, extra = np.zeros((4, len(self._cells)), bool)
        for index, source in enumerate(sources):
            profile = source.testimony.profile
            alike = [
                other
                for other, peer in enumerate(sources)
                if other != index and could_see(peer.testimony.profile, profile) is not False
            ]
            # SLAM maps lie decimetres apart, and their union would close doors.
            earlier_maps = [
                other
                for other in alike
                if other < index and sources[other].role >= Role.MAPS
                if Kind.MAP in (profile.kind, sources[other].testimony.profile.kind)
            ]
            is_copy = claims[index] & in_front[earlier_maps].any(axis=0)
            kept = claims[index] & ~is_copy
            obstacle |= kept
            copy |= is_copy
            shifted |= claims[index] & beside[alike].any(axis=0)
            if earlier_maps:
                extra |= kept & ~(labels[earlier_maps] & NEAR != 0).any(axis=0)
        bits = where(obstacle, KNOWN | OBSTACLE) | where(copy & ~obstacle, COPY)
        return (
            bits | where(shifted, SHIFTED) | where(extra, EXTRA) | where(self._disputed, DISPUTED)
        )


class _Claim:
    """One source's obstacles, and which of all the sources could speak against them."""

    def __init__(
        self, holder: Source, labels: np.ndarray, stamps: np.ndarray, sources: Sequence[Source]
    ) -> None:
        self._holder, self._sources = holder, sources
        held = holder.testimony.last_reading + HELD_SECONDS
        self._seen_at = np.where(labels & HELD, np.maximum(stamps, held), stamps)
        profile = holder.testimony.profile
        level = [could_see(source.testimony.profile, profile) for source in sources]
        itself = np.array([source.sensor == holder.sensor for source in sources])
        self.comparable = np.array([same is not False for same in level])
        dated = np.array([source.testimony.profile.kind == Kind.READINGS for source in sources])
        trusted = np.array([source.role == Role.CLEARS for source in sources])
        self._able = trusted & ((np.array(level, bool) & dated) | (itself & self.comparable))

    def is_seen_through(self, deep: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Since it was last seen there: by this robot, by its own holder, or by two others."""
        looks = deep & self._able[:, None] & (stamps > self._seen_at + LATER)
        decisive = [s.own or s.robot == self._holder.robot for s in self._sources]
        return looks[decisive].any(axis=0) | (self._robots(looks) >= 2)

    def is_being_denied(self, labels: np.ndarray, now: int) -> np.ndarray:
        """Whether two robots are looking through it now, whatever its holder says of itself."""
        awake = [now - s.testimony.last_reading <= RECENT_SECONDS for s in self._sources]
        looks = labels & (DEEP | RECENT) == DEEP | RECENT
        dated = self._holder.testimony.profile.kind != Kind.MAP
        return self._robots(looks & (self._able & awake & dated)[:, None]) >= 2

    def denials(self, deep: np.ndarray, labels: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Who disputes it. Free floor that was seen only before it came disputes nothing."""
        current = (stamps >= self._seen_at - RECENT_SECONDS) | (labels & RECENT != 0)
        others = np.array([s.robot != self._holder.robot for s in self._sources])
        return deep & current & (self.comparable & others)[:, None]

    def _robots(self, marks: np.ndarray) -> np.ndarray:
        return _voices(marks, [source.robot for source in self._sources])


def _voices(marks: np.ndarray, robots: list[str]) -> np.ndarray:
    """For each cell, how many robots have a source that marks it."""
    if len(set(robots)) == len(robots):
        return marks.sum(axis=0)
    rows = sorted(range(len(robots)), key=robots.__getitem__)
    groups = itertools.groupby(rows, robots.__getitem__)
    return np.sum([marks[list(group)].any(axis=0) for _, group in groups], axis=0)


def _overruled(
    doubted: np.ndarray, keys: list[Key], spots: np.ndarray, clocks: Tiles, now: int
) -> np.ndarray:
    """The cells that have been `doubted` without a break for long enough. Zero is "not now"."""
    if not doubted.any() and clocks.keys.isdisjoint(keys):
        return doubted
    before = clocks.get(keys)
    since = np.where(before.ravel()[spots], before.ravel()[spots], now + 1) * doubted
    before[:] = 0
    before.ravel()[spots] = since
    clocks.put(keys, before)
    return doubted & (now - since >= OVERRULED_AFTER)
