"""Several moving robots in one process, with perfect radios. Used by `replay` and `simulate`."""

from __future__ import annotations

import numpy as np

from safe_ros.estimation.broadcast import Wiring, joined
from safe_ros.estimation.graph import directed
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.robot.roaming import RoamingMapper
from safe_ros.settings.robot import InterestParameters, roaming_mapper
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.randomness import LinkFailures


class RoamingTeam:
    def __init__(
        self, scenario: Scenario, robots: int, links: np.ndarray, resolution: float
    ) -> None:
        self.grid = Grid(resolution)
        self.round = 0
        self._listener, self._speaker, link = directed(links)
        self._failures = LinkFailures(scenario.seed, scenario.network.link_failure, link)
        degrees = np.bincount(self._listener, minlength=robots).tolist()
        self.mappers: list[RoamingMapper] = [
            roaming_mapper(
                f"/robot_{n}", degree, scenario.estimator, resolution, InterestParameters()
            )
            for n, degree in enumerate(degrees)
        ]

    def step(self) -> None:
        heard = joined([mapper.broadcast() for mapper in self.mappers])
        footprints = [mapper.footprints[0] for mapper in self.mappers]
        up = self._failures.up(self.round)
        for robot, mapper in enumerate(self.mappers):
            mine = self._listener == robot
            speakers = self._speaker[mine]
            wiring = Wiring.of(mapper.footprints, footprints, 0 * speakers, speakers)
            mapper.step(heard, wiring, up[mine])
        self.round += 1

    def maps(self) -> list[FieldMap]:
        return [FieldMap(m.estimates()[0], m.window, self.grid) for m in self.mappers]

    def flagged(self) -> list[int]:
        return [robot for robot, mapper in enumerate(self.mappers) if mapper.flagged[0]]
