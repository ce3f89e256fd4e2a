"""Any number of bags and logs as one team's recording."""

from __future__ import annotations

import contextlib
import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from safe_ros.errors import InputError
from safe_ros.offline.bags.joining import joined
from safe_ros.offline.bags.recording import BagRecording
from safe_ros.offline.bags.robots import choose_frames, matches
from safe_ros.offline.bags.storage import Bag, is_bag
from safe_ros.offline.bags.topics import IN_WORDS
from safe_ros.offline.carmen import CarmenLog
from safe_ros.offline.recording import Recording, Sweep

MAX_ROBOTS = 64


@contextlib.contextmanager
def open_recordings(
    paths: Sequence[Path],
    topics: Sequence[str] = (),
    frame: str | None = None,
    robots: int | None = None,
    will_align: bool = False,
) -> Iterator[Recording]:
    """Their robots, numbered in order; or a single robot's scans, dealt out to `robots`."""
    _check_count(max(len(paths), robots or 1))
    frame = frame and frame.lstrip("/")
    with contextlib.ExitStack() as resources:
        opened = [Bag(path, resources) if is_bag(path) else CarmenLog(path) for path in paths]
        whole = joined([each for each in opened if isinstance(each, Bag)])
        parts: list[Recording] = [
            BagRecording(each, topics, frame) if isinstance(each, Bag) else each
            for each in opened
            if each in whole or not isinstance(each, Bag)
        ]
        bags = [part for part in parts if isinstance(part, BagRecording)]
        members = [pair for bag in bags for pair in zip(bag.robots, bag.members, strict=True)]
        found = [sensor.topic for _, member in members for sensor in member.sensors]
        for wanted in topics if bags else ():
            if not any(matches(topic, wanted) for topic in found):
                raise InputError(f"no recording has {IN_WORDS} on {wanted}")
        choose_frames(members, frame, will_align)

        team = Together(parts)
        _check_count(len(team.robots))
        for part, first in zip(parts, team.first_robots, strict=True):
            if isinstance(part, BagRecording):
                part.describe(first)
        if robots in (None, len(team.robots)):
            yield team
        elif robots and len(team.robots) == 1:
            yield Dealt(team, robots)
        else:
            raise InputError(
                f"--robots deals out one robot's recording, but there are {len(team.robots)} robots"
            )


def _check_count(robots: int) -> None:
    if robots > MAX_ROBOTS:
        raise InputError(f"replay takes 1 to {MAX_ROBOTS} robots, not {robots}")


class Together:
    """Recordings that overlap in time keep their order of events. Others start at once."""

    span = None

    def __init__(self, parts: Sequence[Recording]) -> None:
        self._parts = parts
        self.robots = [name for part in parts for name in part.robots]
        self.first_robots = [sum(len(p.robots) for p in parts[:n]) for n in range(len(parts))]

    def sweeps(self) -> Iterator[Sweep]:
        shares = [0.0] * len(self._parts)

        def numbered(index: int, delay: float) -> Iterator[Sweep]:
            for sweep in self._parts[index].sweeps():
                shares[index] = sweep.progress
                robot = self.first_robots[index] + sweep.robot
                yield sweep._replace(robot=robot, time=sweep.time + delay)

        streams = [numbered(*pair) for pair in enumerate(self._delays())]
        for sweep in heapq.merge(*streams, key=lambda sweep: sweep.time):
            yield sweep._replace(progress=sum(shares) / len(shares))

    def _delays(self) -> list[float]:
        """Seconds from the start of each one's run of overlapping recordings to its own."""
        delays, run_start, run_end = [0.0] * len(self._parts), 0.0, float("-inf")
        for (start, end), n in sorted((p.span, n) for n, p in enumerate(self._parts) if p.span):
            run_start = start if start > run_end else run_start
            delays[n], run_end = start - run_start, max(run_end, end)
        return delays


class Dealt:
    """One robot's measurements, given to several in turn."""

    def __init__(self, recording: Recording, robots: int) -> None:
        self._recording, self.span = recording, recording.span
        self.robots = [f"{recording.robots[0]}, share {n}" for n in range(robots)]

    def sweeps(self) -> Iterator[Sweep]:
        dealt: Counter[str] = Counter()  # by sensor, so that every robot gets some of each
        for sweep in self._recording.sweeps():
            yield sweep._replace(robot=dealt[sweep.sensor.name] % len(self.robots))
            dealt[sweep.sensor.name] += 1
