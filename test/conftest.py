import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from safe_ros.cli.main import main

# Ubuntu 22.04's pytest has no `pythonpath` setting.
sys.path[:0] = [str(Path(__file__).parent / folder) for folder in ("", "ros")]

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 80)
os.environ.pop("ROS_STATIC_PEERS", None)

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# In CI a missing rclpy is a failure, not a reason to skip.
HAS_ROS = importlib.util.find_spec("rclpy") is not None
collect_ignore = [] if HAS_ROS or os.environ.get("REQUIRE_ROS") else ["ros"]


def pytest_report_header():
    return "ROS tests: on" if not collect_ignore else "ROS tests: OFF, as rclpy is not installed"


@pytest.fixture(autouse=True)
def ros_home(tmp_path_factory, monkeypatch):
    """So that no node resumes what another test, or the user, has mapped."""
    monkeypatch.setenv("ROS_HOME", str(home := tmp_path_factory.mktemp("ros_home")))
    return home


@pytest.fixture(scope="session")
def shared():
    """Real maps, logs and reference results, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs safe-ros in this process and in a scratch folder. Returns (status, out, err)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that do not look at report.png, which is slow to draw."""
    monkeypatch.setattr("safe_ros.offline.pictures.reports.draw_replay", lambda *_: None)
