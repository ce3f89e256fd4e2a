"""What only a simulation knows: the world, and how far the team's map is from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from safe_ros.grid.field_map import OCCUPIED, FieldMap, Grid
from safe_ros.simulation.scene import Scene
from safe_ros.simulation.walls import false_walls, missed_walls

# RViz's costmap colours draw 0 clear, 1 blue and 98 red.
TOO_LOW, TOO_HIGH = 0.01 * OCCUPIED, 0.98 * OCCUPIED
WRONG = 0.1 * OCCUPIED  # the least error of a camera team's map that is drawn


@dataclass(frozen=True)
class Truth:
    world: FieldMap  # in the robots' frame
    cameras: bool

    @classmethod
    def of(cls, scene: Scene) -> Truth:
        world, cameras = scene.world, scene.scenario.sensor.kind == "camera"
        from_corner = Grid(world.grid.resolution, rows=world.window.rows)  # the lidars' frame
        return cls(world if cameras else world._replace(grid=from_corner), cameras)

    def error(self, team: FieldMap) -> tuple[FieldMap, str]:
        """Where the team's map is wrong, and by how much in words. It is on the world's grid."""
        values, truth = team.on(self.world.window).values, self.world.values
        errors = values - truth
        known = ~np.isnan(errors)
        if self.cameras:
            high, low = errors > WRONG, errors < -WRONG
        else:
            seen_free = (truth >= OCCUPIED / 2) & (values < OCCUPIED / 2)
            high, low = false_walls(values, truth), missed_walls(values, seen_free)
        if not known.any():
            words = "no map yet"
        elif self.cameras:
            words = f"map error {np.sqrt(np.mean(errors[known] ** 2)):.1f} RMSE, of 255"
        else:
            words = f"map error {high.sum()} false and {low.sum()} missed wall cells"
        layer = (high * TOO_HIGH + low * TOO_LOW).astype(np.float32)
        return self.world._replace(values=layer), words
