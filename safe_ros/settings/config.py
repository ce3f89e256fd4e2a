"""What a robot is told at its start. The node fills this in from its parameters."""

from __future__ import annotations

from dataclasses import dataclass, field

from safe_ros.settings.robot import (
    InterestParameters,
    RoamingSettings,
    RobotEstimator,
    RobotSettings,
)
from safe_ros.settings.scenario import EstimatorSettings


@dataclass(frozen=True)
class Config:
    """Each field means what the parameter of its name does."""

    estimator: EstimatorSettings = field(default_factory=RobotEstimator)
    interest: InterestParameters = field(default_factory=InterestParameters)
    frame: str = RobotSettings.frame
    resolution: float = RobotSettings.resolution
    deadline: float = RobotSettings.deadline
    rate: float = RoamingSettings.rate
    memory: float = RoamingSettings.memory
    bandwidth: int = RoamingSettings.bandwidth
    robot_radius: float = RoamingSettings.robot_radius
    align: str = "none"
    sensors: tuple[str, ...] = ()  # their names, under which their layers are saved
