"""The environment that rclpy and DDS run in. Importing this needs no ROS."""

from __future__ import annotations

import contextlib
import importlib.metadata
import importlib.util
import logging
import os
from pathlib import Path

from safe_ros.errors import InputError
from safe_ros.resources import config_file

_NEEDED = ("rclpy", "nav_msgs", "sensor_msgs", "diagnostic_msgs", "visualization_msgs", "std_srvs")
_PROFILES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}
_ROUTES = ("ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "FASTDDS_ENVIRONMENT_FILE", "CYCLONEDDS_URI")

log = logging.getLogger(__name__)


def require_ros() -> None:
    for name in _NEEDED:
        if importlib.util.find_spec(name) is None:
            raise InputError(
                f"this needs ROS 2 ({name} is missing): source your ROS installation, "
                'or run pip install ".[ros]" in the safe_ros folder'
            )


def discovery_environment(discovery: str) -> dict[str, str]:
    """The variables that set how far a process looks for other nodes: localhost or subnet."""
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": discovery.upper()}
    if os.environ.get("ROS_DISTRO") == "humble":
        variables["ROS_LOCALHOST_ONLY"] = str(int(discovery == "localhost"))
    if discovery == "localhost":
        variables["ROS_STATIC_PEERS"] = ""  # these are called whatever the range
    return variables


def ways_off_the_machine() -> list[str]:
    """The user's settings that can reach further than localhost, and that are not ours to undo."""
    found = [name for name in (*_PROFILES.values(), *_ROUTES) if os.environ.get(name)]
    middleware = os.environ.get("RMW_IMPLEMENTATION", "")
    if middleware and not middleware.startswith("rmw_fastrtps"):
        found.append(f"RMW_IMPLEMENTATION={middleware}")
    return found


def configure_dds(discovery: str) -> None:
    """Sourcing ROS sets the range to SUBNET, so the environment says nothing of the user's wish."""
    os.environ.update(discovery_environment(discovery))
    if discovery == "localhost" and (ways := ways_off_the_machine()):
        log.warning("warning: with %s set, the nodes may reach other machines", " and ".join(ways))
    if discovery == "subnet" and not any(name in os.environ for name in _PROFILES.values()):
        # Kilted, with rclpy 9, moved to Fast DDS 3, which spells its settings differently.
        major = 3 if int(importlib.metadata.version("rclpy").split(".")[0]) >= 8 else 2
        os.environ[_PROFILES[major]] = str(config_file(f"fastdds{major}_network.xml"))


def remove_own_shared_memory() -> None:
    """For a process that exits without closing its DDS participant. Fast DDS locks what it owns."""
    for descriptor in Path("/proc/self/fd").glob("*"):
        with contextlib.suppress(OSError):
            lock = descriptor.readlink()
            if lock.match("/dev/shm/fast*_el"):
                name = lock.name.removesuffix("_el")
                for leftover in (name, f"sem.{name}_mutex", lock.name):
                    lock.with_name(leftover).unlink(missing_ok=True)
