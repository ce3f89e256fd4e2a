"""Random numbers that depend on the seed and on who asks, never on process layout or order."""

from __future__ import annotations

import enum
from collections.abc import Sequence

import numpy as np

from safe_ros.grid.window import Packing


class Purpose(enum.IntEnum):
    ATTACKERS = 0
    NOISE = 1
    LIES = 2
    DECOY = 3
    LINKS = 4
    ROUTE = 5
    PEOPLE = 19
    BOOTS = 20
    PACKETS = 21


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

    ROBOTS_AT_ONCE = 48  # so that the working arrays stay in the processor's cache

    def __init__(self, seed: int, std: float, robots: Sequence[int], views: Packing) -> None:
        self._scale = np.float32(-2 * std**2)
        self._sources = [
            (generator(seed, Purpose.NOISE, robot).bit_generator.random_raw, view.size)
            for robot, view in zip(robots, views.windows, strict=True)
        ]
        self._frames = np.empty((2, views.total), np.float32)
        self._drawn = 0

    def draw(self) -> np.ndarray:
        """The caller may change the array, which is used again two frames later."""
        turn, self._drawn = self._drawn % 2, self._drawn + 1
        if turn == 0:
            start = 0
            for first in range(0, len(self._sources), self.ROBOTS_AT_ONCE):
                sources = self._sources[first : first + self.ROBOTS_AT_ONCE]
                bits = np.concatenate([source(size) for source, size in sources])
                self._box_muller(bits.view(np.int32), self._frames[:, start : start + len(bits)])
                start += len(bits)
        return self._frames[turn]

    def _box_muller(self, bits: np.ndarray, out: np.ndarray) -> None:
        uniform = np.abs(bits[::2].astype(np.float32) + 0.5) * 2.0**-31  # never zero
        radius = np.sqrt(self._scale * np.log(uniform))
        angle = bits[1::2].astype(np.float32) * (np.pi * 2.0**-31)
        np.multiply(radius, np.cos(angle), out=out[0])
        np.multiply(radius, np.sin(angle), out=out[1])
