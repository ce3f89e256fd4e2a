"""Where a robot keeps its checkpoint, and whether the file there is that robot's to replace."""

from __future__ import annotations

import fcntl
import itertools
import os
from pathlib import Path
from typing import BinaryIO

from safe_ros.errors import InputError
from safe_ros.files.checkpoint import reading_checkpoint


class CheckpointPlace:
    """`given` is `files.checkpoint`. Without it, each namespace has a file under ROS_HOME."""

    def __init__(self, given: str | None, robot: str) -> None:
        default = Path(os.environ.get("ROS_HOME") or "~/.ros", "safe_ros", robot.strip("/"))
        self.path = Path(os.path.expanduser(given or default / "checkpoint.npz"))
        self.is_default, self._robot = not given, robot
        self._lock: BinaryIO | None = None
        self._found = self._edition()

    def claim(self) -> Path | None:
        """Raises `OSError` or `InputError` unless this node, and no other, can write there.

        Returns where it has put what another node saved meanwhile, if one has.
        """
        target = self.path.resolve()
        if self._lock is None:
            target.parent.mkdir(parents=True, exist_ok=True)
            lock = target.with_name(f".{target.name}.lock").open("ab")
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                lock.close()
                raise InputError(
                    f"{self.path} is in use by another node, so this one saves no state; give each "
                    "robot a namespace or a files.checkpoint of its own"
                ) from error
            self._lock = lock
            if self._edition() not in (None, self._found):  # another node has used it till now
                self.check_owner()
                return target.rename(self.free_name())
        return None

    def check_owner(self) -> None:
        """A lock does not reach a robot that has stopped, or always one on another machine."""
        if self.path.exists():
            with reading_checkpoint(self.path) as file:
                if (owner := file.about["robot"]) != self._robot:
                    raise InputError(f"it holds the readings of {owner}, so it is left alone")

    def release(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None

    def _edition(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns

    def free_name(self) -> Path:
        """For a checkpoint that is set aside."""
        target = self.path.resolve()
        names = (target.with_stem(f"{target.stem}.aside{n}") for n in itertools.count(1))
        return next(name for name in names if not name.exists())

    def move_aside(self) -> Path:
        self.claim()
        return self.path.resolve().rename(self.free_name())
