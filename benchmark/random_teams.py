"""The counts of docs/occupancy.md. Usage: random_teams.py [SCENES [FIRST_SEED]]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2

sys.path.append(str(Path(__file__).parents[1] / "test"))
from random_scenes import play


def main(scenes: str = "500", first: str = "1000") -> None:
    seeds, outcomes = range(int(first), int(first) + int(scenes)), []
    with ProcessPoolExecutor(initializer=cv2.setNumThreads, initargs=(0,)) as pool:
        for seed, outcome in zip(seeds, pool.map(play, seeds), strict=True):
            outcomes.append(outcome)
            if not outcome.holds:
                print(seed, outcome, flush=True)
    for mixed in (False, True):
        some = [outcome for outcome in outcomes if outcome.mixed_heights == mixed]
        print(
            f"{'mixed heights' if mixed else 'one height'}: {len(some)} scenes, "
            f"{sum(o.honest_flagged > 0 for o in some)} with an honest robot flagged, "
            f"{sum(o.recall < 0.95 for o in some)} with under 95% of walls kept "
            f"(at worst {min(o.recall for o in some):.3f}), "
            f"{sum(o.named for o in some)} of {sum(o.visible for o in some)} liars named, "
            f"{sum(o.false_walls > 0.03 for o in some)} with their false walls left"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
