"""A scenario made concrete: its world, its team and its attackers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from safe_ros.errors import InputError
from safe_ros.field.weights import Weights, derive_b
from safe_ros.grid.field_map import FieldMap
from safe_ros.settings.scenario import CAMERA_ATTACKS, FORGING_ATTACKS, LIDAR_ATTACKS, Scenario
from safe_ros.simulation.attacks import ATTACKS, Attack, choose_attackers, decoy_world
from safe_ros.simulation.forgers import FORGERIES, Forgery
from safe_ros.simulation.layout import Layout, lay_out
from safe_ros.simulation.worlds import load_world

MAX_SCORES = 200_000_000


@dataclass(frozen=True)
class Scene:
    """What the simulator knows, and the robots must not."""

    scenario: Scenario
    world: FieldMap
    layout: Layout
    weights: Weights
    compromised: list[int]
    attack: Attack | None  # what their cameras report
    forgers: list[int]
    forgery: Forgery | None  # what those falsify in their messages
    decoy: np.ndarray
    sensed: np.ndarray  # the truth where some camera sees it, and otherwise NaN

    @property
    def robots(self) -> int:
        return len(self.layout.positions)


def set_scene(scenario: Scenario, attack: Attack | None = None) -> Scene:
    """Build everything from `scenario`. A callable `attack` takes the place of `attack.kind`."""
    lidar = scenario.sensor.kind == "lidar"
    check_attack_suits(scenario, lidar)
    if lidar and attack:
        raise InputError("a callable attack needs sensor.kind: camera")
    if not lidar and (scenario.team.bodies or scenario.world.people):
        raise InputError("team.bodies and world.people need sensor.kind: lidar")
    world = load_world(scenario.world)
    if np.isnan(world.values).all():
        raise InputError(
            f"{scenario.world.file}: every cell is unknown, so there is nothing to map"
        )
    layout = lay_out(scenario.team, world.window)
    robots = len(layout.positions)
    if robots * scenario.rounds > MAX_SCORES:
        raise InputError(
            f"robots times rounds is over the limit of {MAX_SCORES:,}; lower the rounds"
        )
    attacked = attack is not None or scenario.attack.kind != "none"
    seen = np.full(world.values.shape, lidar)
    for footprint in layout.footprints:
        seen[footprint.view.within()] = True
    liars = choose_attackers(scenario.attack, layout.positions, scenario.seed) if attacked else []
    forgery = None if attack else FORGERIES.get(scenario.attack.kind)
    return Scene(
        scenario,
        world,
        layout,
        derive_b(scenario.estimator.weights(), robots, layout.links),
        liars,
        attack or ATTACKS.get(scenario.attack.kind),
        liars if forgery else [],
        forgery,
        decoy_world(scenario.attack, world.values, scenario.seed),
        np.where(seen, world.values, np.float32(np.nan)),
    )


def check_attack_suits(scenario: Scenario, lidar: bool) -> None:
    kinds = ("none", *(LIDAR_ATTACKS if lidar else CAMERA_ATTACKS), *FORGING_ATTACKS)
    if scenario.attack.kind not in kinds:
        raise InputError(
            f"attack.kind for a {'lidar' if lidar else 'camera'} must be one of "
            f"{', '.join(kinds)}, not '{scenario.attack.kind}'"
        )
