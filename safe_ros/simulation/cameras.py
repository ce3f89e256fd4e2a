"""Overhead cameras: the truth, plus noise, and then whatever the attacker makes of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safe_ros.field.cameras.wiring import Footprint, packings
from safe_ros.field.estimator import Estimator
from safe_ros.field.weights import gains_at
from safe_ros.simulation.attacks import Target, attack_value
from safe_ros.simulation.randomness import Noise, Purpose, generator
from safe_ros.simulation.scene import Scene


class _Victim(NamedTuple):
    """A compromised camera, with all that stays the same from round to round."""

    robot: int
    streams: slice  # its place among the frames
    cells: slice  # its place among the estimates
    footprint: Footprint
    lying: np.ndarray
    truth: np.ndarray
    decoy: np.ndarray
    random: np.random.Generator


class Cameras:
    """The cameras of some of a scene's robots, with their frames laid end to end."""

    def __init__(self, scene: Scene, robots: Sequence[int]) -> None:
        scenario = scene.scenario
        self._scene = scene
        cells, views = packings([scene.layout.footprints[robot] for robot in robots])
        self._truth = views.cut_from(scene.world.values)
        self._noise = Noise(scenario.seed, scenario.sensor.noise_std, robots, views)
        compromised = set(scene.compromised if scene.attack else ())
        self._victims = [
            self._victim(robot, views.span(index), cells.span(index))
            for index, robot in enumerate(robots)
            if robot in compromised
        ]

    def compromised_streams(self) -> np.ndarray:
        lying = np.zeros(len(self._truth), bool)
        for victim in self._victims:
            lying[victim.streams] = victim.lying.ravel()
        return lying

    def capture(self, estimator: Estimator) -> np.ndarray:
        """The frames for the round that `estimator` is in. The attacker may look inside it."""
        frames = self._noise.draw()
        frames += self._truth
        if self._victims and self._scene.scenario.attack.active(estimator.round):
            self._tamper(frames, estimator)
        return frames

    def _victim(self, robot: int, streams: slice, cells: slice) -> _Victim:
        scene = self._scene
        footprint = scene.layout.footprints[robot]
        place = footprint.view.within()
        truth, decoy = _read_only(scene.world.values[place]), _read_only(scene.decoy[place])
        random = generator(scene.scenario.seed, Purpose.LIES, robot)
        visible = random.permutation(np.flatnonzero(~np.isnan(truth)))
        lying = np.zeros(truth.shape, bool)
        lying.flat[visible[: round(scene.scenario.attack.stream_fraction * len(visible))]] = True
        return _Victim(robot, streams, cells, footprint, lying, truth, decoy, random)

    def _tamper(self, frames: np.ndarray, estimator: Estimator) -> None:
        scene, readings = self._scene, estimator.readings
        assert scene.attack is not None
        threshold = float(gains_at(scene.weights, estimator.round).gamma)
        value = attack_value(scene.scenario.attack)
        x, mean, count = map(_read_only, (estimator.x, readings.mean, readings.count))
        for robot, streams, cells, (interest, view), lying, truth, decoy, random in self._victims:
            shape = lying.shape
            reading = frames[streams].reshape(shape)
            target = Target(
                robot=robot,
                round=estimator.round,
                reading=reading.copy(),
                truth=truth,
                decoy=decoy,
                estimate=x[cells].reshape(interest.shape)[view.within(interest)],
                mean=mean[streams].reshape(shape),
                count=count[streams].reshape(shape),
                threshold=threshold,
                value=value,
                random=random,
            )
            np.copyto(reading, scene.attack(target), where=lying)


def _read_only(array: np.ndarray) -> np.ndarray:
    """So that a careless attack cannot write into the robot or the world."""
    view = array.view()
    view.flags.writeable = False
    return view
