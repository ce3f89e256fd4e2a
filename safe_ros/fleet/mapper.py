"""What a robot needs of its estimator. `layered.py` and `consensus.py` each have one."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from safe_ros.files.results import Pieces
from safe_ros.fleet.layers.batches import Observations
from safe_ros.fleet.layers.clock import Tick
from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.layers.source import Source
from safe_ros.fleet.saved import Estimate, Saved
from safe_ros.fleet.status import Status
from safe_ros.fleet.sync.links import Statement
from safe_ros.grid.field_map import Parts
from safe_ros.grid.tiles import Key
from safe_ros.grid.window import Window


class Mapper(Protocol):
    @property
    def revision(self) -> int:
        """Changes whenever the map or its disputes may have."""

    @property
    def progress(self) -> object:
        """Changes whenever it has learnt something else that a checkpoint should keep."""

    def add(self, observations: Observations, tick: Tick) -> None: ...

    def update(self, heard: Sequence[Source], tick: Tick) -> Statement:
        """One round, on the layers that have come from others. Returns what to tell them."""

    def clear(self, spared: Collection[int], keep_as_history: bool, tick: Tick) -> None:
        """Begin again, but for the sensors at those places in the robot's list."""

    def ground(self) -> set[Key]:
        """The tiles in which this robot has had readings."""

    def map_grounds(self) -> dict[int, set[Key]]:
        """The tiles of each served or SLAM map that it keeps apart, by that map's sensor."""

    def known(self) -> Window:
        """Round the known cells of the map."""

    def values(self, window: Window) -> Parts: ...

    def disputed(self, window: Window) -> Parts: ...

    def own_values(self, window: Window) -> np.ndarray:
        """What this robot's own sensors have seen."""

    def status(self, status: Status) -> Status:
        """That status of the robot, with what the mapper has to add."""

    def levels(self) -> Mapping[int, Level | None]:
        """The storey on which each sensor has mapped, as far as that is kept."""

    def estimate(self) -> tuple[list[Key], Mapping[str, np.ndarray | Pieces]]:
        """The fields of an `Estimate`. Like `save`'s result, they share nothing with the mapper."""

    def save(self, saved: Saved) -> Saved:
        """That state of the robot, with what the mapper has to add."""

    def restore(self, saved: Saved, estimate: Estimate | None, tick: Tick) -> None:
        """The estimate is read only for a mapper that keeps no layers."""
