"""Many runs of a scenario, on all cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.run import simulate


class Trial(NamedTuple):
    errors: np.ndarray
    summary: dict[str, Any]
    worst_map: np.ndarray


def seeded(scenario: Scenario, trials: int) -> list[Scenario]:
    """Trial k has the scenario's seed plus k."""
    return [replace(scenario, seed=scenario.seed + trial) for trial in range(trials)]


def run_trials(scenarios: Sequence[Scenario]) -> Iterator[Trial]:
    """The trials in the order given. Closing the iterator cancels those not yet begun."""
    pool = ProcessPoolExecutor(
        max(1, min(len(scenarios), multiprocessing.cpu_count())),
        multiprocessing.get_context("spawn"),
        _serve_parent,
    )
    try:
        yield from pool.map(_trial, scenarios)
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _trial(scenario: Scenario) -> Trial:
    result = simulate(scenario)
    return Trial(result.errors, result.summary(), result.worst_map())
