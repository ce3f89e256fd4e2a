"""A robot's own layers under `safe_plus`: one for each of its sensors."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import cv2
import numpy as np

from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.batches import Observations
from safe_ros.fleet.layers.clock import NEVER, Clock, Tick
from safe_ros.fleet.layers.interest import Interest
from safe_ros.fleet.layers.layer import NEAR, SEEN, WALL, Kind, Layer, values_of, where
from safe_ros.fleet.layers.local import LocalLayer
from safe_ros.fleet.layers.source import LayerId, Route, Source, identity
from safe_ros.grid.tiles import TILE, Key, Tiles, around, blocks, cut
from safe_ros.grid.window import Window
from safe_ros.settings.config import Config
from safe_ros.settings.robot import MAX_SENSORS

MIN_MOVED = 5.0  # metres of cells that a new edition of a map takes back; less may be a passer-by
HANDOVER = 2  # seconds for which provisional layers outlast their acceptance, while that is sent


class LocalLayers:
    """`radius` is the clearing radius, in cells."""

    def __init__(
        self, name: str, config: Config, clock: Clock, interest: Interest, radius: int
    ) -> None:
        self.layers: dict[int, LocalLayer] = {}  # by a number that stays with the sensor's name
        self.provisional: dict[int, LocalLayer] = {}  # by the same numbers
        self._accepted: tuple[dict[int, LocalLayer], int] = {}, NEVER  # the last such, and when
        self._name, self._config, self._interest, self._radius = name, config, interest, radius
        self._clock = clock
        self.numbers = {sensor: number for number, sensor in enumerate(config.sensors)}

    def of(self, sensor: int) -> LocalLayer:
        """The layer of the sensor at that place in the robot's list."""
        return self._layer(self._number(sensor))

    def add(self, observations: Observations, tick: Tick, mark: int | None = None) -> None:
        """Given a `mark`, readings can be rolled back to it."""
        for sensor, seen in observations.items():
            layer = self.of(sensor)
            if seen[-1].replaces:
                self._replace(layer, seen, tick)
            else:
                layer.undo.mark = mark
                layer.add(seen, self._interest.window, tick.time)

    def hold(self, observations: Observations, tick: Tick) -> None:
        """Add them to provisional layers, which are not saved."""
        for sensor, seen in observations.items():
            if (number := self._number(sensor)) not in self.provisional:
                self.provisional[number] = self._new_layer(memory=0)
            self.provisional[number].add(seen, self._interest.window, tick.time)

    def accept_held(self, tick: Tick, mark: int) -> None:
        for number, held in self.provisional.items():
            self._layer(number).undo.mark = mark
            self._layer(number).absorb(held, tick.time)
        self._accepted, self.provisional = (self.provisional, tick.time), {}

    def end(self, spared: Collection[int]) -> list[Source]:
        """Give up all layers, but those of the sensors at these places in the robot's list."""
        self.provisional, self._accepted = {}, ({}, NEVER)
        ended = self.layers.keys() - set(map(self._number, spared))
        return [self._source(number, self.layers.pop(number)) for number in ended]

    def listed(self) -> dict[int, LocalLayer]:
        """The layers of the robot's sensors, by their places in its list."""
        places = range(len(self._config.sensors) or MAX_SENSORS)
        return {
            n: self.layers[number] for n in places if (number := self._number(n)) in self.layers
        }

    def ground(self) -> set[Key]:
        layers = *self.layers.values(), *self.provisional.values()
        return set[Key]().union(*(layer.ground for layer in layers))

    def begin_round(self, refuted: bool, tick: Tick) -> tuple[list[Source], list[Source]]:
        """The layers, and the provisional ones, which are flagged if they are `refuted`."""
        if self.provisional or tick.time - self._accepted[1] > HANDOVER:
            self._accepted = {}, NEVER
        held = self.provisional or self._accepted[0]
        for layer in (*held.values(), *self.layers.values()):
            layer.begin_round(tick.time)
        return self.sources(), [
            self._source(MAX_SENSORS + number, layer, Route.PROVISIONAL)._replace(flagged=refuted)
            for number, layer in held.items()
        ]

    def sources(self) -> list[Source]:
        return [self._source(number, layer) for number, layer in sorted(self.layers.items())]

    def flush(self, tick: Tick) -> None:
        """Label all that has been added, without waiting for a round."""
        for layer in self.layers.values():
            layer.refresh(tick.time, at_once=True)

    def labels(self, keys: Sequence[Key]) -> np.ndarray:
        """Of all the sensors together."""
        labels = np.zeros((len(keys), TILE, TILE), np.uint8)
        for layer in self.layers.values():
            labels |= layer.labels(keys)
        return labels

    def values(self, window: Window) -> np.ndarray:
        labels = np.zeros(window.shape, np.uint8)
        for layer in self.layers.values():
            labels |= layer.image(window)
        return values_of(labels)

    def restore(self, number: int, saved: Layer, scores: bytes) -> Source:
        counts = np.frombuffer(scores, np.int8).reshape(-1, TILE, TILE) if scores else None
        (layer := self._layer(number)).restore(saved, counts)
        layer.refresh(self._clock.tick.time, at_once=True)
        return self._source(number, layer)

    def restore_numbers(self, numbers: Mapping[str, int]) -> None:
        """A sensor that is no longer listed keeps its layer, until a new one needs the number."""
        listed = {numbers[name] for name in self._config.sensors if name in numbers}
        free = sorted(set(range(MAX_SENSORS)) - listed, key=lambda n: n in numbers.values())
        new = dict(zip((n for n in self._config.sensors if n not in numbers), free, strict=False))
        self.numbers = {name: n for name, n in numbers.items() if n not in new.values()} | new

    def _replace(self, layer: LocalLayer, maps: Sequence[Observation], tick: Tick) -> None:
        dependants = [each for each in self.layers.values() if each.profile.kind == Kind.READINGS]
        keys = list(layer.keys) if dependants else []
        before = layer.labels(keys)
        layer.add(maps, self._interest.window, tick.time)
        if keys:
            layer.refresh(tick.time)
            self._forget_what_moved(dependants, keys, before, layer.labels(keys))

    def _forget_what_moved(
        self, layers: Sequence[LocalLayer], keys: list[Key], before: np.ndarray, after: np.ndarray
    ) -> None:
        """When SLAM closes a loop or starts afresh, the scans that it placed are wrong as well.

        Only their copies of its old walls go, and floor that it no longer knows. An obstacle that
        the map never had may be out of place, but stays.
        """
        moved = Tiles(np.uint8)
        moved.put(keys, marks := where((before & WALL != 0) & (after & NEAR == 0), 1))
        if np.count_nonzero(marks) * self._config.resolution < MIN_MOVED:
            return
        fuzz = np.ones((2 * (self._radius // 3) + 1,) * 2, np.uint8)
        for layer in layers:
            layer.forget(keys, (before & ~after & SEEN != 0) & (layer.labels(keys) & WALL == 0))
            for window, group in blocks(around(moved.keys, len(fuzz))):
                outer = window.padded(len(fuzz))
                near = cv2.dilate(moved.image(outer), fuzz)[window.within(outer)]
                layer.forget(group, cut(near, window, group) != 0)

    def _number(self, sensor: int) -> int:
        names = self._config.sensors
        return self.numbers[names[sensor]] if names else sensor

    def _layer(self, number: int) -> LocalLayer:
        if number not in self.layers:
            self.layers[number] = self._new_layer(self._config.memory)
        return self.layers[number]

    def _new_layer(self, memory: float) -> LocalLayer:
        begun = self._clock.new_name(), self._clock.generation
        return LocalLayer(Kind.READINGS, self._radius, memory, begun)

    def _source(self, number: int, layer: LocalLayer, route: Route = Route.OWN) -> Source:
        name = LayerId(identity(self._name), self._clock.tick.epoch, number, *layer.begun)
        return Source(layer, name, self._name, route)
