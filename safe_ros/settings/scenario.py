"""The keys of a scenario, and loading one from a file, a built-in name and overrides."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safe_ros.errors import InputError
from safe_ros.field.weights import Weights
from safe_ros.resources import config_file
from safe_ros.settings import yaml_text
from safe_ros.settings.keys import build, did_you_mean, flattened, setting
from safe_ros.wire import METHODS

BUILT_IN = ("warehouse", "paper", "patrol")
CAMERA_ATTACKS = (
    "constant",
    "bias",
    "invert",
    "random",
    "flicker",
    "erase",
    "phantom",
    "shift",
    "worst_case",
)
LIDAR_ATTACKS = ("range_offset", "range_scale")
FORGING_ATTACKS = ("forge_estimate", "forge_vote", "forge_all")  # for either kind of sensor
MAX_ROBOTS = 20_000
MAX_ROUNDS = 1_000_000

# Keys in one group say the same thing in different ways, so an override displaces its rivals.
_RIVALS = (
    ({"world.size"}, {"world.resolution"}),
    ({"team.rows", "team.cols"}, {"team.positions"}),
    ({"team.links"}, {"team.radio_range"}),
    ({"attack.count"}, {"attack.share"}, {"attack.robots"}),
)


@dataclass(frozen=True)
class WorldSettings:
    file: str | None = setting(None, "A Nav2 map, or an image whose grey levels are the field")
    generate: str = setting(
        "warehouse", "The world to draw when there is no file", choices=("warehouse", "texture")
    )
    size: tuple[int, int] | None = setting(None, "Resample to [rows, columns]", least=1)
    resolution: float | None = setting(
        None, "Resample to these metres per cell", least=0.001, most=1000
    )
    people: int = setting(0, "How many people walk about among lidars", least=0, most=200)


@dataclass(frozen=True)
class TeamSettings:
    rows: int = setting(25, "Rows of the lattice", least=1, most=MAX_ROBOTS)
    cols: int = setting(25, "Columns of the lattice", least=1, most=MAX_ROBOTS)
    positions: tuple[tuple[int, int], ...] | None = setting(
        None, "[row, column] of each robot, instead of a lattice", least=0, most=10**9
    )
    links: tuple[tuple[int, int], ...] | None = setting(
        None, "Pairs of neighbours", least=0, most=MAX_ROBOTS
    )
    radio_range: float | None = setting(None, "Link robots within this many cells", least=0)
    sense_radius: int | None = setting(None, "Cells that a camera sees", least=0, most=10**9)
    interest_radius: int | None = setting(None, "Cells that a robot maps", least=0, most=10**9)
    bodies: bool = setting(False, "Whether lidars see their team-mates")


@dataclass(frozen=True)
class SensorSettings:
    kind: str = setting("camera", "Fixed cameras, or moving lidars", choices=("camera", "lidar"))
    noise_std: float = setting(50**0.5, "Camera noise, in field units", least=0, most=10_000)
    rate: float = setting(
        0.0, "Camera frames a second in a mesh; 0 is flat out", least=0, most=1000
    )
    max_range: float = setting(30.0, "Metres beyond which nothing is mapped", least=0.01, most=1000)


@dataclass(frozen=True)
class AttackSettings:
    kind: str = setting(
        "none", "The lie", choices=("none", *CAMERA_ATTACKS, *LIDAR_ATTACKS, *FORGING_ATTACKS)
    )
    value: float | None = setting(None, "Its size", least=-100_000, most=100_000)
    count: int | None = setting(None, "How many robots lie", least=0)
    share: float = setting(70 / 625, "What share of the robots lie", least=0, most=1)
    robots: tuple[int, ...] | None = setting(None, "Which robots lie", least=0)
    placement: str = setting("random", "Where they are", choices=("random", "block"))
    start_round: int = setting(0, "The first round of lies", least=0)
    stop_round: int | None = setting(None, "The round in which the sensors recover", least=0)
    stream_fraction: float = setting(1.0, "The share of a liar's streams that lie", least=0, most=1)

    def __post_init__(self) -> None:
        if self.stop_round is not None and self.stop_round <= self.start_round:
            raise InputError("attack.stop_round must come after attack.start_round")

    def active(self, round_: int) -> bool:
        return self.start_round <= round_ and (self.stop_round is None or round_ < self.stop_round)


@dataclass(frozen=True)
class NetworkSettings:
    link_failure: float = setting(0.0, "Chance that a link is down in a round", least=0, most=1)
    deadline: float = setting(
        5.0, "Seconds of silence after which a link has failed", least=0.05, most=3600
    )
    join_timeout: float = setting(
        60.0, "Seconds to wait for neighbours at the start", least=0.05, most=3600
    )


@dataclass(frozen=True)
class WeightSettings:
    a: float = setting(Weights.a, "Innovation weight")
    b: float | None = setting(None, "Consensus weight; derived from the graph when absent")
    tau1: float = setting(Weights.tau1, "Decay exponent of the innovation weight")
    tau2: float = setting(Weights.tau2, "Decay exponent of the consensus weight")
    gamma: float = setting(Weights.gamma, "Clipping threshold, in field units")
    tau_gamma: float = setting(Weights.tau_gamma, "Decay exponent of the clipping threshold")

    def __post_init__(self) -> None:
        self.weights()

    def weights(self) -> Weights:
        return Weights(self.a, self.b, self.tau1, self.tau2, self.gamma, self.tau_gamma)


@dataclass(frozen=True)
class EstimatorSettings(WeightSettings):
    name: str = setting("safe", "The estimator", choices=METHODS)
    tolerance: float = setting(
        0.25, "Share of walls that two honest robots may deny each other", least=0, most=1
    )
    slack: float = setting(
        0.1, "Metres by which an honest robot's pose may be off", least=0, most=2
    )


@dataclass(frozen=True)
class Scenario:
    """Everything that defines a run. Make one with `load_scenario`."""

    world: WorldSettings
    team: TeamSettings
    sensor: SensorSettings
    attack: AttackSettings
    network: NetworkSettings
    estimator: EstimatorSettings
    rounds: int = setting(200, "Rounds to run", least=1, most=MAX_ROUNDS)
    seed: int = setting(0, "Seeds the noise, the attackers and link failures", least=0, most=2**63)
    robot_radius: float = setting(0.22, "Metres, as in Nav2; 0 is no body", least=0, most=2)


def load_scenario(
    source: str | os.PathLike[str] = "warehouse", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a built-in scenario or a YAML file, and apply `overrides` such as `{"seed": 3}`."""
    path = config_file(f"{source}.yaml") if source in BUILT_IN else Path(os.path.expanduser(source))
    if not path.suffix and not os.path.exists(path):
        names = ", ".join(BUILT_IN)
        hint = did_you_mean(str(source), BUILT_IN)
        raise InputError(f"{source}: no such file, nor a built-in scenario ({names}){hint}")
    document = yaml_text.read_mapping(path)
    if not document:
        raise InputError(f"{path} is empty")
    if "image" in document and "origin" in document:
        raise InputError(f"{path} is a map, not a scenario; give it with --world")
    values = flattened(document, Scenario)
    if values.get("world.file"):
        values["world.file"] = str(path.parent / os.path.expanduser(values["world.file"]))
    return scenario_from(_merged({}, values), overrides)


def scenario_from(values: dict[str, Any], overrides: Mapping[str, Any] | None) -> Scenario:
    """A scenario from checked, dotted `values`, with `overrides` on top."""
    values = _merged(values, flattened(overrides or {}, Scenario))
    if any(key.startswith("attack.") for key in values):
        lidar = values.get("sensor.kind") == "lidar"
        values.setdefault("attack.kind", "range_offset" if lidar else "constant")
    return build(Scenario, values)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    given = {key for key, value in changes.items() if value is not None}
    displaced: set[str] = set()
    for rivals in _RIVALS:
        chosen = [keys & given for keys in rivals if keys & given]
        if len(chosen) > 1:
            raise InputError(f"give {min(chosen[0])} or {min(chosen[1])}, not both")
        if chosen:
            displaced.update(*(keys for keys in rivals if not keys & given))
    return {key: value for key, value in base.items() if key not in displaced} | changes
