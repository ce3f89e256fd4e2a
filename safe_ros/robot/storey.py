"""A planar lidar maps at any z, so one on another storey would draw its walls across this one."""

from __future__ import annotations

from collections.abc import Sequence

from safe_ros.layers.clock import NEVER, Tick
from safe_ros.sensors.band import STOREY
from safe_ros.sensors.observation import Observation
from safe_ros.trust.report import Believed


class Storey:
    """Outside the height band, a robot maps only while nobody has mapped a different level."""

    def __init__(self) -> None:
        self.left_out = 0  # measurements
        self.why = ""  # the last of those was left out, in words for the user
        self._last_left_out = NEVER
        self._inside: float | None = None  # the first height that it mapped within the band
        self._outside: float | None = None  # and the last outside it, before that
        self._levels: list[float] = []

    def consult(self, believed: Sequence[Believed]) -> bool:
        """Take note of the team's levels. True if what this robot has mapped is on another one."""
        layers = (source.layer for source, *_ in believed if not source.own or not self._outside)
        self._levels = [
            heights.low for layer in layers if layer.keys and (heights := layer.profile.heights)
        ]
        if wrong := self._outside is not None and self._is_apart(self._outside):
            self._outside = None
        return wrong

    def is_away(self, tick: Tick) -> bool:
        return tick.time - self._last_left_out <= tick.recent

    def admits(self, observation: Observation, tick: Tick) -> bool:
        if observation.heights is None:
            return True
        z = observation.heights.low
        if not observation.outside_band:
            self._inside = z if self._inside is None else self._inside
        elif self._is_apart(z):
            self.left_out, self._last_left_out = self.left_out + 1, tick.time
            self.why = (
                f"its scans at z = {z:.1f} m are left out, as it is on another storey, outside "
                "sensor.height_band; give each floor a team and a band of its own, or correct the z"
            )
            return False
        elif self._inside is None:
            self._outside = z
        return True

    def _is_apart(self, z: float) -> bool:
        levels = self._levels if self._inside is None else [self._inside, *self._levels]
        return any(abs(z - level) > STOREY for level in levels)
