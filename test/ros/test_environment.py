import os

import pytest

from safe_ros.ros.environment import configure_dds, discovery_environment


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    return os.environ


@pytest.mark.parametrize(
    ("name", "value", "warned"),
    [
        ("RMW_IMPLEMENTATION", "rmw_zenoh_cpp", True),
        ("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp", False),
        ("ROS_DISCOVERY_SERVER", "192.0.2.1:11811", True),
        ("FASTRTPS_DEFAULT_PROFILES_FILE", "mine.xml", True),
        ("ROS_STATIC_PEERS", "192.0.2.1", False),
    ],
)
def test_what_can_reach_other_machines_is_undone_or_named(environment, caplog, name, value, warned):
    environment[name] = value
    configure_dds("localhost")
    assert (name in caplog.text) == warned and not environment["ROS_STATIC_PEERS"]


def test_humble_gets_its_own_variable_and_a_subnet_keeps_its_peers(environment):
    environment["ROS_DISTRO"] = "humble"
    assert discovery_environment("localhost")["ROS_LOCALHOST_ONLY"] == "1"
    assert "ROS_STATIC_PEERS" not in discovery_environment("subnet")


def test_more_processes_than_localhost_discovery_finds_are_refused(cli):
    status, _, error = cli("mesh", "paper", "--processes=33")
    assert status == 2 and "only 32" in error
