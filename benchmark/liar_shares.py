"""`safe_plus` beside `safe` as the share of liars grows. Usage: liar_shares.py IMAGE PLOT.png

Runs are of the paper's scenario, with ten seeds on the generated texture and ten on IMAGE.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from camera_runs import SEEDS

from safe_ros import load_scenario
from safe_ros.offline.pictures import panels
from safe_ros.simulation.trials import Trial, run_trials

SHARES = (0, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5)
ATTACKS = ("constant", "bias", "worst_case")
ESTIMATORS = ("safe", "safe_plus")


def trials_of(attack: str, share: float, estimator: str, image: str) -> list[Trial]:
    settings = {"attack.kind": attack, "attack.share": share, "estimator.name": estimator}
    runs = itertools.product((None, image), SEEDS)
    return list(
        run_trials(
            [load_scenario("paper", settings | {"world.file": f, "seed": s}) for f, s in runs]
        )
    )


def describe(trials: list[Trial]) -> str:
    early, late = np.array([trial.errors[[50, -1], 0] for trial in trials]).T
    unknown = np.array([trial.summary["unknown_share"] for trial in trials])
    wronged = [len({*t.summary["flagged"]} - {*t.summary["compromised"]}) for t in trials]
    means = " and ".join(f"{field.mean():.2f}" for field in late.reshape(2, -1))
    return (
        f"{means} | {np.median(late):.2f} | {late.max():.2f} | {early.max():.2f} | "
        f"{np.sum((late <= 1) & (unknown <= 0.05))} | {unknown.max():.2%} | {max(wronged)}"
    )


def draw(path: Path, worst: dict[tuple[str, float, str], list[float]]) -> None:
    figure, all_axes = panels.new_figure(1, len(ATTACKS), 0.8)
    for axes, attack in zip(all_axes, ATTACKS, strict=True):
        for estimator in ESTIMATORS:
            errors = np.array([worst[attack, share, estimator] for share in SHARES])
            (line,) = axes.plot(SHARES, errors.mean(axis=1), "o-", label=estimator)
            axes.fill_between(
                SHARES, errors.min(axis=1), errors.max(axis=1), color=line.get_color(), alpha=0.15
            )
        axes.set_title(attack)
        panels.error_axes(axes, "share of liars", "RMSE of the worst robot")
    panels.save(figure, path)


def main(image: str, plot: str) -> None:
    print(
        "case | mean on each field | median | worst | at 50 | within 1 | unknown | honest flagged"
    )
    worst = {}
    for share, attack, estimator in itertools.product(SHARES[::-1], ATTACKS, ESTIMATORS):
        if not share and attack != ATTACKS[0]:
            worst[attack, share, estimator] = worst[ATTACKS[0], share, estimator]
            continue
        trials = trials_of(attack, share, estimator, image)
        worst[attack, share, estimator] = [trial.errors[-1, 0] for trial in trials]
        print(f"{share:.0%} {attack}, {estimator} | {describe(trials)}", flush=True)
    draw(Path(plot), worst)


if __name__ == "__main__":
    main(*sys.argv[1:])
