"""Thermometers along a pipe, where no sensor reads a temperature directly.

Each of 30 sensors measures the averages and the differences of neighbouring points near it,
talks only to the sensors on either side, and estimates only its own stretch. One of them lies.
"""

import numpy as np

import safe_ros

POINTS, LIAR, ROUNDS = 30, 12, 3000
random = np.random.default_rng(0)
truth = 60 + 25 * np.sin(np.arange(POINTS) / 4)


def measurement_matrix(sensor: int) -> np.ndarray:
    point = np.eye(POINTS)
    pairs = [(point[(sensor + k) % POINTS], point[(sensor + k + 1) % POINTS]) for k in range(-3, 3)]
    return np.array([row for here, beyond in pairs for row in ((here + beyond) / 2, beyond - here)])


matrices = [measurement_matrix(sensor) for sensor in range(POINTS)]
agents = [safe_ros.Agent(H) for H in matrices]
links = [(sensor, (sensor + 1) % POINTS) for sensor in range(POINTS)]  # the pipe is a loop

found = safe_ros.check(agents, links, compromised=[LIAR])
print(f"lambda_min {found.lambda_min:.1f}, delta {found.delta:.1f}, holds: {found.theorem_holds}")

for estimator in ("safe", "cirfe"):
    team = safe_ros.Team(agents, links, estimator, safe_ros.Weights(a=0.3, gamma=10))
    for _ in range(ROUNDS):
        readings = [H @ truth + random.normal(0, 2, len(H)) for H in matrices]
        readings[LIAR] += 100
        team.step(readings)
    errors = [x - truth[agent.interest] for x, agent in zip(team.estimates(), agents, strict=True)]
    print(f"{estimator}: largest error {np.abs(np.concatenate(errors)).max():.1f} degrees")
