"""A layer together with whose it is, and how it reached this robot."""

from __future__ import annotations

import enum
import zlib
from typing import Annotated, NamedTuple

from safe_ros.fleet.layers.layer import Layer
from safe_ros.records import Count, Name
from safe_ros.settings.robot import MAX_SENSORS

# From MAX_SENSORS on, the provisional layer of the sensor whose number is so much lower.
SensorNumber = Annotated[int, range(2 * MAX_SENSORS)]


def identity(name: str) -> int:
    return zlib.crc32(name.encode())


class LayerId(NamedTuple):
    """Names one sensor's layer, which only the start of the robot that began it ever writes."""

    origin: Name  # the robot's `identity`
    epoch: Name
    sensor: SensorNumber
    start: Name = 0
    generation: Count = 0  # the restarts and resets of its robot before it, in that epoch

    def follows(self, earlier: LayerId) -> bool:
        """Whether it began from that layer, as far as that was saved, however many restarts ago."""
        return self[:3] == earlier[:3] and self.generation > earlier.generation

    @property
    def provisional(self) -> bool:
        return self.sensor >= MAX_SENSORS


class Route(enum.Enum):
    OWN = enum.auto()  # a sensor of this robot's
    CURRENT = enum.auto()  # a neighbour's sensor
    EARLIER = enum.auto()  # a neighbour's sensor, which that neighbour no longer adds to
    RELAYED = enum.auto()  # passed on by a robot that does not answer for it
    PROVISIONAL = enum.auto()  # own or a neighbour's, while its pose is in doubt; only walls count


SourceKey = tuple[str, LayerId]


class Source(NamedTuple):
    layer: Layer
    id: LayerId
    via: str  # the robot that sent it; all that one robot sends has one vote
    route: Route
    flagged: bool = False  # its sender says that it is not to be believed
    live: bool = True  # its sender is being heard

    @property
    def key(self) -> SourceKey:
        return self.via, self.id

    @property
    def own(self) -> bool:
        return self.route == Route.OWN
