"""Runs small meshes, and fails unless each gives what `simulate` does."""

import numpy as np

import safe_ros

TEAM = {"team.rows": 4, "team.cols": 5, "world.size": [30, 40], "attack.robots": [7]}
TEAM |= {"rounds": 80, "seed": 5}
LOSSY = {"attack.stream_fraction": 0.5, "network.link_failure": 0.3}
FORGERS = {"estimator.name": "safe_plus", "attack.robots": [6, 7], "rounds": 45}
TIE = {"estimator.name": "safe_plus", "attack.robots": list(range(10)), "rounds": 40}
CASES = [  # processes, changes, and an attack of the user's own
    (1, {}, None),
    (1, {"estimator.name": "cirfe", "rounds": 30}, None),
    (2, LOSSY | {"attack.kind": "worst_case"}, None),
    (1, {"estimator.name": "safe_plus", "attack.kind": "flicker", "attack.start_round": 20}, None),
    (2, FORGERS | {"attack.kind": "forge_all", "network.link_failure": 0.1}, None),
    (2, TIE, None),
    (1, {"attack.kind": "forge_estimate", "rounds": 10}, None),
    (2, {"rounds": 30}, lambda target: target.truth + target.round),
]

for processes, changes, attack in CASES:
    print(processes, changes, flush=True)
    scenario = safe_ros.load_scenario("paper", TEAM | changes)
    found, expected = (
        safe_ros.mesh(scenario, attack, processes),
        safe_ros.simulate(scenario, attack),
    )
    for robot in range(20):
        np.testing.assert_allclose(found.estimate(robot), expected.estimate(robot), atol=0.01)
    np.testing.assert_allclose(found.errors, expected.errors, atol=0.01)
    assert (found.flagged, found.ever_flagged) == (expected.flagged, expected.ever_flagged)
