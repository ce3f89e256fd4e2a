"""`compare` and `sweep`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.cli.output import prepare_output
from safe_ros.cli.terminal import overrides, progress, rmse_in_words
from safe_ros.files.file_set import FileSet
from safe_ros.files.results import write_csv
from safe_ros.offline.pictures import studies
from safe_ros.offline.pictures.animation import animation
from safe_ros.settings.scenario import Scenario, load_scenario
from safe_ros.settings.yaml_text import value_of
from safe_ros.simulation.scene import set_scene
from safe_ros.simulation.trials import Trial, run_trials, seeded

_FIGURES = ("max_rmse", "mean_rmse", "unknown_share", "classified_share")


def compare(options: Namespace) -> bool:
    names = _estimators(options) or ["safe", "cirfe"]
    scenarios = [_scenario(options, {"estimator.name": name}) for name in names]
    files = ["comparison.csv", "errors.png", "reconstructions.png"]
    results = _prepare(scenarios, options.out, files + ["animation.gif"] * options.animate)
    trials = dict(zip(names, _run(scenarios, options), strict=True))
    errors = {name: np.array([trial.errors for trial in group]) for name, group in trials.items()}

    out, scenes = options.out, [set_scene(scenario) for scenario in scenarios]
    rows = (
        [name, round_, *means]
        for name, curves in errors.items()
        for round_, means in enumerate(curves.mean(axis=0).tolist())
    )
    worst = {name: group[0].worst_map for name, group in trials.items()}
    film = animation(scenes) if options.animate else None
    with results.replacing() as draft:
        write_csv(draft / "comparison.csv", ("estimator", "round", "max_rmse", "mean_rmse"), rows)
        curves_of_worst = {name: curves[..., 0] for name, curves in errors.items()}
        studies.draw_errors_by_round(draft / "errors.png", curves_of_worst)
        studies.draw_reconstructions(draft / "reconstructions.png", scenes[0].world.values, worst)
        if film:
            (draft / "animation.gif").write_bytes(film)
    for name, curves in errors.items():
        print(f"{name:<10} {rmse_in_words(*curves[:, -1].mean(axis=0))}")
    print(f"Wrote errors.png, reconstructions.png and comparison.csv to {out}")
    return True


def sweep(options: Namespace) -> bool:
    key, values = options.key, options.values
    names = _estimators(options) or [_scenario(options, {}).estimator.name]
    cases = [(name, value) for name in names for value in values]
    scenarios = [
        _scenario(options, {"estimator.name": name} | {key: value_of(key, value)})
        for name, value in cases
    ]
    results = _prepare(scenarios, options.out, ["sweep.csv", "sweep.png"])
    groups = _run(scenarios, options)

    rows = []
    for (_, value), group in zip(cases, groups, strict=True):
        for _, summary, _ in group:
            flagged, liars = set(summary["flagged"]), set(summary["compromised"])
            figures = [summary[name] for name in _FIGURES]
            rows.append(
                [
                    value,
                    summary["estimator"],
                    summary["seed"],
                    *figures,
                    len(liars - flagged),
                    len(flagged - liars),
                ]
            )
    header = (key, "estimator", "seed", *_FIGURES, "liars_missed", "honest_flagged")
    finals = np.array([[trial.errors[-1, 0] for trial in group] for group in groups])
    by_name = dict(
        zip(names, finals.reshape(len(names), len(values), -1).swapaxes(1, 2), strict=True)
    )
    with results.replacing() as draft:
        write_csv(draft / "sweep.csv", header, rows)
        studies.draw_sweep(draft / "sweep.png", key, values, by_name)
    print(f"Wrote sweep.csv and sweep.png to {options.out}")
    return True


def _estimators(options: Namespace) -> list[str]:
    return list(dict.fromkeys(options.estimators or filter(None, [options.estimator])))


def _scenario(options: Namespace, changes: dict[str, Any]) -> Scenario:
    return load_scenario(options.scenario, overrides(options) | changes)


def _prepare(scenarios: Sequence[Scenario], out: Path, names: list[str]) -> FileSet:
    for scenario in scenarios:
        set_scene(scenario)  # so that a mistake in the last is found before the first runs
    return prepare_output(out, names)


def _run(scenarios: Sequence[Scenario], options: Namespace) -> list[list[Trial]]:
    """For each scenario, its trials."""
    jobs = [job for scenario in scenarios for job in seeded(scenario, options.trials)]
    groups: list[list[Trial]] = [[] for _ in scenarios]
    with progress("trials", len(jobs)) as bar:
        for index, trial in enumerate(run_trials(jobs)):
            group = groups[index // options.trials]
            # Only the first trial's map is drawn.
            group.append(trial._replace(worst_map=np.empty(0)) if group else trial)
            bar.update()
    return groups
