"""A recording's sweeps, turned into observations as each robot's node would turn them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from safe_ros.errors import InputError, TooLarge
from safe_ros.fleet.intake.observation import NOTHING, Observation
from safe_ros.fleet.intake.sensor import Sensor
from safe_ros.grid.field_map import Grid
from safe_ros.offline.recording import Sweep
from safe_ros.settings.robot import MAX_SENSORS, SensorParameters


@dataclass
class _Slot:
    sensor: Sensor
    number: int
    measurements: int = 0
    refusals: Counter[str] = field(default_factory=Counter)
    warnings: Counter[str] = field(default_factory=Counter)


class RecordedSensors:
    def __init__(self, settings: SensorParameters, grid: Grid, robot_radius: float) -> None:
        self._settings, self._grid, self._radius = settings, grid, robot_radius
        self._slots: dict[tuple[int, str], _Slot] = {}

    def observe(self, sweep: Sweep) -> tuple[Observation, int]:
        """What it shows, and its sensor's number on its robot. A bad one shows nothing."""
        key, source = (sweep.robot, sweep.sensor.name), sweep.sensor
        if key not in self._slots:
            sensor = Sensor(source.kind, self._settings, self._grid, self._radius, source.topic)
            earlier = sum(robot == sweep.robot for robot, _ in self._slots)
            self._slots[key] = _Slot(sensor, min(earlier, MAX_SENSORS - 1))
        slot = self._slots[key]
        slot.measurements += 1
        try:
            if slot.sensor.needs_calibration:
                slot.sensor.calibrate(source.camera_info)
            observation = slot.sensor.observe(sweep.data, sweep.placement)
        except InputError as error:
            if source.kind == "local_map" and isinstance(error, TooLarge):
                raise
            slot.refusals[str(error)] += 1
            return NOTHING, slot.number
        slot.warnings[slot.sensor.warning()] += 1
        return observation, slot.number

    def complaints(self) -> list[str]:
        """Measurements that were refused, and filters that took most of a sensor's data."""
        found = []
        for (robot, name), slot in sorted(self._slots.items()):
            about = f"robot {robot}, {name}"
            for cause, _ in slot.refusals.most_common(1):
                share = f"{slot.refusals.total()} of {slot.measurements}"
                found.append(f"{about}: {share} measurements were unusable: {cause}")
            found += [f"{about}: {text}" for text, _ in slot.warnings.most_common(1) if text]
        return found
