"""What a robot removes from its layers for good: lies, walls that have gone, and old epochs.

Trust and fusion only read layers. This is where their conclusions change any.
"""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.layers.clock import NEVER, SETTLING, UPKEEP_PERIOD, Tick
from safe_ros.fleet.layers.layer import FAINT, NEAR, WALL, Kind, Layer
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.fleet.layers.planes import seen_during
from safe_ros.fleet.layers.source import Route, Source, identity
from safe_ros.fleet.sync.links import Links
from safe_ros.fleet.sync.remote import RemoteLayer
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
            self._drop_withdrawn(trust)
        if tick.round % SETTLING == 0:
            self._fold_history(trust)

    def _discard_lies(self, name: str, since: int, until: int, trust: TrustReport) -> None:
        """Before a robot is trusted again. A SLAM map is left, as the next one replaces it."""
        layers: list[Layer] = [each.source.layer for each in trust.believed if each.source.own]
        spans = [(since, until)]
        if name != self._name:
            spans = self._links.peers[name].dating.discard(since, until)
            layers = [c for c in self._links.store if c.via == name and c.route == Route.CURRENT]
        for layer, span in itertools.product(layers, spans):
            if isinstance(layer, LocalLayer | RemoteLayer) and layer.profile.kind == Kind.READINGS:
                for _, keys in blocks(layer.keys):
                    layer.forget(keys, seen_during(layer.labels(keys), layer.stamps(keys), *span))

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
            if isinstance(source.layer, LocalLayer | RemoteLayer)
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
                layer.forget(keys, cells & _forgettable(layer, keys) & unseen_since)

        self._unsearched = self._unsearched or self._fusion.contested - self._gone.keys()
        keys = [self._unsearched.pop() for _ in range(min(AT_ONCE, len(self._unsearched)))]
        walls = np.zeros((len(keys), TILE, TILE), bool)
        for layer in holders:
            walls |= _forgettable(layer, keys)
        for key, cells in zip(keys, walls & self._fusion.cleared(keys), strict=True):
            if cells.any():
                self._gone[key] = tick.time, cells.copy()

    def _drop_withdrawn(self, trust: TrustReport) -> None:
        """Only once the layer's successor is here and believed, so that no wall goes missing."""
        store = self._links.store
        believed = {s.key: s for s, _, until in trust.believed if until is None}

        def is_replaced(copy: RemoteLayer, epoch: int, revision: int) -> bool:
            old = believed.get((copy.via, copy.id))
            return not revision or any(
                new.route == Route.CURRENT
                or not old
                or (_is_as_valid(new, trust) and _holds_the_walls_of(new, old))
                for held in store.copies(copy.id._replace(epoch=epoch))
                if held.revision >= revision and held.complete
                if (new := believed.get((held.via, held.id)))
            )

        for copy in [copy for copy in store if copy.via and copy.route != Route.CURRENT]:
            withdrawals = store.withdrawals.covering(copy.id, copy.revision, copy.via)
            if any(is_replaced(copy, w.successor, w.successor_revision) for w in withdrawals):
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
            mine = source.id.origin == self._links.identity and source.key in held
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
    bit = WALL if isinstance(old.layer, RemoteLayer) else NEAR  # placed layers are a little off
    return not any(
        np.any((old.layer.labels(keys) & WALL != 0) & (history.layer.labels(keys) & bit == 0))
        for _, keys in blocks(old.layer.keys)
    )
