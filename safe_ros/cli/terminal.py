"""What the commands share: options to scenarios, progress bars and Ctrl-C."""

from __future__ import annotations

import argparse
import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tqdm import tqdm

from safe_ros.errors import InputError
from safe_ros.offline.progress import Progress
from safe_ros.settings.yaml_text import value_of


class AboveProgressBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(self.format(record), file=sys.stderr)


def assigned(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of `--set`, as text or lists of text."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        values[key.strip()] = value_of(key, text)
    return values


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    flags = {
        "world.file": getattr(options, "world", None),
        "estimator.name": options.estimator,
        "rounds": options.rounds,
        "seed": options.seed,
    }
    return assigned(options.set) | {key: value for key, value in flags.items() if value is not None}


def rmse_in_words(worst: float, mean: float) -> str:
    return f"RMSE: {worst:.2f} for the worst robot, {mean:.2f} on average"


def progress(label: str, total: int) -> tqdm[Any]:
    tqdm.monitor_interval = 0  # its thread would be in the way of forking
    return tqdm(
        desc=label,
        total=total,
        miniters=0,
        disable=not sys.stderr.isatty(),  # in a pipe or a log, each redraw would stay
        bar_format="{desc:<9}{percentage:4.0f}% |{bar:30}| {n}/{total} [{elapsed}<{remaining}]",
    )


@contextlib.contextmanager
def stages() -> Iterator[Progress]:
    """A progress bar for each stage, which the next one closes."""
    with contextlib.ExitStack() as bars:

        def stage(label: str, steps: int) -> Callable[[], object]:
            bars.close()
            return bars.enter_context(progress(label, steps)).update if steps else lambda: None

        yield stage


@contextlib.contextmanager
def stop_request() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM only set the event, so that work can end at a tidy point."""
    stop = threading.Event()
    signals = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, lambda *_: stop.set()) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
