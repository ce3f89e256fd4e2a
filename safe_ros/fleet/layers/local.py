"""What one of a robot's own sensors has seen."""

from __future__ import annotations

import functools
from collections.abc import KeysView, Sequence

import cv2
import numpy as np

from safe_ros.fleet.intake.observation import (
    DISTANT,
    FLOWN_OVER,
    FOOT,
    SHADOW,
    VALUES,
    WEIGHTS,
    Heights,
    Observation,
)
from safe_ros.fleet.layers.batches import added_up
from safe_ros.fleet.layers.clock import (
    NEVER,
    RECENT_SECONDS,
    ROUND_TRIP,
    fade_period,
)
from safe_ros.fleet.layers.dirty_tiles import DirtyTiles, Planes
from safe_ros.fleet.layers.layer import (
    DEEP,
    FADED,
    FAINT,
    HELD,
    HELD_SECONDS,
    NEAR,
    RECENT,
    SEEN,
    SHAPE,
    WALL,
    Kind,
    Layer,
    Profile,
    where,
)
from safe_ros.fleet.layers.level import Level, joined
from safe_ros.fleet.layers.planes import to_planes
from safe_ros.fleet.layers.surprises import Surprises
from safe_ros.fleet.layers.undo import UndoLog
from safe_ros.fleet.layers.urgency import mark_news
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import EVERYWHERE, TILE, Key, Tiles, around, blocks, chosen, cut, picked
from safe_ros.grid.window import Window

# A cell's state. Glimpsed is seen only from high above, and struck is hit once, or in a shadow.
UNSEEN, GLIMPSED, OPEN, STRUCK, BLOCKED = range(5)

# A cell's score counts half-readings. Its bounds let it follow a world that changes, and one round
# moves it only so far, so that a fast lidar is as steady as a slow one.
LOWEST, HIGHEST, STRIDE = -16, 16, 6
ONE_HIT = 3  # a score up to this may come of a single hit, which makes a faint wall
STILL_BLOCKED = -2  # above this score a wall stays one, so that a grazing beam does not open it

MANY_TILES = 40  # while more change shape in a round, they are labelled once in a round trip

