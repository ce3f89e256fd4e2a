"""One run of a camera team, boiled down to the figures that the docs quote."""

from typing import NamedTuple

import numpy as np

from safe_ros import load_scenario
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import Scene, set_scene

SEEDS = range(100, 110)


class Figures(NamedTuple):
    early: float  # the worst robot's RMSE at round 50
    late: float  # and at the end
    worst_honest: float
    within_one: float  # the share of honest robots with an RMSE of at most 1
    unknown: float
    classified: float
    wronged: int  # honest robots that are flagged at the end
    ever_wronged: int
    missed: int  # liars that are not
    ever_flagged: int


def scene_of(settings: dict, attack=None, name: str = "paper") -> Scene:
    return set_scene(load_scenario(name, {"estimator.name": "safe_plus"} | settings), attack)


def run(scene: Scene) -> Figures:
    team = Run(scene)
    for _ in range(scene.scenario.rounds):
        team.step()
    result, truth = team.result(), scene.sensed
    facts = result.summary()
    flagged, ever = set(facts["flagged"]), set(facts["ever_flagged"])
    liars = {*scene.compromised, *scene.forgers}
    honest = [robot for robot in range(facts["robots"]) if robot not in liars]
    errors = np.sqrt([np.nanmean((result.estimate(robot) - truth) ** 2) for robot in honest])
    return Figures(
        *result.errors[[50, -1], 0],
        errors.max(),
        np.mean(errors <= 1),
        facts["unknown_share"],
        facts["classified_share"],
        len(flagged - liars),
        len(ever - liars),
        len(liars - flagged),
        len(ever),
    )


def table(runs: list[dict], attack=None, name: str = "paper") -> Figures:
    return table_of([scene_of(settings, attack, name) for settings in runs])


def table_of(scenes: list[Scene]) -> Figures:
    """Each figure as an array, with one entry for each run."""
    return Figures(*np.array([run(scene) for scene in scenes]).T)


def in_turn(settings: dict, fields: list) -> list[dict]:
    """One run for each seed, taking the fields in turn. None is the scenario's own."""
    return [
        settings | {"seed": seed, "world.file": fields[number % len(fields)]}
        for number, seed in enumerate(SEEDS)
    ]
