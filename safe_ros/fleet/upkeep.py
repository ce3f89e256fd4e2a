"""What a robot leaves out of its layers for good: lies, walls that have gone, and ended layers.

Trust and fusion only read layers. This is where their conclusions last: the robot forgets those
cells in the layers that it writes, and masks them in its copies of others.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.layers.clock import NEVER, SETTLING, UPKEEP_PERIOD, Tick
from safe_ros.fleet.layers.layer import FAINT, NEAR, WALL, Kind, Layer
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.fleet.layers.planes import seen_during
from safe_ros.fleet.layers.source import Route, Source, identity
from safe_ros.fleet.sync.links import Links
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.fleet.trust.report import Role, TrustReport
from safe_ros.grid.tiles import AT_ONCE, TILE, Key, blocks


class Upkeep:
    def __init__(self, name: str, links: Links, fusion: FusedMap) -> None:
        self._name, self._links, self._fusion = name, links, fusion
        self._unsearched: set[Key] = set()
        self._gone: dict[Key, tuple[int, np.ndarray]] = {}  # since when, and which cells

    def run(self, trust: TrustReport, tick: Tick) -> None:
        self._links.store.distrust(trust.distrusts, trust.valid_until)
        for name, since, until in trust.discards:
            self._discard_lies(name, since, until, trust)
        if tick.round % UPKEEP_PERIOD == 0:
            self._forget_cleared_walls(trust, tick)
            self._drop_ended(trust)
        if tick.round % SETTLING == 0:
            self._fold_history(trust)

    def _discard_lies(self, name: str, since: int, until: int, trust: TrustReport) -> None:
        """Before a robot is trusted again. A SLAM map is left, as the next one replaces it."""
        if name != self._name:
            dating = self._links.peers[name].dating
            dating.note_lies(since, until)
            for copy in self._links.store:
                if copy.via == name and copy.route == Route.CURRENT:
                    copy.mask_lies(copy.keys, dating)
            return
        for layer in (each.source.layer for each in trust.believed if each.source.own):
            if isinstance(layer, LocalLayer) and layer.profile.kind == Kind.READINGS:
                for _, keys in blocks(layer.keys):
                    labels, stamps = layer.labels(keys), layer.stamps(keys)
                    layer.forget(keys, seen_during(labels, stamps, since, until))

    def _forget_cleared_walls(self, trust: TrustReport, tick: Tick) -> None:
        """Or they would be back when a robot that saw through them starts afresh.

        A wall is forgotten only once no verdict can take back the readings that cleared it. A
        live neighbour sees to its own layers, and a layer in another frame is left alone.
        """
        holders = [
            source.layer
            for source, _, until in trust.believed
            if until is None and not source.id.provisional
            if source.route != Route.CURRENT or not source.live
            if isinstance(source.layer, LocalLayer | Replica)
        ]
        lookers = [each.source for each in trust.believed if each.role == Role.CLEARS]

        def confirmed(key: Key, time: int) -> bool:
            saw = (source for source in lookers if key in source.layer.keys)
            return all(min(s.layer.written(key), time) <= trust.confirmed_until[s.via] for s in saw)

        if keys := [key for key, (since, _) in self._gone.items() if confirmed(key, since)]:
            since, cells = map(np.array, zip(*map(self._gone.pop, keys), strict=True))
            cells &= self._fusion.cleared(keys)
            for layer in holders:
                unseen_since = layer.stamps(keys) < since.reshape(-1, 1, 1)
                leave_out = layer.forget if isinstance(layer, LocalLayer) else layer.mask
                leave_out(keys, cells & _forgettable(layer, keys) & unseen_since)

        self._unsearched = self._unsearched or self._fusion.contested - self._gone.keys()
        keys = [self._unsearched.pop() for _ in range(min(AT_ONCE, len(self._unsearched)))]
        walls = np.zeros((len(keys), TILE, TILE), bool)
        for layer in holders:
            walls |= _forgettable(layer, keys)
        for key, cells in zip(keys, walls & self._fusion.cleared(keys), strict=True):
            if cells.any():
                self._gone[key] = tick.time, cells.copy()

    def _drop_ended(self, trust: TrustReport) -> None:
        """Only once the layer's successor is here and believed, so that no wall goes missing."""
        store = self._links.store
        believed = {s.key: s for s, _, until in trust.believed if until is None}

        def is_replaced(copy: Replica, tombstone: Tombstone) -> bool:
            old, successor = believed.get((copy.via, copy.id)), tombstone.successor
            return not successor or any(
                new.route == Route.CURRENT
                or not old
                or (new.via, new.id.epoch) == (old.via, old.id.epoch)  # it only restarted
                or (_is_as_valid(new, trust) and _holds_the_walls_of(new, old))
                for held in store
                if tombstone.is_succeeded_by(held.id, held.revision)
                if held.complete and (new := believed.get((held.via, held.id)))
            )

        for copy in list(store):
            if any(is_replaced(copy, tombstone) for tombstone in store.tombstones_of(copy)):
                store.drop(copy)

    def _fold_history(self, trust: TrustReport) -> None:
        """A robot folds its own earlier layers, which it has fetched from its neighbours."""
        doubted = {*trust.distrusts, *trust.suspects}
        if trust.why_flagged or self._name in doubted:
            return
        # Folding a piece would withdraw the rest of that layer, which others may hold.
        held = {(c.via, c.id) for c in self._links.store if c.complete and c.holds_all}
        alike: dict[object, list[Source]] = defaultdict(list)
        for source, role, until in trust.believed:
            mine = source.id.origin == identity(self._name) and source.key in held
            if mine and role == Role.MAPS and until is None and source.via not in doubted:
                alike[source.id.sensor, source.layer.profile.kind].append(source)
        for sources in alike.values():
            fits = len(set().union(*(s.layer.keys for s in sources))) <= self._links.store.max_tiles
            if fits and len({source.id for source in sources}) > 1:
                self._links.history.fold(sources)


def _forgettable(layer: Layer, keys: list[Key]) -> np.ndarray:
    """An own single hit is kept, so that a second can make a thin obstacle firm."""
    return layer.labels(keys) & (WALL | FAINT * isinstance(layer, LocalLayer)) == WALL


def _is_as_valid(history: Source, trust: TrustReport) -> bool:
    """Whether a verdict on its robot would take no more back from it than from the old layers."""
    until = {identity(name): time for name, time in trust.confirmed_until.items()}
    limit, layer = until.get(history.id.origin, NEVER), history.layer
    return limit == NEVER or all(layer.written(key) <= limit for key in layer.keys)


def _holds_the_walls_of(history: Source, old: Source) -> bool:
    """Its robot made it from what a neighbour passed on, and a forger may have left walls out."""
    bit = WALL if isinstance(old.layer, Replica) else NEAR  # placed layers are a little off
    return not any(
        np.any((old.layer.labels(keys) & WALL != 0) & (history.layer.labels(keys) & bit == 0))
        for _, keys in blocks(old.layer.keys)
    )
