"""One run of a camera team, boiled down to the figures that the docs quote."""

from typing import NamedTuple

import numpy as np

from safe_ros import load_scenario, simulate
from safe_ros.simulation.scene import set_scene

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


def run(settings: dict, attack=None, name: str = "paper") -> Figures:
    scenario = load_scenario(name, {"estimator.name": "safe_plus"} | settings)
    result, truth = simulate(scenario, attack), set_scene(scenario).sensed
    facts = result.summary()
    flagged, ever, liars = (set(facts[key]) for key in ("flagged", "ever_flagged", "compromised"))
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
    """Each figure as an array, with one entry for each run."""
    return Figures(*np.array([run(settings, attack, name) for settings in runs]).T)


def in_turn(settings: dict, fields: list, seeds: int = len(SEEDS)) -> list[dict]:
    """One run for each seed, taking the fields in turn. None is the scenario's own."""
    return [
        settings | {"seed": seed, "world.file": fields[number % len(fields)]}
        for number, seed in enumerate(SEEDS[:seeds])
    ]
