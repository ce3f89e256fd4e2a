"""A robot that outlasts its restarts: when its checkpoint is resumed, saved and set aside."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from pathlib import Path

from safe_ros.errors import InputError
from safe_ros.files.checkpoint_place import CheckpointPlace
from safe_ros.fleet.events import Event
from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.clock import NEVER
from safe_ros.fleet.restarts.checkpoint import checkpoint_of, load_checkpoint, save_checkpoint
from safe_ros.fleet.restarts.resumed_map import ResumedMap, lacks_most_of
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.links import Earlier
from safe_ros.fleet.sync.packets import Resumption

COPY_PERIOD = 600  # seconds between copies, or two maps on one topic would fill the disk


class Persistence:
    """Give it each observation before the robot, and call `review` before each round.

    Files are written on `background`, as a large site takes seconds.
    """

    def __init__(self, robot: Robot, place: CheckpointPlace, background: Executor) -> None:
        self.error = ""  # why nothing can be saved just now
        self._robot, self._place, self._background = robot, place, background
        self._resumed: ResumedMap | None = None  # until it is known whether it belongs here
        self._aside: Path | None = None  # where that is, while the robot does without it
        self._spared = ""  # why the file must stay as it is, until the user moves it
        self._writing: Future[None] | None = None
        self._saved: object = None  # the robot's `progress` at the last save
        self._copied = NEVER
        with self._reporting():
            if os.path.exists(place.path):
                self._resume()
            self._claim()

    def observe(self, seen: Observation, sensor: int) -> None:
        self._saved = None  # even one that changes no cell dates those that it sees
        if seen.replaces and not (self._resumed and self._resumed.awaits(sensor)):
            self._copy_before_replacing(seen, sensor)
        if self._resumed:
            self._resumed.weigh(seen, sensor)

    def review(self) -> None:
        if self._writing and self._writing.done():
            self._finish_writing()
        if not (resumed := self._resumed):
            return
        belongs = resumed.belongs_here()
        if belongs is False and not self._aside:
            self._set_aside(resumed)
        elif belongs and self._aside:
            self._take_back(resumed, self._aside)
        if not self._aside:
            unconfirmed = not (resumed.is_confirmed or resumed.is_settled)
            self._robot.links.resumption = Resumption(unconfirmed)
        if resumed.is_settled:
            self._resumed = self._aside = None

    def accept(self) -> None:
        """The user has reset the robot, so no finding on its checkpoint may undo that."""
        self._resumed = self._aside = None
        self._robot.links.resumption = self._robot.links.resumption._replace(unconfirmed=False)

    def save_if_changed(self) -> None:
        """Without waiting for the disk."""
        if not self._writing and (self.error or self._saved != self._robot.progress):
            self._start_writing()

    def save(self) -> None:
        self._finish_writing()
        self._start_writing()
        self._finish_writing()

    def close(self) -> None:
        self.save()
        self._place.release()

    def _resume(self) -> None:
        path, robot = self._place.path, self._robot
        try:
            self._resumed = ResumedMap(robot, load_checkpoint(path, robot))
        except InputError as error:
            self._spared = f"{error}; starting afresh, and saving no state until that file is moved"
            if self._place.is_default:  # nobody asked for it, so it must not get in the way
                with contextlib.suppress(OSError, InputError):
                    aside = self._place.move_aside()
                    self._robot.tell(Event(f"{error}; starting afresh, with that kept as {aside}"))
        else:
            robot.links.resumption = Resumption(unconfirmed=True)
            text = f"resumed from {path} at round {robot.status().round}"
            self._robot.tell(Event(text, fault=False))

    def _set_aside(self, resumed: ResumedMap) -> None:
        self._finish_writing()
        try:
            self._aside = self._place.move_aside()
        except (OSError, InputError):
            self._aside = self._place.path
            self._spared = f"{self._aside} is set aside but cannot be moved, so no state is saved"
        robot = self._robot
        layers = robot.links.held_layers() if robot.config.align == "none" else []
        robot.start_afresh(secrets.randbits(32))
        robot.links.set_aside(Earlier(resumed.epochs, layers))
        robot.links.resumption = Resumption(set_aside=resumed.epoch)
        self._go_on(resumed)
        text = f"the resumed map is set aside, as {resumed.why}; it is kept in {self._aside}"
        self._robot.tell(Event(text))

    def _take_back(self, resumed: ResumedMap, aside: Path) -> None:
        self._finish_writing()
        robot, place, self._aside = self._robot, self._place, None
        if not aside.exists():  # the user has had the last word
            return self.accept()
        meanwhile = robot.links.held_layers(own_only=True)
        robot.start_afresh(secrets.randbits(32))
        with self._reporting():
            load_checkpoint(aside, robot)
            robot.links.set_aside(Earlier({}, meanwhile))
            self._spared = ""
            self._robot.tell(Event(f"the resumed map is back, as {resumed.why}", fault=False))
            if aside != place.path:
                if place.path.exists():
                    place.move_aside()
                aside.rename(place.path.resolve())
        return self._go_on(resumed)

    def _go_on(self, resumed: ResumedMap) -> None:
        for seen, sensor in resumed.measurements():
            self._robot.observe(seen, sensor)

    def _copy_before_replacing(self, seen: Observation, sensor: int) -> None:
        """Each map replaces the last, also when SLAM has restarted and this node has not."""
        ground, now = self._robot.mapper.map_grounds().get(sensor), self._robot.clock.tick.time
        if ground and now - self._copied >= COPY_PERIOD and lacks_most_of(seen, ground):
            self._copied = now
            with self._reporting():
                self._claim()
                save_checkpoint(copy := self._place.free_name(), self._robot)
                text = f"the served or SLAM map has begun afresh; the map so far is kept in {copy}"
                self._robot.tell(Event(text))

    def _claim(self) -> None:
        if self._spared and self._place.path.exists():
            raise InputError(self._spared)
        self._spared = ""
        if aside := self._place.claim():
            self._robot.tell(Event(f"what another node had saved meanwhile is kept in {aside}"))
        self._place.check_owner()

    def _start_writing(self) -> None:
        if self._resumed and self._resumed.is_doubted and not self._aside:
            return  # it may be set aside, and should then be as it was
        with self._reporting():
            self._claim()
            if write := checkpoint_of(self._robot):
                self._saved = self._robot.progress
                self._writing = self._background.submit(write, self._place.path)

    def _finish_writing(self) -> None:
        if writing := self._writing:
            self._writing = None
            with self._reporting():
                writing.result()
                self.error = ""

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        """The robot maps on, whatever is wrong with its file."""
        try:
            yield
        except OSError as error:
            self.error = f"cannot write {self._place.path}: {error.strerror}"
        except InputError as error:
            self.error = str(error)
