"""One round of `simulate` against a plain CSR baseline, and how time and memory scale."""

import time
from collections.abc import Callable

import numpy as np
from measuring import safe_ros
from scipy import sparse

from safe_ros import load_scenario
from safe_ros.field.cameras.wiring import packings
from safe_ros.field.graph import directed
from safe_ros.field.weights import gains_at
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import Scene, set_scene


def plain_baseline(scene: Scene) -> Callable[[], None]:
    """One float64 CSR censored Laplacian, plus numpy. Unlike ours, it scores no errors."""
    cells, views = packings(scene.layout.footprints)
    numbers = np.arange(cells.total, dtype=np.int32)

    def entries(robot, window):
        return cells.image(numbers, robot)[window.within(cells.windows[robot])].ravel()

    pairs = [
        (a, b, cells.windows[a] & cells.windows[b])
        for a, b, _ in zip(*directed(scene.layout.links), strict=True)
    ]
    mine = np.concatenate([entries(a, shared) for a, _, shared in pairs])
    theirs = np.concatenate([entries(b, shared) for _, b, shared in pairs])
    adjacency = sparse.csr_matrix((np.ones(len(mine)), (mine, theirs)), (cells.total,) * 2)
    laplacian = (sparse.diags(adjacency @ np.ones(cells.total)) - adjacency).tocsr()
    sensed = np.concatenate(
        [entries(robot, view) for robot, view in enumerate(views.windows)]
    ).astype(np.intp)
    lying = views.spread(np.isin(np.arange(scene.robots), scene.compromised))
    truth, random = views.cut_from(scene.world.values).astype(float), np.random.default_rng(0)
    x, mean, t = np.zeros(cells.total), np.zeros(views.total), 0

    def step() -> None:
        nonlocal x, mean, t
        alpha, beta, gamma = gains_at(scene.weights, t)
        y = truth + scene.scenario.sensor.noise_std * random.standard_normal(len(truth))
        y[lying] = 255
        mean += (y - mean) / (t + 1)
        innovation = np.clip(mean - x[sensed], -gamma, gamma)
        x = x - beta * (laplacian @ x)
        x[sensed] += alpha * innovation
        t += 1

    return step


def main() -> None:
    scenes = {
        name: set_scene(load_scenario("paper", {"estimator.name": name}))
        for name in ("safe", "safe_plus")
    }
    steps = {"baseline": plain_baseline(scenes["safe"])} | {
        name: Run(scene).step for name, scene in scenes.items()
    }
    times: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(11):  # in turns, so that a busy moment of the machine falls on all alike
        for name, step in steps.items():
            began = time.perf_counter()
            for _ in range(20):
                step()
            times[name].append((time.perf_counter() - began) / 20 * 1000)
    baseline, safe, plus = (np.median(times[name][1:]) for name in steps)
    print(f"baseline {baseline:.1f} ms a round")
    print(f"safe {safe:.1f} ms, {baseline / safe:.1f} times faster")
    print(f"safe_plus {plus:.1f} ms, {plus / safe:.1f} times safe's")

    small = safe_ros("simulate", "paper")
    team = "--set=team.rows=79", "--set=team.cols=79", "--set=world.size=[727, 727]"
    large = safe_ros("simulate", "paper", *team)
    for run in (small, large):
        print(f"{run['robots']} robots: {run['round_s'] * 1000:.1f} ms a round, {run['mb']:.0f} MB")
    print("growth:", *(f"{key} {large[key] / small[key]:.1f}" for key in ("round_s", "mb")))


if __name__ == "__main__":
    main()
