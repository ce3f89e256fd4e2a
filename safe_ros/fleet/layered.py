"""`safe_plus` on a moving robot: a layer for each sensor, judged against the others and fused."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from safe_ros.field.weights import Weights
from safe_ros.files.results import Pieces
from safe_ros.fleet.alignment.live import LiveFrames
from safe_ros.fleet.events import Tell
from safe_ros.fleet.fusion.footprint import Footprint
from safe_ros.fleet.fusion.fused_map import FusedMap
from safe_ros.fleet.fusion.seams import copy_tolerance
from safe_ros.fleet.layers.batches import Observations
from safe_ros.fleet.layers.clock import Tick
from safe_ros.fleet.layers.layer import Kind, clearing_radius
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.local_layers import LocalLayers
from safe_ros.fleet.layers.source import Source
from safe_ros.fleet.poses.pose_check import PoseCheck
from safe_ros.fleet.poses.slip_record import SlipRecord
from safe_ros.fleet.poses.storey import Storey, choose_storey
from safe_ros.fleet.restarts.estimates import planes_of_layers
from safe_ros.fleet.saved import Estimate, Saved
from safe_ros.fleet.status import Status, dispute_warnings
from safe_ros.fleet.sync.links import Links, Statement
from safe_ros.fleet.sync.replica import Replica
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.fleet.trust.monitor import TrustMonitor
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.fleet.upkeep import Upkeep
from safe_ros.grid.field_map import Grid, Parts
from safe_ros.grid.tiles import Key
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config


class LayeredMapper:
    """A `Mapper`. The search for neighbours' frames runs on `background`, if there is one."""

    def __init__(
        self,
        name: str,
        config: Config,
        weights: Weights,
        links: Links,
        footprint: Footprint,
        slips: SlipRecord,
        tell: Tell,
        background: Executor | None,
    ) -> None:
        self._name, self._config, self._links, self._tell = name, config, links, tell
        grid, aligns = Grid(config.resolution), config.align != "none"
        radius = clearing_radius(config.estimator.slack, config.resolution)
        tolerance = copy_tolerance(radius, config.resolution, aligns)
        self.own = LocalLayers(name, config, links.clock, links.interest, radius)
        self.poses = PoseCheck(self.own, grid, radius, slips)
        self.frames = (
            LiveFrames(name, config.align, grid, radius, tell, background) if aligns else None
        )
        self.monitor = TrustMonitor(name, config, links.clock.tick)
        self.fusion = FusedMap(links.interest, radius, tolerance, weights, footprint)
        self._upkeep = Upkeep(name, links, self.fusion)
        self.storey, self.trust = Storey(), TrustReport()

    @property
    def revision(self) -> int:
        return self.fusion.revision

    @property
    def progress(self) -> object:
        layers = [(each.source.key, each.source.layer.version) for each in self.trust.believed]
        return layers, self.trust.distrusts, self.trust.why_flagged

    def add(self, observations: Observations, tick: Tick) -> None:
        self.poses.add(observations, self.trust, tick)

    def update(self, heard: Sequence[Source], tick: Tick) -> Statement:
        refuted = self.poses.review(self.trust, tick)
        own, held = self.own.begin_round(refuted, tick)
        self.storey = choose_storey([*own, *held, *heard])
        self.trust = trust = self._review(self.storey.sources, tick)
        for event in trust.news:
            self._tell(event)
        self.fusion.update(trust, tick)
        self._upkeep.run(trust, tick)
        own = [source._replace(flagged=trust.lying) for source in own]
        return Statement([*own, *held], trust.opinions, self.frames.leader if self.frames else "")

    def clear(self, spared: Collection[int], keep_as_history: bool, tick: Tick) -> None:
        self.own.flush(tick)
        for source in self.own.end(spared):
            if keep_as_history:
                self._links.history.keep([source])
            self._links.history.retire(Tombstone(source.id))
        self.poses.forget()
        self.trust = replace(self.trust, believed=())  # those may be of another place

    def ground(self) -> set[Key]:
        return self.own.ground()

    def map_grounds(self) -> dict[int, set[Key]]:
        layers = self.own.listed().items()
        return {n: layer.ground for n, layer in layers if layer.profile.kind == Kind.MAP}

    def known(self) -> Window:
        return self.fusion.known()

    def values(self, window: Window) -> Parts:
        return self.fusion.values(window)

    def disputed(self, window: Window) -> Parts:
        return self.fusion.disputed(window)

    def own_values(self, window: Window) -> np.ndarray:
        return self.own.values(window)

    def status(self, status: Status) -> Status:
        trust, frames = self.trust, self.frames
        warnings = (
            *status.warnings,
            *self.storey.warnings,
            *(frames.warnings if frames else ()),
            *dispute_warnings(self._name, trust, self.fusion.disputes(), self._config),
        )
        return replace(
            status,
            flagged=bool(trust.why_flagged),
            contradicts=trust.contradicts,
            distrusts=trust.distrusts,
            why_flagged=trust.why_flagged,
            warnings=warnings,
            level=self.storey.level,
            frame=None if self.storey.apart else frames.frame if frames else status.frame,
            frame_of=frames.leader if frames else "",
        )

    def levels(self) -> dict[int, Level | None]:
        return {sensor: layer.profile.level for sensor, layer in self.own.listed().items()}

    def estimate(self) -> tuple[list[Key], Mapping[str, Pieces]]:
        keys, believed = self.fusion.ground(), not self.trust.lying
        return keys, planes_of_layers(self.fusion.cells.get(keys), self.own.labels(keys), believed)

    def save(self, saved: Saved) -> Saved:
        self.own.flush(self._links.clock.tick)
        own = []
        for layer in map(self._links.saved_layer, self.own.sources()):
            scores = self.own.layers[layer.id.sensor].scores([tile.key for tile in layer.tiles])
            own += [layer._replace(scores=scores)] if layer.tiles else []
        return saved._replace(
            has_layers=True,
            own=tuple(own),
            copies=tuple(c.saved() for c in self._links.store if c.keys and not c.id.provisional),
            sensors=dict(self.own.numbers),
            verdicts=self.monitor.verdicts.saved(),
            matches=self.frames.saved() if self.frames else (),
        )

    def restore(self, saved: Saved, estimate: Estimate | None, tick: Tick) -> None:
        links, neighbours = self._links, {peer.name for peer in self._links.peers}
        verdicts = {n: each for n, each in saved.verdicts.items() if links.peers.includes(n)}
        self.monitor.verdicts.restore(verdicts)
        self.trust = self.monitor.review([], {}, (), tick)
        if self.frames:
            self.frames.restore(saved.matches)
        self.own.restore_numbers(saved.sensors)
        for layer in saved.own:
            own = self.own.restore(layer.id.sensor, Replica.restored(layer), layer.scores)
            links.resume(own, layer)
        for layer in saved.copies:
            copy = links.store.hold(layer)
            copy.retired |= layer.via not in neighbours
            links.store.want(copy.log.extent, 0, layer.id.origin)

    def _review(self, sources: Sequence[Source], tick: Tick) -> TrustReport:
        peers = self._links.peers
        if self.frames:
            sources = self.frames.place(sources, peers.leaders(), self.trust, tick)
        being_placed = self.frames.being_placed if self.frames else ()
        return self.monitor.review(sources, peers.opinions(), being_placed, tick, len(peers))
