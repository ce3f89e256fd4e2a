"""Random numbers that depend on the seed and on who asks, never on process layout or order."""

from __future__ import annotations

import enum
from collections.abc import Sequence

import numpy as np

from safe_ros.estimation.window import Packing


class Purpose(enum.IntEnum):
    ATTACKERS = 0
    NOISE = 1
    LIES = 2
    DECOY = 3
    LINKS = 4
    ROUTE = 5


def generator(seed: int, purpose: Purpose, who: int = 0) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(purpose, who))
    return np.random.Generator(np.random.SFC64(sequence))


class LinkFailures:
    """Which links are up in a round. Both ends of a link work out the same answer."""

    ROUNDS_AT_ONCE = 256

    def __init__(self, seed: int, chance: float, links: np.ndarray) -> None:
        self._seed, self._chance, self._links = seed, chance, links.tolist()
        self._block = -1
        self._up = np.ones((self.ROUNDS_AT_ONCE, len(links)), bool)

    def up(self, round_: int) -> np.ndarray:
        block, moment = divmod(round_, self.ROUNDS_AT_ONCE)
        if self._chance and block != self._block:
            self._block = block
            for column, link in enumerate(self._links):
                draws = generator(self._seed, Purpose.LINKS, block << 32 | link)
                self._up[:, column] = draws.random(self.ROUNDS_AT_ONCE) >= self._chance
        return self._up[moment]


class Noise:
    """Gaussian noise for every stream, each robot's from its own generator.

    Box-Muller on the whole team's random bits is three times as fast as asking each generator
    for normal numbers. It makes two at a time, which serve two frames.
    """

    def __init__(self, seed: int, std: float, robots: Sequence[int], views: Packing) -> None:
        self._scale = np.float32(-2 * std**2)
        self._sources = [
            (generator(seed, Purpose.NOISE, robot).bit_generator.random_raw, view.size)
            for robot, view in zip(robots, views.windows, strict=True)
        ]
        self._spare: np.ndarray | None = None

    def draw(self) -> np.ndarray:
        if self._spare is not None:
            noise, self._spare = self._spare, None
            return noise
        bits = np.concatenate([source(size) for source, size in self._sources]).view(np.int32)
        radius, angle = bits[::2].astype(np.float32), bits[1::2].astype(np.float32)
        radius += 0.5  # never zero, which has no logarithm
        radius *= 2.0**-31
        np.log(np.abs(radius, out=radius), out=radius)
        np.sqrt(np.multiply(radius, self._scale, out=radius), out=radius)
        angle *= np.pi * 2.0**-31
        self._spare = np.sin(angle)
        self._spare *= radius
        radius *= np.cos(angle, out=angle)
        return radius
