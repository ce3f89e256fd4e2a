"""A robot's sensors: one from `input`, or several from `sensors` and `sensor.NAME.*`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from safe_ros.errors import InputError
from safe_ros.settings.keys import Key, build, keys_of, like, setting
from safe_ros.settings.robot import (
    CAMERAS,
    KINDS,
    MAX_SENSORS,
    PatchSettings,
    PoseParameters,
    RoamingSettings,
    RobotSettings,
    SensorParameters,
)
from safe_ros.settings.topics import info_topic_of

_KIND_BY_NAME = {"map": "local_map"} | {kind: kind for kind in KINDS}


@dataclass(frozen=True)
class SensorWiring:
    input: str | None = setting(None, "Its kind; by default its name, or else input", choices=KINDS)
    topic: str | None = setting(None, "Its topic; by default its name")
    info_topic: str | None = setting(None, "A camera's calibration; by default beside its topic")
    mount: tuple[float, float, float, float, float, float] | None = like(
        PoseParameters, "mount", default=None
    )


@dataclass(frozen=True)
class SensorSetup:
    kind: str
    topic: str
    info_topic: str
    mount: tuple[float, ...]
    has_own_mount: bool
    settings: SensorParameters
    robot_radius: float = 0.0  # zero for one that is on no robot


def sensor_keys(names: Sequence[str]) -> dict[str, Key]:
    """The parameters of named sensors. Each that is left unset follows the robot's."""
    shared = keys_of(SensorParameters)
    if len(names) > MAX_SENSORS or len(set(names)) < len(names):
        raise InputError(f"sensors must be at most {MAX_SENSORS} different names")
    keys: dict[str, Key] = {}
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in shared:
            raise InputError(
                f"sensors: '{name}' cannot be a name; use a word such as front, and give its "
                "topic in sensor.front.topic"
            )
        keys |= keys_of(SensorWiring, f"sensor.{name}.")
        keys |= {
            f"sensor.{name}.{word}": key._replace(default=None) for word, key in shared.items()
        }
    return keys


def robot_key(name: str) -> Key | None:
    """Of any parameter that a robot's node may have."""
    keys = keys_of(RobotSettings) | keys_of(RoamingSettings) | keys_of(PatchSettings, "patch.")
    keys["use_sim_time"] = Key(bool, False, {})
    if name.startswith("sensor.") and name.count(".") == 2:
        keys |= sensor_keys([name.split(".")[1]])
    return keys.get(name)


def sensor_setups(values: Mapping[str, Any]) -> list[SensorSetup]:
    """From the robot's checked parameters, by dotted name."""
    robot, pose = build(RobotSettings, values), build(PoseParameters, values, "pose.")
    shared = build(SensorParameters, values, "sensor.")
    setups, radius = [], build(RoamingSettings, values).robot_radius
    for name in values.get("sensors") or [robot.input]:
        prefix = f"sensor.{name}."
        wiring = build(SensorWiring, values, prefix)
        own = {key: values[prefix + key] for key in vars(shared) if prefix + key in values}
        topic, kind = wiring.topic or name, wiring.input or _KIND_BY_NAME.get(name, robot.input)
        setups.append(
            SensorSetup(
                kind,
                topic,
                wiring.info_topic or info_topic_of(topic),
                wiring.mount or pose.mount,
                wiring.mount is not None,
                replace(shared, **own),
                0 if pose.source == "fixed" or kind == "image" else radius,
            )
        )
    guessed = [
        setup.info_topic
        for name, setup in zip(values.get("sensors") or (), setups, strict=False)
        if setup.kind in CAMERAS and f"sensor.{name}.info_topic" not in values
    ]
    if len(set(guessed)) < len(guessed):
        raise InputError("two cameras would share one camera_info; set sensor.NAME.info_topic")
    return setups
