"""`pose.align`: placing layers whose frames are their robots' own, by matching their walls.

A robot works every frame out for itself, from the evidence that it holds. Nobody tells it one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safe_ros.alignment.frame import Frame
from safe_ros.alignment.moved_layer import MovedLayer
from safe_ros.alignment.pair import Match
from safe_ros.alignment.sketches import Sketcher
from safe_ros.alignment.tracker import NOT_YET, Findings, Tracker
from safe_ros.grid.field_map import Grid
from safe_ros.grid.tiles import bounds
from safe_ros.layers.layer import Kind
from safe_ros.robot.placement import Placed, Stance, as_they_lie
from safe_ros.robot.status import Status
from safe_ros.sync.packets import identity
from safe_ros.sync.remote import RemoteLayer

LOOK_EVERY = 1.0  # seconds between looks for changed walls
REST = 2.0  # times as long as a search took, before the next that can wait
# A contradiction may come of a loop closure, so a verdict waits while the frame is checked: for
# at least and at most so many seconds, and for one robot no more often than once in so many.
SHORTEST_STAY, LONGEST_STAY, STAY_EVERY = 5.0, 30.0, 60.0

_ALONE = "mapping alone until a neighbour's map arrives and can be placed"


class Body(NamedTuple):
    """Layers that share a frame. A relayed copy is a body apart, as it may be forged."""

    via: str
    origin: int
    life: int


OWN = Body("", -1, -1)


class LiveFrames:
    """Searches run on `background`, or without one in the round, which makes them repeatable."""

    def __init__(self, name: str, mode: str, grid: Grid, background: Executor | None) -> None:
        self.leader = ""  # the robot whose frame is the team's
        self.in_question: set[str] = set()  # robots that may not be convicted just now
        self._name, self._mode, self._grid, self._background = name, mode, grid, background
        self._frame: Frame | None = None  # this robot's, in the team's
        self._waiting_for: tuple[str, ...] = (_ALONE,)
        self._joined: set[str] = set()
        self._sketchers = {OWN: Sketcher(grid)}
        self._layers: dict[RemoteLayer, MovedLayer] = {}
        self._frames: dict[Body, Frame] = {}
        self._job: Future[Findings[Body]] | None = None
        self._began = self._rested = self._looked = -math.inf
        self._own_seen: tuple[list[int], int] = [], 0  # versions, and the round
        self._distrusted: set[Body] = set()
        self._contradicted: set[str] = set()
        self._stays: dict[str, float] = {}  # when each robot's last began
        self._news: list[str] = []
        self.resume({})

    @property
    def matches(self) -> Mapping[tuple[Body, Body], Match]:
        """For a checkpoint."""
        return self._findings.matches

    def resume(self, matches: Mapping[tuple[Body, Body], Match]) -> None:
        self._tracker = Tracker(OWN, self._mode, matches)
        frames = {b: match.frame for (a, b), match in matches.items() if a == OWN}
        self._findings = Findings(frames, {}, dict(matches), math.inf)
        self._frames, self._changed = dict(frames), bool(matches)

    def told(self, status: Status) -> Status:
        return replace(status, frame=self._frame, frame_of=self.leader, warnings=self._waiting_for)

    def news(self) -> list[str]:
        news, self._news = self._news, []
        return news

    def place(self, mirrors: Iterable[RemoteLayer], stance: Stance) -> list[Placed]:
        bodies: dict[Body, list[RemoteLayer]] = defaultdict(list)
        inherited: list[
            RemoteLayer
        ] = []  # from an old checkpoint, and so in this robot's own frame
        for mirror in mirrors:
            group = bodies[Body(mirror.via, *mirror.layer[:2])] if mirror.via else inherited
            group.append(mirror)
        self._sketch(bodies, stance)
        self._stay_verdicts(stance)
        self._search(bodies, stance)

        placed, earlier, self._layers = as_they_lie(inherited), self._layers, {}
        for body, group in bodies.items():
            frame = self._frames.get(body)
            for mirror in group:
                changed, mirror.changed = mirror.changed, set()
                if frame is not None:
                    layer = earlier.get(mirror)
                    if layer is None or layer.frame != frame:
                        layer = MovedLayer(mirror, frame, self._grid.resolution)
                    self._layers[mirror] = layer
                    placed.append(Placed(mirror, layer, layer.catch_up(changed)))
        self._take_stock(bodies, stance)
        return placed

    def _sketch(self, bodies: Mapping[Body, list[RemoteLayer]], stance: Stance) -> None:
        for body in self._sketchers.keys() - {OWN, *bodies}:
            del self._sketchers[body]
        for body, group in bodies.items():
            if body not in self._sketchers:
                self._sketchers[body] = Sketcher(self._grid)
            for mirror in group:
                self._sketchers[body].stale |= mirror.changed
        if stance.seconds - self._looked < LOOK_EVERY and self._sketchers[OWN].sketch.edition:
            return
        self._looked = stance.seconds
        versions, since = self._own_seen
        if versions != (current := [layer.version for layer in stance.layers]):
            self._own_seen = current, stance.round - 1
            for layer in stance.layers:
                self._sketchers[OWN].stale.update(
                    k for k in layer.keys if layer.written(k) >= since
                )
        self._changed |= self._sketchers[OWN].look(stance.layers)
        for body, group in bodies.items():
            sensed = [mirror for mirror in group if mirror.profile.kind != Kind.ESTIMATE]
            self._changed |= self._sketchers[body].look(sensed)

    def _stay_verdicts(self, stance: Stance) -> None:
        now = stance.seconds
        for name in set(stance.contradicted) - self._contradicted:
            if now - self._stays.get(name, -math.inf) >= STAY_EVERY:
                self._stays[name] = now
        self._contradicted = set(stance.contradicted)
        busy = self._job is not None or self._findings.due <= now
        self.in_question = {
            name
            for name, began in self._stays.items()
            if now - began < (LONGEST_STAY if busy and name in self.in_question else SHORTEST_STAY)
        }
        self.in_question |= {self._name} if self.in_question else set()

    def _search(self, bodies: Mapping[Body, list[RemoteLayer]], stance: Stance) -> None:
        now = stance.seconds
        distrusted = {
            body
            for body, group in bodies.items()
            if body.via in stance.distrusted or any(mirror.offer.flagged for mirror in group)
        } | ({OWN} if self._name in stance.distrusted else set())
        self._changed |= distrusted != self._distrusted
        self._distrusted = distrusted
        urgent = {body for body in bodies if body.via in self.in_question}
        wanted = self._changed or self._findings.due <= now or (urgent and now == self._looked)
        if self._job is None and wanted and (urgent or now >= self._rested):
            sheets = {body: sketcher.sketch for body, sketcher in self._sketchers.items()}
            self._changed, self._began = False, now
            if self._background is None:
                self._adopt(self._tracker.update(sheets, distrusted, urgent, now))
            else:
                task = self._tracker.update, sheets, distrusted, urgent, now
                self._job = self._background.submit(*task)
        elif self._job is not None and self._job.done():
            job, self._job = self._job, None
            self._rested = now + REST * (now - self._began)
            self._adopt(job.result())

    def _adopt(self, findings: Findings[Body]) -> None:
        """A frame moves only by more than the grid can show, since every tile is then redrawn."""
        self._findings, before, self._frames = findings, self._frames, dict(findings.frames)
        for body in before.keys() & self._frames.keys() & self._sketchers.keys():
            window = bounds(self._sketchers[body].sketch.tiles)
            corners = np.array([window[:2], (window.bottom, window.right)], float)
            moved = before[body].gap(self._frames[body], self._grid.to_metres(corners) @ [1, 1j])
            if moved < self._grid.resolution:
                self._frames[body] = before[body]

    def _take_stock(self, bodies: Mapping[Body, list[RemoteLayer]], stance: Stance) -> None:
        """The team's frame is that of the first by name of all the robots that are placed."""
        heard = {
            body.via: body
            for body, group in bodies.items()
            if any(mirror.direct and not mirror.retired for mirror in group)
        }
        frames = {
            body.origin: self._frames[body]
            for body in (*bodies, *heard.values())
            if body in self._frames and body not in self._distrusted
            if body.origin != identity(self._name)
        }
        joined = [name for name, body in heard.items() if body in self._frames]
        for name in sorted(self._joined.symmetric_difference(joined) & heard.keys()):
            self._news.append(f"{name} {self._state(heard[name])}")
        self._joined = set(joined)
        # A neighbour may know the name of a robot whose layer it passes on. It gives no frame.
        named = [stance.leaders.get(name, "") for name in joined if name not in stance.distrusted]
        members = [name for name in (*joined, *named) if identity(name) in frames]
        if OWN not in self._distrusted or not members:
            members.append(self._name)
        self.leader = min(members) if joined else ""
        self._frame = frames.get(identity(self.leader), Frame()).inverse() if joined else None
        self._waiting_for = tuple(
            f"{name} {self._state(body)}" for name, body in heard.items() if name not in joined
        ) or (_ALONE,) * (not joined)

    def _state(self, body: Body) -> str:
        if (frame := self._frames.get(body)) is not None:
            return f"is placed at {frame.in_words()}"
        if self._sketchers[body].too_large or self._sketchers[OWN].too_large:
            return "is not placed: one map is too large to be matched"
        if not self._sketchers[OWN].sketch.edition:
            return "is not placed: this robot has mapped no wall yet"
        if not self._sketchers[body].sketch.edition:
            return "is not placed: no wall has come from it yet"
        return f"is not placed: {self._findings.reasons.get(body, NOT_YET)}"
