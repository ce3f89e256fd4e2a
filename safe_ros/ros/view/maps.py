"""The robots' grids, brought into the team's frame and laid together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.intake.occupancy import from_message, observe_map
from safe_ros.grid.field_map import FREE, MAX_RECTANGLE, OCCUPIED, FieldMap, Grid, extent, merged
from safe_ros.grid.team_map import combined, with_silent
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.ros.view.members import Member

TOPICS = "field", "disputed"  # of each robot


class TeamMaps:
    """Cameras' estimates are noisy shades, and are `averaged`. Other maps keep every wall.

    Without a `grid`, the first map to be read sets it.
    """

    def __init__(self, grid: Grid | None = None, averaged: bool = False) -> None:
        self._grid, self._averaged = grid, averaged
        self._messages: dict[tuple[str, str], Any] = {}
        self._placed: dict[tuple[str, str], tuple[Frame, FieldMap | None]] = {}
        self._problems: dict[tuple[str, str], str] = {}
        self._used: object = None

    @property
    def problems(self) -> Mapping[str, str]:
        """Why a grid is left out, by its topic."""
        return {"/".join(key): problem for key, problem in self._problems.items()}

    def keep(self, name: str, topic: str, message: Any) -> None:
        """A robot publishes only when its grid changes, so the last one holds however old."""
        self._messages[name, topic] = message
        self._placed.pop((name, topic), None)
        self._problems.pop((name, topic), None)
        self._used = None

    def changed(self, members: Mapping[str, Member]) -> bool:
        """Whether the maps may differ from those at the last call."""
        used = [[(m.name, m.frame) for m in group] for group in _believed(members)]
        changed, self._used = used != self._used, used
        return changed

    def of_robot(self, member: Member, topic: str = "field") -> FieldMap | None:
        key = member.name, topic
        if member.frame is None or key not in self._messages:
            return None
        if key not in self._placed or self._placed[key][0] != member.frame:
            try:
                placed = self._place(from_message(self._messages[key]), member.frame)
                if not self._averaged and (known := placed.cropped()).window.size:
                    placed = known  # RViz would draw the room that a robot's grid has to grow
            except InputError as error:
                placed, self._problems[key] = None, str(error)
            self._placed[key] = member.frame, placed
        return self._placed[key][1]

    def team(self, members: Mapping[str, Member]) -> FieldMap | None:
        """The map of the trusted robots. None until any robot has published one."""
        heard, silent = _believed(members)
        maps = self._within_limit([*heard, *silent])
        current, old = ([maps[m.name] for m in ms if m.name in maps] for ms in (heard, silent))
        if not maps:
            return self._unknown() if self._messages else None
        if not current or not old:
            return self._joined(current or old)
        return with_silent(self._joined(current), self._joined(old))

    def disputed(self, members: Mapping[str, Member], team: FieldMap) -> FieldMap:
        """Occupied where a trusted robot reports a dispute, and no larger than that needs."""
        parts = []
        for member in _believed(members)[0]:
            if part := self.of_robot(member, "disputed"):
                in_dispute = part.window.around(part.values >= OCCUPIED / 2)
                parts.append(part.on(in_dispute & team.window))
        window = extent(parts) if extent(parts).size else team.window._replace(rows=1, cols=1)
        values = np.full(window.shape, FREE, np.float32)
        for part in parts:
            values[part.on(window).values >= OCCUPIED / 2] = OCCUPIED
        return FieldMap(values, window, team.grid)

    def _joined(self, maps: Sequence[FieldMap]) -> FieldMap:
        return merged(maps, extent(maps), maps[0].grid) if self._averaged else combined(maps)

    def _unknown(self) -> FieldMap:
        return FieldMap.whole(np.full((1, 1), np.nan, np.float32), self._grid or Grid(0.05))

    def _within_limit(self, members: Iterable[Member]) -> dict[str, FieldMap]:
        maps, window = {}, NOWHERE
        for member in members:
            part = self.of_robot(member)
            if part and (window | part.window).size > MAX_RECTANGLE:
                self._problems[member.name, "field"] = "it lies too far from the other robots' maps"
            elif part and part.window.size:
                self._problems.pop((member.name, "field"), None)
                maps[member.name], window = part, window | part.window
        return maps

    def _place(self, own: FieldMap, frame: Frame) -> FieldMap:
        unmoved = frame == Frame()
        grid = self._grid = self._grid or (own.grid if unmoved else Grid(own.grid.resolution))
        source = own if unmoved else frame.placed(own)
        corner = grid.to_cells(np.array(source.grid.origin))
        turn = abs(source.grid.origin[2] - grid.origin[2]) * max(source.window.shape)
        on_lattice = turn < 0.1 and np.abs(corner - np.rint(corner)).max() < 0.1  # in cells
        if on_lattice and source.grid.resolution == grid.resolution:
            bottom, left = np.rint(corner).astype(int).tolist()
            window = Window(bottom - source.window.rows, left, *source.window.shape)
            return FieldMap(source.values, window, grid)
        seen = observe_map(source, grid)
        values = np.where(seen.weights > 0, seen.values, np.float32(np.nan))
        return FieldMap(values, seen.window, grid)


def _believed(members: Mapping[str, Member]) -> tuple[list[Member], list[Member]]:
    """The robots whose maps count: those that are heard, and the silent ones that none doubts."""
    trusted = [member for member in members.values() if not member.flagged]
    heard = [member for member in trusted if not member.silent]
    doubted = {name for m in heard for name in (*m.report.distrusts, *m.report.contradicts)}
    return heard, [member for member in trusted if member.silent and member.name not in doubted]
