"""The camera figures of docs/threats.md. Usage: forgers.py [IMAGE]

Runs are of the paper's scenario, on the generated texture and on IMAGE.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
from camera_runs import Figures, in_turn, scene_of, table, table_of
from scipy import ndimage

from safe_ros.settings.scenario import FORGING_ATTACKS
from safe_ros.simulation.scene import Scene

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


def with_a_forger(settings: dict, kind: str, among_liars: bool) -> Scene:
    """Cameras that report 255, and one forger in their largest group or in the honest robots'."""
    scene = scene_of(settings | {"attack.kind": kind})
    side = np.isin(np.arange(scene.robots), scene.compromised) == among_liars
    groups = ndimage.label(side.reshape(25, 25), np.ones((3, 3)))[0].ravel()
    largest = np.flatnonzero(groups == np.bincount(groups[side]).argmax())
    return replace(scene, attack=lambda _: 255, forgers=[int(largest[len(largest) // 2])])


def report(case: str, found: Figures) -> None:
    worst = found.worst_honest
    print(
        f"{case} | {len(worst)} | {worst.min():.2f} to {worst.max():.2f} | "
        f"{found.within_one.min():.1%} | {found.wronged.max():.0f} ({found.ever_wronged.max():.0f})"
        f" | {found.unknown.max():.2%} | {found.missed.max():.0f}",
        flush=True,
    )


def main(image: str | None = None) -> None:
    fields = [None, image] if image else [None]
    print("case | runs | worst honest RMSE | within 1 | honest flagged (ever) | unknown | missed")
    report("30 forge_all", table([run for field in fields for run in in_turn(THIRTY, [field])]))
    for kind, name in (
        ("forge_estimate", "safe_plus"),
        ("forge_all", "safe_plus"),
        ("forge_vote", "safe_plus"),
        ("forge_estimate", "safe"),
    ):
        runs = in_turn({"attack.kind": kind, "estimator.name": name}, fields)
        placed = [run | {"attack.robots": [n]} for run, n in zip(runs, PLACES, strict=True)]
        report(f"1 {kind}, {name}", table(placed))
    for case, settings in VARIATIONS.items():
        report(case, table(in_turn(settings, fields)))
    for share in (0.4, 0.45):
        runs = in_turn({"attack.share": share}, fields)
        kinds = zip(runs, itertools.cycle(FORGING_ATTACKS))
        scenes = [with_a_forger(run, kind, among_liars=False) for run, kind in kinds]
        report(f"{share:.0%} lie, and an honest camera's robot forges", table_of(scenes))
        scenes = [with_a_forger(run, "forge_vote", among_liars=True) for run in runs]
        report(f"{share:.0%} lie, and one of them forges its vote", table_of(scenes))


if __name__ == "__main__":
    main(*sys.argv[1:])
