"""Layers that are drawn, not sensed, so that a test can give one rule exactly its input."""

from dataclasses import dataclass, field

import numpy as np

from safe_ros.fleet.intake.observation import Heights
from safe_ros.fleet.layers.clock import Tick
from safe_ros.fleet.layers.layer import DEEP, NEAR, RECENT, SEEN, WALL, Kind, Profile
from safe_ros.fleet.layers.source import LayerId, Route, Source, identity

FLOOR, SOLID = SEEN | DEEP, SEEN | WALL | NEAR


@dataclass(eq=False)
class Painted:
    """Every one of its tiles is `tile`, which may be a single label."""

    tile: object
    stamp: int = 0
    z: float | None = 0.2
    kind: Kind = Kind.READINGS
    erratic: bool = False
    last_reading: int = 0
    written_at: int = 0
    keys: frozenset = frozenset((0, col) for col in range(4))
    version: int = 0
    changed: set = field(default_factory=set)
    restamped: frozenset = frozenset()

    @property
    def profile(self):
        return Profile(self.kind, self.z and Heights(self.z, self.z), self.erratic)

    @property
    def recent(self):
        return self.keys if np.any(np.uint8(self.tile) & RECENT) else frozenset()

    def labels(self, keys):
        known = np.array([key in self.keys for key in keys], np.uint8).reshape(-1, 1, 1)
        return known * np.broadcast_to(np.uint8(self.tile), (32, 32))

    def stamps(self, keys):
        return np.full((len(keys), 32, 32), self.stamp, np.int32)

    def written(self, key):
        return self.written_at

    def repaint(self, tile):
        self.tile, self.version, self.changed = tile, self.version + 1, set(self.keys)


def wall_along(*rows, recent=True):
    """A tile of open floor but for those rows. Four such tiles make 12.8 m of each wall."""
    tile = np.full((32, 32), FLOOR, np.uint8)
    for row in rows:
        tile[row - 3 : row + 4] = SEEN | NEAR
    tile[list(rows)] = SOLID
    return tile | np.uint8(RECENT * recent)


def source(via, layer, route=None, origin=None, epoch=1, sensor=0, flagged=False):
    """The robot that judges is called "me"."""
    route = route or (Route.OWN if via == "me" else Route.CURRENT)
    return Source(layer, LayerId(identity(origin or via), epoch, sensor), via, route, flagged)


def tick_at(seconds, rate=5):
    return Tick(round(seconds * rate), seconds, 1, 1 / rate)
