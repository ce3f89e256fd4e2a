"""The figures of docs/safe_plus.md. Usage: safe_plus.py [IMAGE [NAV2_MAP]]

Runs are of the paper's scenario, on the generated texture and on IMAGE in turn.
"""

import sys

import numpy as np
from camera_runs import in_turn, table

from safe_ros import Target


def three_times_noisier(target: Target) -> np.ndarray:
    return target.truth + 3 * (target.reading - target.truth)


def bias_under_noise(target: Target) -> np.ndarray:
    return target.reading + 1 + 60 * target.random.standard_normal(target.truth.shape)


def bias(share: float, value: float) -> dict:
    return {"attack.kind": "bias", "attack.share": share, "attack.value": value}


ATTACKED = {  # the settings, and an attack of our own
    "70 report 255": ({}, None),
    "4 x 4 block": ({"attack.count": 16, "attack.placement": "block"}, None),
    "start at round 60": ({"attack.start_round": 60}, None),
    "30% link failures": ({"network.link_failure": 0.3}, None),
    **{kind: ({"attack.kind": kind}, None) for kind in ("bias", "invert", "flicker", "shift")},
    "30% of streams": ({"attack.stream_fraction": 0.3}, None),
    "45% from round 60": ({"attack.share": 0.45, "attack.start_round": 60}, None),
    "50% from round 60": ({"attack.share": 0.5, "attack.start_round": 60}, None),
    "the same, with safe": (
        {"attack.share": 0.5, "attack.start_round": 60, "estimator.name": "safe"},
        None,
    ),
    "a block of 40%": ({"attack.share": 0.4, "attack.placement": "block"}, None),
    "bias of 0.5 from 30%": (bias(0.3, 0.5), None),
    "bias under noise": ({}, bias_under_noise),
}
MORE = range(200, 250)  # seeds
LONG = {"rounds": 1000, "attack.kind": "none"}
HONEST = {
    "a tenth noisier": (LONG | {"attack.share": 0.1}, three_times_noisier),
    **{f"noise {std}": (LONG | {"sensor.noise_std": std}, None) for std in (0, 7, 50)},
}


def nearly_half(fields: list) -> None:
    """Whether 45% of liars lose depends on where they stand, so this takes more seeds."""
    runs = [{"attack.share": 0.45, "seed": s, "world.file": fields[s % len(fields)]} for s in MORE]
    found = table(runs)
    right, whole = found.late <= 1, found.unknown <= 0.05
    print(f"45%: {right.sum()} of {len(runs)} within 1, {(right & whole).sum()} also 95% known")


def main(image: str | None = None, nav2_map: str | None = None) -> None:
    fields = [None, image] if image else [None]
    print("case | worst at 50 | worst at 200 | unknown | exact flags | honest flagged | missed")
    for case, (settings, attack) in ATTACKED.items():
        found = table(in_turn(settings, fields), attack)
        print(
            f"{case} | {found.early.max():.2f} | {found.late.max():.2f} | "
            f"{found.unknown.max():.2%} | {np.sum(found.wronged + found.missed == 0)} | "
            f"{found.wronged.max():.0f} | {found.missed.max():.0f}",
            flush=True,
        )
    for kind in ("erase", "phantom"):
        runs = in_turn({"attack.kind": kind, "rounds": 50}, [None, nav2_map])
        found = table(runs, name="warehouse")
        print(f"{kind}: {found.classified.min():.3%} right; honest flagged {found.wronged}")
    for case, (settings, attack) in HONEST.items():
        found = table(in_turn(settings, fields), attack)
        print(f"{case}: {found.ever_flagged.sum():.0f} ever flagged", flush=True)
    nearly_half(fields)


if __name__ == "__main__":
    main(*sys.argv[1:])
