"""A robot's own layers under `safe_plus`: one for each of its sensors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from safe_ros.grid.tiles import TILE, Key
from safe_ros.grid.window import Window
from safe_ros.layers.batches import Observations
from safe_ros.layers.clock import Tick
from safe_ros.layers.interest import Interest
from safe_ros.layers.layer import Kind, values_of
from safe_ros.layers.local import LocalLayer
from safe_ros.layers.source import LayerId, Route, Source, identity


class LocalLayers:
    """`radius` is the clearing radius in cells, and `memory` is in seconds, or zero for ever."""

    def __init__(self, name: str, interest: Interest, radius: int, memory: float) -> None:
        self.layers: dict[int, LocalLayer] = {}  # by sensor
        self._name, self._interest, self._radius, self._memory = name, interest, radius, memory

    def layer(self, sensor: int) -> LocalLayer:
        if sensor not in self.layers:
            self.layers[sensor] = LocalLayer(Kind.READINGS, self._radius, self._memory)
        return self.layers[sensor]

    def add(self, observations: Observations, tick: Tick) -> None:
        for sensor, seen in observations.items():
            self.layer(sensor).add(seen, self._interest.window, tick.time, tick.round)

    def sources(self, tick: Tick) -> list[Source]:
        """Bring the layers up to date for this round."""
        for layer in self.layers.values():
            layer.refresh(tick.time)
        origin = identity(self._name)
        return [
            Source(layer, LayerId(origin, tick.epoch, sensor), self._name, Route.OWN)
            for sensor, layer in sorted(self.layers.items())
        ]

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        """Of all the sensors together."""
        labels = np.zeros((len(keys), TILE, TILE), np.uint8)
        for layer in self.layers.values():
            labels |= layer.labels(keys)
        return labels

    def own_values(self, window: Window) -> np.ndarray:
        labels = np.zeros(window.shape, np.uint8)
        for layer in self.layers.values():
            labels |= layer.image(window)
        return values_of(labels)