_SOLID = VALUES >= OCCUPIED / 2
_STATES = np.where(_SOLID, BLOCKED, OPEN * (WEIGHTS > 0)).astype(np.uint8)
_STATES[[FLOWN_OVER, DISTANT]], _STATES[SHADOW] = GLIMPSED, STRUCK
_VOTES = np.rint(np.where(_SOLID, 2, -2) * WEIGHTS).astype(np.int8)
_VOTES[[FOOT, SHADOW]] = STRIDE  # cameras are slow, and a new box must show within three images
_MIDDLING_SCORES = np.array([0, 0, LOWEST // 2, ONE_HIT, HIGHEST // 2], np.int8)  # by state


def states_of(known: np.ndarray, walls: np.ndarray) -> np.ndarray:
    return np.maximum(where(known, OPEN), where(known & walls, BLOCKED))


def _states_of_readings(stack: np.ndarray) -> np.ndarray:
    return cv2.LUT(stack.reshape(len(stack), -1), _STATES).reshape(stack.shape)


def _clipped(stack: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """numpy is slow to compare bytes with a single number, but not with a tile of them."""
    low, high = _uniform_tile(lowest, stack.dtype), _uniform_tile(highest, stack.dtype)
    return np.minimum(np.maximum(stack, low), high)


@functools.cache
def _uniform_tile(value: int, dtype: np.dtype) -> np.ndarray:
    return np.full((TILE, TILE), value, dtype)


class LocalLayer:
    """`radius` is the clearing radius in cells, and `memory` in seconds, or zero for ever."""

    def __init__(
        self, kind: Kind, radius: int, memory: float = 0, begun: tuple[int, int] = (0, 0)
    ) -> None:
        self.profile, self.begun = Profile(kind), begun  # its start and generation, for a `LayerId`
        self.version = 0
        self.last_reading = NEVER
        self.recent: set[Key] = set()
        self.changed: set[Key] = set()
        self.restamped: set[Key] = set()
        self.dirty = DirtyTiles(self._planes)
        self._radius, self._memory = radius, memory
        self._states, self._scores = Tiles(np.uint8), Tiles(np.int8)
        self._labels, self._sent = Tiles(np.uint8), Tiles(np.uint8)
        self._stamps, self._surprises = Tiles(np.int32, NEVER), Surprises()
        self.undo = UndoLog(*self._readings)
        self._written: dict[Key, int] = {}
        self._seen: set[Key] = set()
        self._reshaped: set[Key] = set()
        self._changed: set[Key] = set()  # since this round began
        self._restamped: set[Key] = set()
        self._put_off = ROUND_TRIP
        self._ageing: set[Key] = set()
        self._timed = self._faded = NEVER

    @property
    def keys(self) -> KeysView[Key]:
        return self._labels.keys

    @property
    def ground(self) -> set[Key]:
        """The tiles that hold something. A blank one keeps its key, to be sent as blank."""
        return self._seen | self._reshaped

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        return self._labels.get(keys)

    def stamps(self, keys: Sequence[Key]) -> np.ndarray:
        stamps = self._stamps.get(keys)
        return stamps if self.profile.kind == Kind.READINGS else stamps * 0 + self.last_reading

    def written(self, key: Key) -> int:
        return self._written.get(key, 0)

    def image(self, window: Window) -> np.ndarray:
        return self._labels.image(window)

    def add(self, seen: Sequence[Observation], interest: Window, now: int) -> None:
        """Take a round's observations."""
        if seen[-1].replaces:
            self.profile = Profile(Kind.MAP, seen[-1].heights)
            self._replace(seen[-1], interest, now)
            return
        hits = surprises = 0
        for keys, readings, (votes,) in added_up(seen, interest, _VOTES):
            states = _states_of_readings(readings)
            cells = np.flatnonzero(states == BLOCKED)
            hits += len(cells)
            surprises += self._surprises.among(keys, self._labels.get(keys), cells, now)
            self._count_readings(keys, states, votes, now)
            self._written.update(dict.fromkeys(keys, now))
        erratic = self._surprises.end_round(hits, surprises, now)
        self.last_reading = max(self.last_reading, now)
        level = functools.reduce(joined, map(Level.of, seen), self.profile.level)
        self.profile = Profile(Kind.READINGS, self._heights(seen), erratic, level)

    def set_states(self, keys: Sequence[Key], states: np.ndarray, now: int) -> None:
        """Put these in place of whatever the tiles held."""
        differ = (states != self._states.get(keys)).any(axis=(1, 2))
        keys = picked(keys, differ)
        self._states.put(keys, states[differ])
        self._reshaped.update(keys)
        self._written.update(dict.fromkeys(keys, now))

    def forget(self, keys: Sequence[Key], cells: np.ndarray) -> None:
        """Make those cells of a stack unseen."""
        some = (cells & (self._states.get(keys) > UNSEEN)).any(axis=(1, 2))
        keys, kept = picked(keys, some), ~cells[some]
        self._states.put(keys, self._states.get(keys) * kept)
        self._reshaped.update(keys)
        if self.profile.kind == Kind.READINGS:
            self._scores.put(keys, self._scores.get(keys) * kept)
            self.undo.forget(keys, ~kept)

    def roll_back(self, mark: int, now: int) -> None:
        """Take back the readings that were added under that mark of `undo`, and later ones."""
        self._rewritten(self.undo.roll_back(mark), now)
        self.refresh(now, at_once=True)

    def absorb(self, later: LocalLayer, now: int) -> None:
        """Take what another layer has seen since. It clears walls only where it has deep floor."""
        later.refresh(now, at_once=True)
        for _, keys in blocks(later.keys):
            self.undo.before_writing(keys)
            labels, walls = later.labels(keys), self._states.get(keys) >= STRUCK
            taken = np.where(
                walls, labels & DEEP != 0, later._states.get(keys) > self._states.get(keys)
            )
            for mine, theirs in zip(self._readings, later._readings, strict=True):
                mine.put(keys, np.where(taken, theirs.get(keys), mine.get(keys)))
            self._rewritten(keys, now)
        level = joined(self.profile.level, later.profile.level)
        self.profile, self.last_reading = later.profile._replace(level=level), later.last_reading

    def scores(self, keys: Sequence[Key]) -> bytes:
        """For a checkpoint, which holds the rest of the layer as it is sent."""
        return self._scores.get(keys).tobytes() if self.profile.kind == Kind.READINGS else b""

    def restore(self, saved: Layer, scores: np.ndarray | None) -> None:
        keys = list(saved.keys)
        labels = saved.labels(keys)
        states = states_of(labels & SEEN != 0, labels & WALL != 0) - (labels & FAINT != 0)
        self.profile, self.last_reading = saved.profile._replace(erratic=False), saved.last_reading
        self._written = {key: saved.written(key) for key in keys}
        self._states.put(keys, states)
        self._reshaped.update(keys)
        self.dirty.changed(keys)  # blank ones too, as a neighbour's copy begins with its old tiles
        if self.profile.kind == Kind.READINGS:
            self._scores.put(keys, _MIDDLING_SCORES[states] if scores is None else scores)
            self._stamps.put(keys, np.where(labels & (WALL | DEEP), saved.stamps(keys), NEVER))

    def begin_round(self, now: int) -> None:
        self.refresh(now)
        self.changed, self._changed = self._changed, set()
        self.restamped, self._restamped = self._restamped, set()

    def refresh(self, now: int, at_once: bool = False) -> None:
        """Bring the labels up to date: their shapes where states changed, and their ages."""
        due = set()
        if self.profile.kind != Kind.READINGS:
            self.last_reading = now
        elif now > self._timed and self.last_reading >= self._timed:
            self._timed, due = now, set(self._ageing)
        if self._memory and self._stamps.keys and now - self._faded >= fade_period(self._memory):
            self._faded, due = now, set(self.keys)
        reshaped: set[Key] = set()
        self._put_off += 1
        at_once |= bool(due) or self.profile.kind != Kind.READINGS
        if at_once or len(self._reshaped) <= MANY_TILES or self._put_off >= ROUND_TRIP:
            reshaped, self._reshaped = around(self._reshaped, self._radius + 2), set()
            self._put_off = 0
        for window, keys in blocks(reshaped):
            self._relabel(keys, cut(self._shapes(window), window, keys), now)
        if keys := list(due - reshaped):
            self._relabel(keys, self._labels.get(keys) & SHAPE, now)

    @property
    def _readings(self) -> tuple[Tiles, ...]:
        """The rest follows from these."""
        return self._states, self._scores, self._stamps

    def _replace(self, whole: Observation, interest: Window, now: int) -> None:
        gone = set(self._states.keys)
        for keys, readings, _ in added_up([whole], interest):
            self.set_states(keys, _states_of_readings(readings), now)
            gone.difference_update(keys)
        self.set_states(list(gone), self._states.get(gone) * 0, now)

    def _count_readings(
        self, keys: list[Key], seen: np.ndarray, votes: np.ndarray, now: int
    ) -> None:
        self.undo.before_writing(keys)
        before, scores = self._states.get(keys), self._scores.get(keys)
        scores = _clipped(scores + _clipped(votes, -STRIDE, STRIDE), LOWEST, HIGHEST)
        hit = seen >= STRUCK
        wall = (hit & (scores > 0)) | ((before >= STRUCK) & (scores > STILL_BLOCKED))
        firm = wall & ((hit & (scores > ONE_HIT)) | (before == BLOCKED)) & (seen != STRUCK)
        states = _clipped(np.maximum(before, seen), UNSEEN, OPEN) + wall + firm
        # A reading dates a cell only if it confirms it.
        changes = states != before
        confirmed = (wall & hit) | (seen == states) | changes
        stamps = self._stamps.get(keys)
        rows = stamps.reshape(-1, TILE)  # OpenCV's masked write is twice as quick as numpy's
        cv2.copyTo(np.full_like(rows, now), confirmed.view(np.uint8).reshape(rows.shape), rows)
        self._stamps.put(keys, stamps)
        self._scores.put(keys, scores)
        differ = changes.any(axis=(1, 2))
        self._states.put(reshaped := picked(keys, differ), states[differ])
        self._reshaped.update(reshaped)
        self._ageing.update(keys)
        self._restamped.update(keys)
        self.dirty.touched(keys, now)

    def _rewritten(self, keys: list[Key], now: int) -> None:
        self._reshaped.update(keys)
        self._written.update(dict.fromkeys(keys, now))
        self.dirty.changed(keys)

    def _heights(self, seen: Sequence[Observation]) -> Heights | None:
        """They follow the sensor slowly, so that a bump in the floor changes nothing."""
        old, new = self.profile.heights, seen[-1].heights
        if old is None or new is None:
            return new or old
        low, high = (round(a + (b - a) / 4, 2) for a, b in zip(old[:2], new[:2], strict=True))
        return Heights(low, high, new.throughout)

    def _shapes(self, window: Window) -> np.ndarray:
        outer = window.padded(self._radius + 2)
        states = self._states.image(outer)
        walls = states >= STRUCK
        square = np.ones((2 * self._radius + 1,) * 2, np.uint8)
        near = cv2.dilate(walls.view(np.uint8), square)
        # Closing bridges the cells that fall between two beams.
        floor = cv2.morphologyEx((states == OPEN).view(np.uint8), cv2.MORPH_CLOSE, square[:3, :3])
        deep = (cv2.erode(floor, square) > near) & (states == OPEN)
        labels = where(states > UNSEEN, SEEN) | where(walls, WALL) | near * np.uint8(NEAR)
        return (
            labels | where(deep, DEEP) | where((states == GLIMPSED) | (states == STRUCK), FAINT)
        )[window.within(outer)]

    def _relabel(self, keys: list[Key], labels: np.ndarray, now: int) -> None:
        before = self._labels.get(keys)
        labels |= self._ages(keys, labels, now)
        differ = (labels != before).any(axis=(1, 2))
        if not differ.any():
            return
        keys, labels, before = picked(keys, differ), labels[differ], before[differ]
        self._labels.put(keys, labels)
        self.version += 1
        self._seen.difference_update(keys)
        self._seen.update(chosen(keys, labels & SEEN))
        self.recent.difference_update(keys)
        self.recent.update(chosen(keys, labels & RECENT))
        self._changed.update(chosen(keys, (labels ^ before) & (SHAPE | FADED)))
        self._restamped.update(keys)
        if self.profile.kind == Kind.READINGS:
            self._surprises.note_closed(keys, before & ~labels & DEEP, now)
        mark_news(self.dirty, keys, labels, self._sent.get(keys), self.profile.kind, now)

    def _ages(self, keys: list[Key], labels: np.ndarray, now: int) -> np.ndarray:
        seen, walls = labels & SEEN > 0, labels & WALL > 0
        if self.profile.kind != Kind.READINGS:
            return where(seen, RECENT) | where(walls, HELD)
        stamps = self._stamps.get(keys)
        since = min(self._surprises.counted_since(now), self.last_reading - RECENT_SECONDS)
        ages = where(seen & (stamps >= since), RECENT)
        self._ageing.difference_update(keys)
        self._ageing.update(chosen(keys, ages))
        ages |= where(walls & (stamps >= self.last_reading - HELD_SECONDS), HELD)
        if self._memory:
            ages |= where(walls & (stamps < now - self._memory), FADED)
        return ages

    def _planes(self, keys: Sequence[Key], now: int) -> Planes:
        labels = self._labels.get(keys)
        self._sent.put(keys, labels)
        if self.profile.kind != Kind.READINGS:
            return [(tile.tobytes(), now) for tile in labels]
        return to_planes(labels, self._stamps.get(keys))


def layer_of_map(seen: Observation, radius: int) -> LocalLayer:
    layer = LocalLayer(Kind.MAP, radius)
    layer.add([seen], EVERYWHERE, 0)
    layer.refresh(0)
    return layer
