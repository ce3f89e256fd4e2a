"""The figures of docs/safe_plus.md. Usage: safe_plus.py [IMAGE [NAV2_MAP]]

Each row is ten seeds of the paper's scenario on the generated texture, and ten on IMAGE.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from safe_ros import Target, load_scenario
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import set_scene

SEEDS = range(100, 110)
BLOCK = {"attack.count": 16, "attack.placement": "block"}


def three_times_noisier(target: Target) -> np.ndarray:
    return target.truth + 3 * (target.reading - target.truth)


def bias_under_noise(target: Target) -> np.ndarray:
    return target.reading + 1 + 60 * target.random.standard_normal(target.truth.shape)


ATTACKED = {
    "70 report 255": ({}, None),
    **{kind: ({"attack.kind": kind}, None) for kind in ("bias", "invert", "flicker", "shift")},
    "30% of streams": ({"attack.stream_fraction": 0.3}, None),
    "start at round 60": ({"attack.start_round": 60}, None),
    "30% link failures": ({"network.link_failure": 0.3}, None),
    "188 report 255": ({"attack.count": 188}, None),
    "4 x 4 block": (BLOCK, None),
    "bias under noise": ({}, bias_under_noise),
    "bias under noise, safe": ({"estimator.name": "safe"}, bias_under_noise),
}
LONG = {"rounds": 1000, "attack.kind": "none"}
HONEST = {
    **{f"noise {std}": (LONG | {"sensor.noise_std": std}, None) for std in (0, 7, 50)},
    "a tenth noisier": (LONG | {"attack.share": 0.1}, three_times_noisier),
}


def trial(job: tuple) -> list[float]:
    name, settings, attack = job
    run = Run(set_scene(load_scenario(name, {"estimator.name": "safe_plus"} | settings), attack))
    ever_flagged = set()
    while run.round < run.scene.scenario.rounds:
        run.step()
        ever_flagged.update(run.flagged())
    result = run.result()
    facts = result.summary()
    flagged, liars = set(facts["flagged"]), set(facts["compromised"])
    errors = result.errors[[50, -1], 0]
    shares = facts["unknown_share"], facts["classified_share"]
    return [*errors, *shares, flagged == liars, len(flagged - liars), len(ever_flagged)]


def main(image: str | None = None, nav2_map: str | None = None) -> None:
    fields = [None, image] if image else [None]
    with ProcessPoolExecutor() as pool:

        def table(name: str, worlds: list, settings: dict, attack=None) -> np.ndarray:
            jobs = [
                (name, settings | {"world.file": w, "seed": s}, attack)
                for w in worlds
                for s in SEEDS
            ]
            return np.array(list(pool.map(trial, jobs))).T

        print("case | worst at 50 | median at 200 | worst at 200 | unknown | exact flags")
        for case, (settings, attack) in ATTACKED.items():
            early, late, unknown, _, exact, _, _ = table("paper", fields, settings, attack)
            print(
                f"{case} | {early.max():.2f} | {np.median(late):.2f} | {late.max():.2f} | "
                f"{unknown.max():.2%} | {exact.sum():.0f} of {len(exact)}",
                flush=True,
            )
        for world in [None, nav2_map] if nav2_map else [None]:
            for kind in ("erase", "phantom"):
                settings = {"attack.kind": kind, "rounds": 50}
                _, _, _, right, _, wronged, _ = table("warehouse", [world], settings)
                print(f"{world}, {kind}: {right.min():.3%} right; honest flagged {wronged}")
        for case, (settings, attack) in HONEST.items():
            print(
                f"{case}: {table('paper', fields, settings, attack)[-1].sum():.0f} ever flagged",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
