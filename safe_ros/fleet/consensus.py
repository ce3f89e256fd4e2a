"""`safe` and `cirfe` on a moving robot: the paper's update, on the tiles that have not settled."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from safe_ros.field.estimator import step_on_shared_cells
from safe_ros.field.running_mean import add_weighted
from safe_ros.field.weights import Gains, Weights, b_for_any_graph, gains_at
from safe_ros.fleet.intake.observation import VALUES, WEIGHTS, Observation
from safe_ros.fleet.layers.batches import Observations, added_up
from safe_ros.fleet.layers.clock import Tick, fade_period
from safe_ros.fleet.layers.dirty_tiles import DirtyTiles, Planes
from safe_ros.fleet.layers.layer import SEEN, WALL, Kind, Layer, Profile, where
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.source import LayerId, Route, Source, identity
from safe_ros.fleet.saved import Estimate, Saved
from safe_ros.fleet.status import Status
from safe_ros.fleet.sync.links import Links, Statement
from safe_ros.fleet.sync.replica import Replica
from safe_ros.grid.field_map import OCCUPIED, Parts
from safe_ros.grid.tiles import (
    AT_ONCE,
    Key,
    Tiles,
    blocks,
    chosen,
    parts_of,
    picked,
    tight_bounds,
    touches,
)
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.settings.config import Config

OLDEST = 200  # rounds; gains stop decaying here, so that an old map can still be corrected
CATCHING_UP = 16  # rounds in which a newcomer takes the neighbours' map, before its own readings
SETTLED = 0.02  # field units in a round; a tile that moves less is left alone
NOTICEABLE, NOTICEABLE_AT_REST = 3, 1  # field units, by which a tile must change to be sent

_TABLES = WEIGHTS, WEIGHTS * VALUES


def planes_of(x: np.ndarray) -> np.ndarray:
    """A stack of estimates as they are sent: labels, and then values. Shape (tiles, 2, ...)."""
    labels = where(~np.isnan(x), SEEN) | where(x >= OCCUPIED / 2, WALL)
    return np.stack([labels, (np.fmax(x, 0).clip(max=OCCUPIED) + 0.5).astype(np.uint8)], axis=1)


class Consensus:
    """A `Mapper` that judges nobody. Its estimate is the one layer that it sends.

    Each cell counts its own rounds, so one that is first seen late converges like any other.
    """

    def __init__(self, name: str, config: Config, weights: Weights, links: Links) -> None:
        self.revision = self.progress = 0
        self.dirty = DirtyTiles(self._outgoing)
        self.profile, self.last_reading = Profile(Kind.ESTIMATE), 0
        self._x, self._age = Tiles(np.float32, np.nan), Tiles(np.uint8)
        self._mean, self._count = Tiles(np.float32), Tiles(np.float32)
        self._weights, self._memory = weights, config.memory
        self._name, self._peers, self._listed = name, links.peers, len(links.peers)
        self._start = links.clock.new_name()
        self._alphas, _, self._gammas = np.array(
            [gains_at(weights, age) for age in range(OLDEST + 1)], np.float32
        ).T
        if config.estimator.name == "cirfe":
            self._gammas[:] = math.inf
        self._sent, self._seen_at = Tiles(np.float32, np.nan), Tiles(np.float32)
        self._active: set[Key] = set()
        self._heard: set[Replica] = set()
        self._interest, self._window = links.interest, NOWHERE
        self._muted = CATCHING_UP
        self._faded = 0

    def add(self, observations: Observations, tick: Tick) -> None:
        for seen in observations.values():
            if seen[-1].replaces:
                self._replace(seen[-1])
            else:
                self._average(seen, tick)

    def clear(self, spared: Collection[int], keep_as_history: bool, tick: Tick) -> None:
        """Drop the readings, and the estimate of their tiles. A map is taken again afterwards."""
        for _, keys in blocks(() if keep_as_history else self._count.keys):
            for name, tiles in self._planes().items():
                tiles.put(keys, np.full_like(tiles.get(keys), np.nan if name == "x" else 0))
            self._active.update(keys)
            self.dirty.changed(keys)
        self.revision += 1

    def restore(self, saved: Saved, estimate: Estimate | None, tick: Tick) -> None:
        """Saved readings count at once, as there is no catching up to do."""
        assert estimate
        keys, planes = estimate
        for name, tiles in self._planes().items():
            tiles.put(keys, planes[name])
        if self._memory:
            self._seen_at.put(keys, np.full_like(planes["x"], tick.time))
        self._muted, self.revision = 0, self.revision + 1
        self._active.update(keys)

    def update(self, heard: Sequence[Source], tick: Tick) -> Statement:
        live = (source for source in heard if source.live and source.route == Route.CURRENT)
        self._step([cast(Replica, source.layer) for source in live], tick)
        name = LayerId(identity(self._name), tick.epoch, 0, self._start)
        return Statement([Source(cast(Layer, self), name, self._name, Route.OWN)])

    def ground(self) -> set[Key]:
        """The tiles in which this robot has had readings."""
        return set(self._count.keys)

    def known(self) -> Window:
        return tight_bounds(self._known(), lambda keys: ~np.isnan(self._x.get(keys))) & self._window

    def values(self, window: Window) -> Parts:
        return [(part, self._x.image(part)) for part in parts_of(window, self._x.keys)]

    def own_values(self, window: Window) -> np.ndarray:
        return np.where(self._count.image(window) > 0, self._mean.image(window), np.float32(np.nan))

    def map_grounds(self) -> dict[int, set[Key]]:
        return {}

    def disputed(self, window: Window) -> Parts:
        return []

    def status(self, status: Status) -> Status:
        return status

    def levels(self) -> dict[int, Level | None]:
        return {}

    def save(self, saved: Saved) -> Saved:
        return saved

    def estimate(self) -> tuple[list[Key], dict[str, np.ndarray]]:
        keys = list(self._x.keys | self._count.keys)
        return keys, {name: tiles.get(keys) for name, tiles in self._planes().items()}

    def _step(self, heard: Sequence[Replica], tick: Tick) -> None:
        for layer in heard:
            self._active.update(layer.changed)
        grown = self._interest.window != self._window
        for layer in {*heard} if grown else self._heard ^ {*heard}:
            self._active.update(layer.keys)
        self._heard, self._window = set(heard), self._interest.window
        if self._muted == 1:
            self._active.update(self._count.keys)
        if self._memory and tick.time - self._faded >= fade_period(self._memory):
            self._forget(tick.time)
        active, self._active = [key for key in self._active if touches(self._window, key)], set()
        beta = gains_at(self._stable_weights(), tick.round).beta
        self.last_reading = tick.time
        for start in range(0, len(active), AT_ONCE):
            self.dirty.changed(self._update(active[start : start + AT_ONCE], heard, beta))
        self._muted = max(0, self._muted - 1)

    def _stable_weights(self) -> Weights:
        """Once patterns have let more neighbours in, `b` is at most what any graph can bear."""
        if len(self._peers) == self._listed:
            return self._weights
        stable = b_for_any_graph(len(self._peers))
        return replace(self._weights, b=min(self._weights.b or stable, stable))

    def _known(self) -> list[Key]:
        groups = blocks(key for key in self._x.keys if touches(self._window, key))
        return [key for _, keys in groups for key in chosen(keys, ~np.isnan(self._x.get(keys)))]

    def _planes(self) -> dict[str, Tiles]:
        return {"x": self._x, "mean": self._mean, "count": self._count, "age": self._age}

    def _average(self, seen: Sequence[Observation], tick: Tick) -> None:
        for keys, _reading, (weight, total) in added_up(seen, self._interest.window, *_TABLES):
            mean, count = self._mean.get(keys), self._count.get(keys)
            if self._memory:
                seen_at = self._seen_at.get(keys)
                count *= np.where(weight > 0, np.exp((seen_at - tick.time) / self._memory), 1)
                self._seen_at.put(keys, np.where(weight > 0, tick.time, seen_at))
            add_weighted(mean, count, total, weight)
            self._mean.put(keys, mean)
            self._count.put(keys, count)
            self._active.update(keys)

    def _replace(self, whole: Observation) -> None:
        gone = set(self._count.keys)
        for keys, _reading, (weight, total) in added_up([whole], self._interest.window, *_TABLES):
            differ = (weight != self._count.get(keys)) | (total != self._mean.get(keys))
            self._active.update(chosen(keys, differ))
            self._mean.put(keys, total)
            self._count.put(keys, weight)
            gone.difference_update(keys)
        self._active.update(chosen(list(gone), self._count.get(gone)))
        self._count.put(gone, self._count.get(gone) * 0)

    def _forget(self, now: int) -> None:
        """A robot stops arguing about what it no longer sees."""
        self._faded, keys = now, list(self._seen_at.keys)
        count = self._count.get(keys)
        stale = (self._seen_at.get(keys) < now - self._memory) & (count > 0)
        self._count.put(keys, count * ~stale)
        self._active.update(chosen(keys, stale))

    def _update(self, keys: list[Key], heard: Sequence[Replica], beta: float) -> list[Key]:
        before = self._x.get(keys)
        usable = (self._count.get(keys) > 0) & (self._muted <= 1)
        theirs = (
            np.where(layer.labels(keys) & SEEN != 0, layer.plane(keys, 1), np.float32(np.nan))
            for layer in heard
        )
        age = self._age.get(keys) * usable
        gains = Gains(self._alphas[age].ravel(), beta, self._gammas[age].ravel())
        x = step_on_shared_cells(before, theirs, self._mean.get(keys), usable, gains)

        moving = _differ(x, before, SETTLED)
        self._x.put(keys, x)
        self._age.put(keys, age + (usable & (age < OLDEST)))
        self._active.update(picked(keys, moving))
        self.revision += bool(moving.any())
        threshold = np.where(moving, NOTICEABLE, NOTICEABLE_AT_REST).reshape(-1, 1, 1)
        return picked(keys, _differ(x, self._sent.get(keys), threshold))

    def _outgoing(self, keys: Sequence[Key], now: int) -> Planes:
        x = self._x.get(keys)
        self._sent.put(keys, x)
        return [(tile.tobytes(), now) for tile in planes_of(x)]


def _differ(x: np.ndarray, other: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """For each tile."""
    return ((np.abs(x - other) >= threshold) | (np.isnan(x) != np.isnan(other))).any(axis=(1, 2))
