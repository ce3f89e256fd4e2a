"""How far a team is from the truth, and the record of a finished run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from safe_ros.field.compiled import compiled
from safe_ros.field.overlaps import Overlaps
from safe_ros.grid.field_map import OCCUPIED, FieldMap, merged
from safe_ros.grid.team_map import combined
from safe_ros.grid.window import Packing
from safe_ros.simulation.scene import Scene
from safe_ros.simulation.walls import drivable_share, wall_scores


def rmse_of(scene: Scene, cells: Packing) -> Callable[[np.ndarray], np.ndarray]:
    """A function from estimates to each robot's RMSE, over the known cells that a sensor sees."""
    robots = np.arange(len(cells.windows))
    on_world = Overlaps.of_windows(cells, Packing([scene.world.window]), robots, 0 * robots)
    truth, everyone = scene.sensed.ravel(), np.ones(len(robots), bool)

    def rmse(x: np.ndarray) -> np.ndarray:
        return _root_mean_squares(on_world.moments(x, truth, everyone))

    return rmse


@compiled
def _root_mean_squares(moments: np.ndarray) -> np.ndarray:
    counts, squares = moments[0], moments[2]
    return np.sqrt(squares / np.where(counts > 0, counts, np.nan))


def over_robots(rmse: np.ndarray) -> tuple[float, float]:
    """The maximum and the mean, over the robots that know anything."""
    known = rmse[~np.isnan(rmse)]
    return (float(known.max()), float(known.mean())) if len(known) else (np.nan, np.nan)


def rmse_summary(errors: np.ndarray) -> dict[str, Any]:
    """The last round's figures, as JSON can hold them."""
    worst, mean = (float(error) if np.isfinite(error) else None for error in errors[-1])
    return {"max_rmse": worst, "mean_rmse": mean}


@dataclass
class Result:
    """A finished run. `errors[t]` is the maximum and the mean RMSE over robots after t rounds."""

    _scene: Scene = field(repr=False)
    _maps: dict[int, FieldMap] = field(repr=False)
    errors: np.ndarray
    flagged: list[int]
    _startup_s: float
    _round_s: float
    ever_flagged: list[int]
    _seen: np.ndarray | None  # with lidars: the cells of the world that an honest beam reached

    def estimate(self, robot: int) -> np.ndarray:
        """One robot's final estimate as an image of the whole world, NaN where it has none."""
        return self._maps[robot].on(self._scene.world.window).values

    def team_map(self) -> np.ndarray:
        """The mean of the robots' estimates; with lidars, every wall of an unflagged robot."""
        return self._team_map.copy()

    @cached_property
    def _team_map(self) -> np.ndarray:
        world = self._scene.world
        if self._scene.scenario.sensor.kind == "camera":
            return merged(list(self._maps.values()), world.window, world.grid).values
        blank = world._replace(values=np.full_like(world.values, np.nan))
        trusted = [part for robot, part in sorted(self._maps.items()) if robot not in self.flagged]
        return combined([blank, *trusted]).on(world.window).values

    def worst_map(self) -> np.ndarray:
        """For each cell of the world, the estimate that is furthest from the truth."""
        world = self._scene.world
        worst = np.full_like(world.values, np.nan)
        for part in self._maps.values():
            shared = part.window & world.window
            values, truth = part.on(shared).values, world.values[shared.within()]
            so_far = worst[shared.within()]
            worse = np.isnan(so_far) | (np.abs(values - truth) > np.abs(so_far - truth))
            so_far[worse] = values[worse]
        return worst

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        scene, scenario = self._scene, self._scene.scenario
        unknown = cells = 0
        for part in self._maps.values():
            shared = part.window & scene.world.window
            sensed = ~np.isnan(scene.sensed[shared.within()])
            unknown += int(np.count_nonzero(sensed & np.isnan(part.on(shared).values)))
            cells += int(np.count_nonzero(sensed))
        team, sensed = self.team_map(), ~np.isnan(scene.sensed)
        right = ((team >= OCCUPIED / 2) == (scene.sensed >= OCCUPIED / 2)) & ~np.isnan(team)
        walls = {}
        if (seen := self._seen) is not None:
            radius = scenario.robot_radius / scene.world.grid.resolution
            walls = wall_scores(team, scene.world.values, seen)
            walls["drivable_share"] = drivable_share(team, scene.world.values, seen, radius)
        return {
            "robots": scene.robots,
            "rounds": len(self.errors) - 1,
            "estimator": scenario.estimator.name,
            "seed": scenario.seed,
            "compromised": scene.compromised,
            "flagged": self.flagged,
            "ever_flagged": self.ever_flagged,
            **rmse_summary(self.errors),
            **walls,
            "unknown_share": unknown / max(cells, 1),
            "classified_share": int(np.sum(right & sensed)) / max(int(sensed.sum()), 1),
            "startup_s": round(self._startup_s, 3),
            "round_s": round(self._round_s, 6),
        }
