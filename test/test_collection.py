"""The suite must also run where ROS is sourced, as under `colcon test`."""

import os
import subprocess
import sys
from pathlib import Path


def test_the_pytest_plugins_of_a_ros_installation_are_not_loaded(tmp_path):
    (info := tmp_path / "ros_plugins-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: ros-plugins\nVersion: 1\n")
    names = "launch_testing", "launch_ros", "launch_pytest"
    entries = "".join(f"{name} = ros_plugin\n" for name in names)
    (info / "entry_points.txt").write_text(f"[pytest11]\n{entries}")
    (tmp_path / "ros_plugin.py").write_text("raise SystemExit('it was loaded')")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--collect-only", "-p", "no:cacheprovider", __file__],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
