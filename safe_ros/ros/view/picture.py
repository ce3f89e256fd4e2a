"""The whole picture that goes with the team's map, and what a click on it means."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from safe_ros.grid.field_map import OCCUPIED, FieldMap
from safe_ros.ros.view import shapes
from safe_ros.ros.view.legend import Legend, status_lines
from safe_ros.ros.view.members import Member
from safe_ros.ros.view.robots import Robots
from safe_ros.ros.view.shapes import Level, Shape
from safe_ros.ros.view.viewport import (
    EMPTY,
    LEGEND_TOP,
    LEGEND_WIDTH,
    Viewport,
    corners,
    surroundings,
)

NEAR = 150  # pixels from a robot within which a click chooses it
SPECK = 5  # pixels


class Picture:
    """With a `world`, the view is of that. Otherwise it follows the team's map."""

    def __init__(
        self, world: FieldMap | None, attackers: Collection[str], robot_size: float | None
    ) -> None:
        self.viewport = Viewport.around(corners(world)) if world else EMPTY
        self.chosen = ""
        self.error = ""  # of the team's map, in words; known in a simulation
        self._simulated, self._attackers, self._robot_size = bool(world), attackers, robot_size
        self._disputes, self._cell = np.empty(0, complex), 0.0
        self._on_map: dict[str, complex] = {}
        self._in_legend: dict[str, complex] = {}

    def frame(self, team: FieldMap | None, members: Mapping[str, Member]) -> None:
        places = corners(team) if team and team.window.size > 1 else []
        if not places:
            positions = (member.position for member in members.values())
            places = [corner for at in positions if at is not None for corner in surroundings(at)]
        if places and not self._simulated:
            self.viewport = self.viewport.following(places)

    def mark_disputes(self, disputed: FieldMap) -> None:
        cells = np.argwhere(disputed.values >= OCCUPIED / 2) + disputed.window[:2] + 0.5
        self._disputes = disputed.grid.to_metres(cells) @ np.array([1, 1j])
        self._cell = disputed.grid.resolution

    def click(self, place: complex) -> None:
        """Choose the nearest robot, or none if there is none near."""
        pixels = self.viewport.pixels(place)
        on_legend = abs((pixels - LEGEND_TOP).real) < LEGEND_WIDTH / 2
        if on_legend:
            apart = {name: abs((row - pixels).imag) for name, row in self._in_legend.items()}
        else:
            apart = {name: abs(robot - pixels) for name, robot in self._on_map.items()}
        near = [name for name in apart if apart[name] < (12 if on_legend else NEAR)]
        self.chosen = min(near, key=apart.__getitem__, default="")

    def draw(
        self,
        members: Mapping[str, Member],
        never_heard: Sequence[str],
        problems: Mapping[str, str],
        chosen_map: FieldMap | None,
    ) -> list[Shape]:
        robots, legend = Robots(members, self.viewport, self._robot_size), Legend()
        legend.explain(self._simulated or bool(self._attackers))
        legend.list_absent(members, never_heard if members else (), problems)
        legend.describe(members.get(self.chosen), members)
        self._on_map, self._in_legend = robots.places, legend.places
        area = (
            shapes.closed([*map(self.viewport.pixels, corners(chosen_map))]) if chosen_map else []
        )
        return [
            *robots.draw(self._attackers, self.chosen),
            Shape("chosen", "lines", area, 2, shapes.GREEN, Level.TRACK),
            self._small_disputes(),
            *legend.draw(),
            *status_lines(members, never_heard, self._attackers, self.error),
        ]

    def _small_disputes(self) -> Shape:
        """On a large site RViz would skip most disputed cells, which are far under a pixel."""
        places = self._disputes if 2 * self._cell < self.viewport.pixel else self._disputes[:0]
        specks = np.unique(
            np.round((places - self.viewport.middle) / (SPECK * self.viewport.pixel))
        )
        return Shape(
            "disputes", "squares", (SPECK * specks).tolist(), SPECK, shapes.MAGENTA, Level.LINK
        )
