"""The map of `safe_plus`, kept up to date only where a layer or a verdict has changed."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from safe_ros.field.measurement import DirectMeasurement
from safe_ros.field.update import saturated_update
from safe_ros.field.weights import Weights, gains_at
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.fusion.fuse import Disputes, fuse, is_awake
from safe_ros.fleet.fusion.seams import (
    COPY,
    DISPUTED,
    KNOWN,
    OBSTACLE,
    STRAY,
    WEAK,
    drawn,
)
from safe_ros.fleet.layers.clock import Tick
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import Layer
from safe_ros.fleet.trust.report import Believed, TrustReport
from safe_ros.grid.field_map import OCCUPIED, Parts
from safe_ros.grid.tiles import (
    AT_ONCE,
    TILE,
    Key,
    Tiles,
    chosen,
    parts_of,
    picked,
    tight_bounds,
    touches,
    window_of,
)
from safe_ros.grid.window import NOWHERE, Window

MAX_WORK = 8192  # tiles times layers in a round; the rest wait, so that no round runs long
REFRESH_RATE = 16  # contested tiles a second that are fused in turn, as a rule may go by the time


class FusedMap:
    """An obstacle appears at once. One that is cleared fades, by SAFE's saturated steps."""

    def __init__(
        self,
        interest: Interest,
        radius: int,
        tolerance: int,
        weights: Weights,
        footprint: Footprint,
    ) -> None:
        self.revision = 0
        self.cells = Tiles(np.uint8)
        self.contested: set[Key] = set()  # where one layer has a wall and another has open floor
        self._known: set[Key] = set()
        self._disputed: set[Key] = set()
        self._interest, self._radius, self._tolerance = interest, radius, tolerance
        self._footprint = footprint
        self._gains = gains_at(weights, 0)._replace(alpha=min(weights.a, 1))
        self._window = NOWHERE  # the interest set, as of the last round
        self._terms: dict[Layer, tuple[object, ...]] = {}  # on which each layer was last fused
        self._due: dict[Key, None] = {}  # oldest first
        self._restamped: set[Key] = set()  # contested tiles whose stamps changed in this second
        self._stale: set[Key] = set()  # and those whose turn is still to come
        self._second = 0
        self._awake: list[bool] = []
        self._timers = Tiles(np.int32)
        self._fading: dict[Key, np.ndarray] = {}
        self._disputes: dict[Key, Disputes] = {}

    def update(self, trust: TrustReport, tick: Tick) -> None:
        self._find_due(trust.believed, tick)
        self._fade()
        for _ in range(max(1, MAX_WORK // (AT_ONCE * max(1, len(trust.believed))))):
            keys = list(itertools.islice(self._due, AT_ONCE))
            if not keys:
                break
            for key in keys:
                del self._due[key]
            self.revision += bool(self._fuse(keys, trust.believed, tick))

    def ground(self) -> list[Key]:
        """The tiles of the interest set that have a known cell."""
        return [key for key in self._known if touches(self._window, key)]

    def known(self) -> Window:
        return tight_bounds(self.ground(), lambda keys: self.cells.get(keys) & KNOWN) & self._window

    def values(self, window: Window) -> Parts:
        parts = [
            (part, drawn(self.cells, part, window, self._radius, self._tolerance))
            for part in parts_of(window, self._known)
        ]
        for (part, values), (key, fading) in itertools.product(parts, self._fading.items()):
            if (shared := window_of(key) & part).size:
                here = values[shared.within(part)]
                np.fmax(here, fading[shared.within(window_of(key))], out=here)
        return parts

    def cleared(self, keys: Sequence[Key]) -> np.ndarray:
        """The cells in which any layer's wall has been seen through, and not just hidden."""
        free = self.cells.get(keys) & (KNOWN | OBSTACLE | COPY | STRAY) == KNOWN
        up_to_date = np.array([key not in self._due for key in keys], bool).reshape(-1, 1, 1)
        return free & (self._timers.get(keys) == 0) & up_to_date

    def disputed(self, window: Window) -> Parts:
        return [
            (part, (self.cells.image(part) & DISPUTED != 0) * np.float32(OCCUPIED))
            for part in parts_of(window, self._disputed)
        ]

    def disputes(self) -> Disputes:
        total: Disputes = Counter()
        for counts in self._disputes.values():
            total.update(counts)
        return total

    def _mark_due(self, keys: Iterable[Key]) -> None:
        self._due.update((key, None) for key in keys if touches(self._window, key))

    def _find_due(self, believed: Sequence[Believed], tick: Tick) -> None:
        layers = [each.source.layer for each in believed]
        for layer in layers:
            self._mark_due(layer.changed)
            self._restamped.update(self.contested & layer.restamped)
        self._mark_due(self._footprint.changed)
        self._footprint.changed.clear()
        if self._interest.window != self._window:
            old, self._window = self._window, self._interest.window
            for keys in (self._known, *(layer.keys for layer in layers)):
                self._mark_due(key for key in keys if not touches(old, key))
            self.revision += not self._window.covers(old)
        terms: dict[Layer, tuple[object, ...]] = {
            source.layer: (role, until, source.layer.profile[:2])
            for source, role, until in believed
        }
        for layer in {*terms, *self._terms} if terms != self._terms else ():
            if terms.get(layer) != self._terms.get(layer):
                self._mark_due(layer.keys)
        self._terms = terms
        if tick.time != self._second:
            self._stale = self._stale or set(self.contested)
            self._mark_due(self._stale.pop() for _ in range(min(REFRESH_RATE, len(self._stale))))
            self._mark_due(self._restamped)
            self._second, self._restamped = tick.time, set()
            before, self._awake = self._awake, [is_awake(layer, tick) for layer in layers]
            self._mark_due(self.contested if before != self._awake else ())

    def _fuse(self, keys: list[Key], believed: Sequence[Believed], tick: Tick) -> list[Key]:
        """Return the tiles that have changed."""
        cells, contested, disputes = fuse(keys, believed, self._timers, self._footprint.marks, tick)
        self.contested.difference_update(keys)
        self.contested.update(picked(keys, contested))
        if timed := [key for key in keys if key in self._timers.keys]:
            self._timers.put(calm := set(timed) - self.contested, self._timers.get(calm) * 0)
            self._restamped.update(chosen(timed, self._timers.get(timed)))
        for key in self._disputes.keys() & keys:
            del self._disputes[key]
        self._disputes.update(disputes)

        before = self.cells.get(keys)
        differ = (cells != before).any(axis=(1, 2))
        keys, cells, before = picked(keys, differ), cells[differ], before[differ]
        self.cells.put(keys, cells)
        for tiles, bit in ((self._known, KNOWN), (self._disputed, DISPUTED)):
            tiles.difference_update(keys)
            tiles.update(chosen(keys, cells & bit))
        # A weak cell may have been thinned away already, and must not come back to fade.
        cleared = (before & (OBSTACLE | WEAK) == OBSTACLE) & (cells & (KNOWN | OBSTACLE) == KNOWN)
        for index in np.flatnonzero(cleared.any(axis=(1, 2))).tolist():
            fading = self._fading.setdefault(keys[index], np.full((TILE, TILE), np.nan, np.float32))
            fading[cleared[index]] = OCCUPIED
        return keys

    def _fade(self) -> None:
        if not self._fading:
            return
        stack = np.array(list(self._fading.values()))
        for start in range(0, len(stack), AT_ONCE):
            x = stack[start : start + AT_ONCE].reshape(-1)
            free = np.zeros_like(x)
            saturated_update(x, free, DirectMeasurement(len(x)), free, x > 0, self._gains)
        stack[stack < 1] = np.nan
        going = (stack > 0).any(axis=(1, 2))
        self._fading = dict(zip(picked(self._fading, going), stack[going], strict=True))
        self.revision += 1
