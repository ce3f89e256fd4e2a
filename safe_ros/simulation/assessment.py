"""The resilience check for a scenario's cameras, and its findings in plain words."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.cameras.wiring import packings
from safe_ros.field.graph import directed
from safe_ros.field.overlaps import Overlaps
from safe_ros.field.resilience import (
    Resilience,
    group_leaders,
    is_stable,
    of_single_cell_streams,
)
from safe_ros.grid.window import Packing
from safe_ros.simulation.cameras import Cameras
from safe_ros.simulation.scene import Scene


@dataclass(frozen=True)
class Assessment:
    scene: Scene
    resilience: Resilience
    honest: np.ndarray  # streams for each cell; NaN where the world cannot be sensed
    lying: np.ndarray

    @property
    def survives(self) -> np.ndarray:
        """How many of its cameras each cell can lose to an attacker; -1 if it has none."""
        return (self.honest + self.lying - 1) // 2

    @property
    def lying_cells(self) -> int:
        return int(np.sum(self.lying > 0))

    def as_json(self) -> dict[str, Any]:
        return asdict(self.resilience) | {
            "theorem_holds": self.resilience.theorem_holds,
            "survives_anywhere": max(0, int(np.nanmin(self.survives))),
            "b": self.scene.weights.b,
            "compromised": self.scene.compromised,
        }

    def obstacle(self) -> str | None:
        """One line on why this run cannot converge everywhere, if it cannot."""
        scenario, found = self.scene.scenario, self.resilience
        lost = {
            "safe": (found.cells_at_risk, "have no honest majority"),
            "cirfe": (self.lying_cells, "are fed lies, which cirfe does not resist"),
            "safe_plus": (np.sum(self.honest == 0), "have no honest camera"),
        }[scenario.estimator.name]
        if not found.stable:
            return f"the consensus weight b = {self.scene.weights.b:g} is unstable on this graph"
        forgery, name = self.scene.forgery, scenario.estimator.name
        if forgery and forgery.estimate and self.scene.compromised and name != "safe_plus":
            return f"some robots forge their estimates, which {name} does not resist"
        if scenario.network.link_failure == 1 and self.scene.robots > 1:
            return "every link is always down"
        if 2 * len(self.scene.compromised) >= self.scene.robots and self.lying_cells:
            return "at least half of the robots lie"
        for cells, trouble in (
            (np.sum(self.survives < 0), "are seen by no camera"),
            (found.disconnected_cells, "are mapped by robots that are not connected"),
            lost,
        ):
            if cells:
                return f"{cells:,} cells {trouble}"
        return None

    def in_words(self) -> str:
        found, scene = self.resilience, self.scene
        survives = self.survives[~np.isnan(self.survives)]
        unseen, cells = int(np.sum(survives < 0)), len(survives)
        least, typical, most = np.maximum(np.quantile(survives, [0, 0.5, 1]), 0).astype(int)
        split, at_risk = found.disconnected_cells, found.cells_at_risk
        lines = {
            "Team": f"{scene.robots:,} robots, {len(scene.layout.links):,} links, "
            f"{cells:,} cells, {len(scene.compromised):,} robots compromised",
            "Observable": "yes" if found.observable else f"no: no camera sees {unseen:,} cells",
            "Connected": f"no: the robots that map {split:,} cells are split" if split else "yes",
            "Stable": f"{'yes' if found.stable else 'no'}, with b = {scene.weights.b:.4g}",
            "Theorem": f"{'holds' if found.theorem_holds else 'does not hold'}: it needs a "
            f"connected team and lambda_min ({found.lambda_min:g}) above delta ({found.delta:.4g})",
            "This attack": f"{at_risk:,} cells have no honest majority, so SAFE can lose them"
            if at_risk
            else "every cell has an honest majority, which is all that SAFE needs of cameras",
            "Any attack": f"compromised robots that a cell survives: {least} for the weakest "
            f"cell, {typical} for a typical one, {most} for the strongest",
        }
        if scene.forgery and scene.compromised:
            lines["This attack"] = "forges messages, of which the theorem says nothing"
        return "\n".join(f"{title:<12} {text}" for title, text in lines.items())


def assess(scene: Scene) -> Assessment:
    if scene.scenario.sensor.kind != "camera":
        raise InputError("check needs fixed cameras: what a moving robot will see is not known")
    layout, world = scene.layout, scene.world
    cells, views = packings(layout.footprints)
    robots = np.arange(scene.robots)
    sensable = ~np.isnan(world.values)

    def by_cell(packing: Packing, marks: np.ndarray) -> np.ndarray:
        total = np.zeros(world.window.size, np.float32)
        onto_world = Overlaps.of_windows(Packing([world.window]), packing, 0 * robots, robots)
        onto_world.add(total, marks.astype(np.float32), np.ones(scene.robots, bool))
        return np.where(sensable, total.reshape(world.window.shape), np.nan)

    attacked = Cameras(scene, robots.tolist()).compromised_streams()
    honest, lying = by_cell(views, ~attacked), by_cell(views, attacked)
    listener, speaker, _ = directed(layout.links)
    leaders = group_leaders(Overlaps.of_windows(cells, cells, listener, speaker), cells.sizes)
    groups = by_cell(cells, leaders)
    stable = is_stable(scene.weights, scene.robots, layout.links)
    found = of_single_cell_streams(honest[sensable], lying[sensable], groups[sensable], stable)
    return Assessment(scene, found, honest, lying)
