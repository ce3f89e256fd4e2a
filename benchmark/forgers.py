"""The camera figures of docs/threats.md. Usage: forgers.py [IMAGE]

Runs are of the paper's scenario, on the generated texture and on IMAGE.
"""

import sys

from camera_runs import in_turn, table

# Corners, edges, the robots beside them, and the middle of the 25 x 25 lattice.
PLACES = (26, 598, 0, 1, 12, 37, 52, 576, 624, 312)
THIRTY = {"attack.kind": "forge_all", "attack.count": 30}
ONE = {"attack.kind": "forge_estimate", "attack.robots": [26]}
VARIATIONS = {
    **{f"{count} forgers": THIRTY | {"attack.count": count} for count in (60, 90, 125)},
    "30, a third of the shift": THIRTY | {"attack.value": 0.3},
    "30, from round 60": THIRTY | {"attack.start_round": 60},
    "30, with 30% link failures": THIRTY | {"network.link_failure": 0.3},
    "a block of 9": THIRTY | {"attack.count": 9, "attack.placement": "block"},
    "1, just over the threshold": ONE | {"attack.value": 1.3},
    "1, a plain lie": ONE | {"attack.value": 50},
}


def report(case: str, runs: list[dict]) -> None:
    found = table(runs)
    worst = found.worst_honest
    print(
        f"{case} | {len(runs)} | {worst.min():.2f} to {worst.max():.2f} | "
        f"{found.within_one.min():.1%} | {found.wronged.max():.0f} ({found.ever_wronged.max():.0f})"
        f" | {found.unknown.max():.2%} | {found.missed.max():.0f}",
        flush=True,
    )


def main(image: str | None = None) -> None:
    fields = [None, image] if image else [None]
    print("case | runs | worst honest RMSE | within 1 | honest flagged (ever) | unknown | missed")
    report("30 forge_all", [run for field in fields for run in in_turn(THIRTY, [field])])
    for kind, name in (
        ("forge_estimate", "safe_plus"),
        ("forge_all", "safe_plus"),
        ("forge_vote", "safe_plus"),
        ("forge_estimate", "safe"),
    ):
        runs = in_turn({"attack.kind": kind, "estimator.name": name}, fields)
        placed = [run | {"attack.robots": [n]} for run, n in zip(runs, PLACES, strict=True)]
        report(f"1 {kind}, {name}", placed)
    for case, settings in VARIATIONS.items():
        report(case, in_turn(settings, fields, seeds=2))


if __name__ == "__main__":
    main(*sys.argv[1:])
