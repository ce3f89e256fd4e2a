"""`pose.align`: placing layers whose frames are their robots' own, by matching their walls.

A robot works every frame out for itself, from the layers that it holds. Nobody tells it one.
A layer that is not placed neither judges nor is judged.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor, Future

import numpy as np

from safe_ros.fleet.alignment.bending import Bend
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.moved_layer import MovedLayer
from safe_ros.fleet.alignment.pair import Match
from safe_ros.fleet.alignment.sketches import Sketcher
from safe_ros.fleet.alignment.tracker import NOT_YET, Findings, Tracker
from safe_ros.fleet.events import Event, Tell
from safe_ros.fleet.layers.clock import Tick
from safe_ros.fleet.layers.layer import Layer
from safe_ros.fleet.layers.source import Route, Source, identity
from safe_ros.fleet.saved import Group, SavedMatch
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import bounds

SKETCH_PERIOD = 1.0  # seconds between looks for changed walls
REST = 2.0  # times as long as a search took, before the next that can wait
# A contradiction may come of a loop closure, so a verdict waits while the frame is checked: for
# at least and at most so many seconds, and for one robot no more often than once in so many.
MIN_RECHECK, MAX_RECHECK, RECHECK_PERIOD = 5.0, 30.0, 60.0

_ALONE = "mapping alone until a neighbour's map arrives and can be placed"


OWN = Group("", -1, -1)
Groups = Mapping[Group, Sequence[Source]]


class LiveFrames:
    """Searches run on `background`, or without one in the round, which makes them repeatable.

    SLAM maps are bent by up to the clearing `radius`, in cells.
    """

    def __init__(
        self, name: str, mode: str, grid: Grid, radius: int, tell: Tell, background: Executor | None
    ) -> None:
        self.leader = ""  # the robot whose frame is the team's
        self.frame: Frame | None = None  # this robot's, in the team's
        self.being_placed: set[str] = set()  # robots that are not to be flagged just now
        self.warnings: tuple[str, ...] = (_ALONE,)
        self._name, self._mode, self._grid, self._background = name, mode, grid, background
        self._max_bend = radius * grid.resolution
        self._joined: set[str] = set()
        self._sketchers = {OWN: Sketcher(grid)}
        self._moved: dict[Layer, MovedLayer] = {}
        self._frames: dict[Group, Frame] = {}
        self._bends: dict[Group, Bend] = {}
        self._job: Future[Findings[Group]] | None = None
        self._began = self._rested = self._sketched = -math.inf
        self._distrusted: set[Group] = set()
        self._contradicted: set[str] = set()
        self._rechecks: dict[str, float] = {}  # when each robot's last began
        self._tell = tell
        self.restore([])

    def saved(self) -> tuple[SavedMatch, ...]:
        return tuple(
            SavedMatch(
                pair, match.frame, match[1:4], match.anchors.view(float).reshape(-1, 2).tolist()
            )
            for pair, match in self._findings.matches.items()
        )

    def restore(self, saved: Sequence[SavedMatch]) -> None:
        matches = {
            pair: Match(Frame(*frame), *evidence, np.array(anchors) @ [1, 1j])
            for pair, frame, evidence, anchors in saved
        }
        self._tracker = Tracker(OWN, self._mode, self._max_bend, matches)
        frames = {b: match.frame for (a, b), match in matches.items() if a == OWN}
        self._findings = Findings(frames, {}, dict(matches), math.inf, {})
        self._frames, self._changed = dict(frames), bool(matches)

    def place(
        self,
        sources: Sequence[Source],
        leaders: Mapping[str, str],
        trust: TrustReport,
        tick: Tick,
    ) -> list[Source]:
        """The sources whose frames are known, as they lie in this robot's.

        `leaders` says whose frame each neighbour takes as the team's. `trust` is the last round's.
        """
        distrusted = {*trust.distrusts, *[self._name] * trust.lying}
        placed = [source for source in sources if source.via in ("", self._name)]
        groups: dict[Group, list[Source]] = defaultdict(list)
        for source in sources:
            if source.via not in ("", self._name):
                groups[Group(source.via, *source.id[:2])].append(source)
        own = [source for source in placed if source.own]
        ranked = dict(sorted(groups.items()))  # as fusion ranks them
        self._sketch({OWN: own, **ranked}, tick.seconds)
        self._recheck({*trust.suspects, *trust.contradicts} - {self._name}, tick.seconds)
        self._search(groups, distrusted, tick.seconds)
        self._choose_leader(groups, leaders, distrusted)

        earlier, self._moved = self._moved, {}
        for group in (group for group in groups if group in self._frames):
            frame, bend = self._frames[group], self._bends.get(group)
            for source in groups[group]:
                layer = earlier.get(source.layer)
                if layer is None or (layer.frame, layer.bend) != (frame, bend):
                    layer = MovedLayer(source.layer, frame, self._grid.resolution, bend)
                layer.catch_up()
                self._moved[source.layer] = layer
                placed.append(source._replace(layer=layer))
        return placed

    def _sketch(self, groups: Groups, now: float) -> None:
        earlier = self._sketchers
        self._sketchers = {group: earlier.get(group) or Sketcher(self._grid) for group in groups}
        for group, sources in groups.items():
            self._sketchers[group].follow([s.layer for s in sources if not s.id.provisional])
        if now - self._sketched < SKETCH_PERIOD and self._sketchers[OWN].sketch.edition:
            return
        self._sketched = now
        for sketcher in self._sketchers.values():
            self._changed |= sketcher.look()

    def _recheck(self, contradicted: Collection[str], now: float) -> None:
        for name in set(contradicted) - self._contradicted:
            if now - self._rechecks.get(name, -math.inf) >= RECHECK_PERIOD:
                self._rechecks[name] = now
        self._contradicted = set(contradicted)
        busy = self._job is not None or self._findings.due <= now
        self.being_placed = {
            name
            for name, began in self._rechecks.items()
            if now - began < (MAX_RECHECK if busy and name in self.being_placed else MIN_RECHECK)
        }
        self.being_placed |= {self._name} if self.being_placed else set()

    def _search(self, groups: Groups, names: Collection[str], now: float) -> None:
        """`names` are the robots that are distrusted."""
        distrusted = {
            group
            for group, sources in groups.items()
            if group.via in names or any(source.flagged for source in sources)
        } | ({OWN} if self._name in names else set())
        self._changed |= distrusted != self._distrusted
        self._distrusted = distrusted
        urgent = {group for group in groups if group.via in self.being_placed}
        wanted = self._changed or self._findings.due <= now or (urgent and now == self._sketched)
        if self._job is None and wanted and (urgent or now >= self._rested):
            sketches = {group: sketcher.sketch for group, sketcher in self._sketchers.items()}
            self._changed, self._began = False, now
            if self._background is None:
                self._adopt(self._tracker.update(sketches, distrusted, urgent, now))
            else:
                task = self._tracker.update, sketches, distrusted, urgent, now
                self._job = self._background.submit(*task)
        elif self._job is not None and self._job.done():
            job, self._job = self._job, None
            self._rested = now + REST * (now - self._began)
            self._adopt(job.result())

    def _adopt(self, findings: Findings[Group]) -> None:
        """A map moves only by more than the grid can show, since every tile is then redrawn."""
        held, self._bends = self._bends, {}
        for group, bend in findings.bends.items():
            moves = bend.differs(held.get(group)) >= self._grid.resolution
            if moves or group in held:
                self._bends[group] = bend if moves else held[group]
        self._findings, before, self._frames = findings, self._frames, dict(findings.frames)
        for group in before.keys() & self._frames.keys() & self._sketchers.keys():
            window = bounds(self._sketchers[group].sketch.tiles)
            corners = np.array([window[:2], (window.bottom, window.right)], float)
            moved = before[group].gap(self._frames[group], self._grid.to_metres(corners) @ [1, 1j])
            if moved < self._grid.resolution:
                self._frames[group] = before[group]

    def _choose_leader(
        self, groups: Groups, leaders: Mapping[str, str], distrusted: Collection[str]
    ) -> None:
        """The team's frame is that of the first by name of all the robots that are placed."""
        heard = {
            group.via: group
            for group, sources in groups.items()
            if any(source.route == Route.CURRENT for source in sources)
        }
        frames = {
            group.origin: self._frames[group]
            for group in (*groups, *heard.values())
            if group in self._frames and group not in self._distrusted
            if group.origin != identity(self._name)
        }
        joined = [name for name, group in heard.items() if group in self._frames]
        for name in sorted(self._joined.symmetric_difference(joined) & heard.keys()):
            self._tell(Event(f"{name} {self._state(heard[name])}", fault=name not in joined))
        self._joined = set(joined)
        # A neighbour may know the name of a robot whose layer it passes on. It gives no frame.
        named = [leaders.get(name, "") for name in joined if name not in distrusted]
        members = [name for name in (*joined, *named) if identity(name) in frames]
        if OWN not in self._distrusted or not members:
            members.append(self._name)
        self.leader = min(members) if joined else ""
        self.frame = frames.get(identity(self.leader), Frame()).inverse() if joined else None
        self.warnings = tuple(
            f"{name} {self._state(group)}" for name, group in heard.items() if name not in joined
        ) or (_ALONE,) * (not joined)

    def _state(self, group: Group) -> str:
        if (frame := self._frames.get(group)) is not None:
            return f"is placed at {frame.in_words()}"
        if self._sketchers[group].too_large or self._sketchers[OWN].too_large:
            return "is not placed: one map is too large to be matched"
        if not self._sketchers[OWN].sketch.edition:
            return "is not placed: this robot has mapped no wall yet"
        if not self._sketchers[group].sketch.edition:
            return "is not placed: no wall has come from it yet"
        return f"is not placed: {self._findings.reasons.get(group, NOT_YET)}"
