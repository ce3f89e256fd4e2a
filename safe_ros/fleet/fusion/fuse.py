"""Some tiles of the map: the union of the layers that are believed, less what the rules clear."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.fleet.fusion import rules
from safe_ros.fleet.fusion.relations import by_any, relations_of
from safe_ros.fleet.fusion.seams import (
    DISPUTED,
    FLOOR,
    KNOWN,
    OBSTACLE,
    SHIFTED,
    STRAY,
    WEAK,
    floor_of_first_map,
    wall_bits,
)
from safe_ros.fleet.layers.clock import LATER, RECENT_SECONDS, Tick
from safe_ros.fleet.layers.layer import DEEP, FAINT, SEEN, WALL, Kind, Layer, where
from safe_ros.fleet.layers.source import Route
from safe_ros.fleet.trust.report import Believed, Role
from safe_ros.grid.tiles import TILE, Key, Tiles

Disputes = Counter[tuple[str, str]]  # cells, by the robot that holds them and the one that denies


class Fused(NamedTuple):
    cells: np.ndarray  # a stack of tiles
    contested: np.ndarray  # for each tile, whether the passing of time could change it
    disputes: dict[Key, Disputes]  # those to which this robot is a party


def is_awake(layer: Layer, tick: Tick) -> bool:
    return tick.time - layer.last_reading <= RECENT_SECONDS + tick.lag


def fuse(
    keys: list[Key], believed: Sequence[Believed], timers: Tiles, footprint: Tiles, tick: Tick
) -> Fused:
    """`timers` keeps the time since which each cell has been outvoted, or is hidden."""
    wanted = set(keys)
    believed = [each for each in believed if not wanted.isdisjoint(each.source.layer.keys)]
    labels = np.zeros((len(believed), len(keys), TILE * TILE), np.uint8)
    for row, (source, _, until) in zip(labels, believed, strict=True):
        layer = source.layer
        row[:] = layer.labels(keys).reshape(row.shape)
        if source.route == Route.PROVISIONAL:
            row *= row & WALL != 0
        if until is not None:
            invalid = np.array([key in layer.keys and layer.written(key) > until for key in keys])
            row[invalid] = 0
    roles = np.array([each.role for each in believed], int)
    cells = _any(labels[roles >= Role.MAPS]) & np.uint8(SEEN)
    contested, disputes = np.zeros(len(keys), bool), {}
    if believed:
        said = labels.reshape(len(believed), -1)
        if any(each.source.layer.profile.kind == Kind.MAP for each in believed):
            cells.ravel()[:] |= where(floor_of_first_map(said), FLOOR)
        walls = _Walls(keys, said, believed, tick)
        walls.drop_shadows()
        walls.drop_stray_hits()
        walls.settle_conflicts(timers, footprint.at(keys, walls.cells))
        cells.ravel()[walls.cells] = cells.ravel()[walls.cells] & KNOWN | walls.bits()
        contested, disputes = walls.contested, walls.disputes
    return Fused(cells.reshape(-1, TILE, TILE), contested, disputes)


def _any(labels: np.ndarray) -> np.ndarray:
    return np.bitwise_or.reduce(labels, axis=0)


class _Walls:
    """The cells in which some layer has a wall. Arrays have the shape (layers, cells)."""

    def __init__(
        self, keys: list[Key], labels: np.ndarray, believed: Sequence[Believed], tick: Tick
    ) -> None:
        self.cells = np.flatnonzero(_any(labels) & WALL != 0)
        self.contested = np.zeros(len(keys), bool)
        self.disputes: dict[Key, Disputes] = defaultdict(Counter)
        self._keys, self._labels, self._tick = keys, labels[:, self.cells], tick
        self._sources, self._relations = [each.source for each in believed], relations_of(believed)
        self._awake = np.array([is_awake(source.layer, tick) for source in self._sources])
        self._claims = self._labels & WALL != 0
        self._shadows = self._claims & (self._labels & FAINT != 0) & self._relations.camera[:, None]
        self._disputed, self._stray, self._single = np.zeros((3, len(self.cells)), bool)

    def drop_shadows(self) -> None:
        if self._relations.camera.any():
            lit = self._shadows & rules.floor_in_shadow(self._labels, self._awake, self._relations)
            self._claims &= ~lit
            floor = (self._labels & (SEEN | WALL) == SEEN).any(axis=0)
            self.contested[self.cells[floor & self._shadows.any(axis=0)] // TILE**2] = True

    def drop_stray_hits(self) -> None:
        firm = (self._labels & (WALL | FAINT) == WALL) | self._shadows
        columns = np.flatnonzero(~firm.any(axis=0))
        hits = rules.stray_hits(self._labels[:, columns], self._awake, self._relations)
        spared = (hits.outvoted | hits.outline) & hits.in_view
        self.contested[self.cells[columns[spared]] // TILE**2] = True
        self._single[columns] = hits.outline & ~hits.in_view
        dropped = hits.outvoted & ~hits.in_view
        self._claims[:, columns[dropped]] = False
        self._stray[columns] = dropped & ~hits.seen_through

    def settle_conflicts(self, timers: Tiles, footprint: np.ndarray) -> None:
        """Apply the rules to walls where a comparable layer has open floor, or this robot was."""
        relations = self._relations
        denied = by_any(relations.comparable, self._labels & DEEP != 0)
        denied = (denied | np.outer(~relations.own, footprint != 0)) & self._claims
        columns = np.flatnonzero(denied.any(axis=0))
        if not len(columns):
            return
        tiles, place = np.unique(self.cells[columns] // TILE**2, return_inverse=True)
        self.contested[tiles] = True
        keys = [self._keys[tile] for tile in tiles]
        spots = place * TILE**2 + self.cells[columns] % TILE**2
        stamps = np.array([source.layer.stamps(keys).ravel()[spots] for source in self._sources])
        labels, claims = self._labels[:, columns], self._claims[:, columns]

        lone = relations.votes(claims) == 1
        outvoted, hidden = np.zeros((2, len(columns)), bool)
        for row in np.flatnonzero(denied.any(axis=1)).tolist():
            holder = self._sources[row]
            layer = holder.layer
            written = np.array([key in layer.keys and layer.written(key) for key in keys])[place]
            conflict = rules.Conflict(
                holder, row, labels, stamps, written, self._awake, relations, self._tick
            )
            for rule in rules.CLEARING_RULES:
                claims[row] &= ~rule(conflict)
            body = claims[row] & rules.own_body(conflict, footprint[columns])
            claims[row], hidden = claims[row] & ~body, hidden | body
            outvoted |= claims[row] & lone & rules.outvoted_now(conflict)
            denials = rules.disputed_by(conflict) & claims[row] & ~self._shadows[row, columns]
            self._disputed[columns] |= denials.any(axis=0)
            self._count_disputes(row, denials, keys, place)
        outvoted &= _lasting(outvoted | hidden, keys, spots, timers, self._tick)
        self._claims[:, columns] = claims & ~outvoted

    def bits(self) -> np.ndarray:
        bits = wall_bits(self._labels, self._claims, self._relations)
        misplaced = rules.beside_own_wall(self._labels, self._relations) & (bits & SHIFTED != 0)
        bits |= where((self._single | misplaced) & (bits & OBSTACLE != 0), WEAK)
        return bits | where(self._disputed, DISPUTED) | where(self._stray, STRAY)

    def _count_disputes(
        self, row: int, denials: np.ndarray, keys: list[Key], place: np.ndarray
    ) -> None:
        holder = self._sources[row]
        for index in np.flatnonzero(denials.any(axis=1)).tolist():
            if holder.own or self._sources[index].own:
                for key, count in zip(keys, np.bincount(place[denials[index]]), strict=False):
                    if count:
                        self.disputes[key][holder.via, self._sources[index].via] = int(count)


def _lasting(
    marks: np.ndarray, keys: list[Key], spots: np.ndarray, timers: Tiles, tick: Tick
) -> np.ndarray:
    """The cells that have been marked for long enough without a break. A timer at zero is off."""
    if not marks.any() and timers.keys.isdisjoint(keys):
        return marks
    since = timers.at(keys, spots)
    since = np.where(since, since, tick.time + 1) * marks
    stack = np.zeros((len(keys), TILE, TILE), np.int32)
    stack.ravel()[spots] = since
    timers.put(keys, stack)
    return marks & (tick.time - since >= 2 * (tick.recent + LATER))
