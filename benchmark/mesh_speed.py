"""625 nodes against bare rclpy moving the same messages. Usage: mesh_speed.py [REPEATS]"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from measuring import safe_ros

PROCESSES, ROUNDS = 2, 80


def bare() -> dict:
    command = [
        sys.executable,
        Path(__file__).with_name("bare_mesh.py"),
        str(PROCESSES),
        str(ROUNDS),
    ]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def mesh(estimator: str) -> dict:
    return safe_ros(
        "mesh", "paper", "--estimator", estimator, "--processes", PROCESSES, "--rounds", ROUNDS
    )


def main(repeats: int) -> None:
    turns = [
        {"bare": bare(), "safe": mesh("safe"), "safe_plus": mesh("safe_plus")}
        for _ in range(repeats)
    ]
    for name in turns[0]:
        for key in ("startup_s", "round_s", "mb"):
            if key in turns[0][name]:
                values = [turn[name][key] for turn in turns]
                print(
                    f"{name:10} {key:10} median {np.median(values):8.3f} of {np.round(values, 3)}"
                )
        ratios = [turn[name]["round_s"] / turn["bare"]["round_s"] for turn in turns]
        print(f"{name:10} to bare    median {np.median(ratios):8.3f} of {np.round(ratios, 2)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
