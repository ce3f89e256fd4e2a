"""When a camera is let in, when it is shut out, and how it earns its way back."""

from __future__ import annotations

import numpy as np

from safe_ros.field.cameras.broadcast import SUSPECT, UNSURE
from safe_ros.field.cameras.votes import PURGE
from safe_ros.field.compiled import compiled

WARM_UP = 16  # rounds of screening before any camera is used
DEBOUNCE = 10  # rounds for which a change of opinion must last, while neighbours catch up
SETTLING = 6  # rounds out of doubt, before a camera that is not in the majority is cleared
PROBATION = 20  # rounds; doubled after each relapse
MAX_PROBATION = 640

STANDING = np.dtype(
    [
        ("age", int),  # rounds of estimating, which begin with its first verdict
        ("distrusted", bool),
        ("admitted", bool),  # its camera is in use
        ("reliable", bool),  # and not in doubt
        ("shut_out", bool),  # in this round
        ("contributed", bool),  # its camera has ever been in use
        ("last_doubted", int),  # the round in which it was unsure or outvoted
        ("rounds_unsure", int),  # from DEBOUNCE on, it runs plain SAFE
        ("rounds_wavering", int),  # for which the vote has been against its verdict
        ("rounds_distrusted", int),
        ("probation", int),
    ],
    align=True,
)


def first_standings(robots: int) -> np.ndarray:
    standings = np.zeros(robots, STANDING)
    standings["probation"] = PROBATION
    return standings


@compiled
def update_standings(
    standings: np.ndarray,
    ballots: np.ndarray,
    informed: np.ndarray,
    counts: np.ndarray,
    half: float,
    round_: int,
) -> bool:
    """A first verdict is taken as soon as it is clear, and a later one once it has lasted.

    True if some robot has had no verdict until now, or is shut out.
    """
    eventful = False
    for robot, standing in enumerate(standings):
        mine, growing, was_admitted = ballots[robot], counts[robot]["growing"], standing["admitted"]
        unsure, suspect = mine["doubt"] >= UNSURE, mine["doubt"] == SUSPECT
        if unsure or mine["outvoted"]:
            standing["last_doubted"] = round_
        if round_ < WARM_UP:
            continue
        if growing and round_ - standing["last_doubted"] < SETTLING:
            standing["last_doubted"] = round_  # until the count is complete
        standing["rounds_unsure"] = standing["rounds_unsure"] + 1 if unsure else 0
        runs_safe = standing["rounds_unsure"] >= DEBOUNCE
        if runs_safe:
            standing["age"] = 0

        # A group that is outvoted before it is fully counted may yet turn out to be the majority.
        guilty = suspect and not (mine["outvoted"] and growing)
        settled = mine["group"] > half or round_ - standing["last_doubted"] >= SETTLING
        cleared = settled and not mine["doubt"]
        if not standing["age"]:
            standing["distrusted"] = guilty
        standing["age"] += standing["age"] > 0 or guilty or cleared
        wavers = informed[robot] and (cleared if standing["distrusted"] else guilty)
        standing["rounds_wavering"] = standing["rounds_wavering"] + 1 if wavers else 0
        if standing["rounds_wavering"] >= DEBOUNCE:
            standing["distrusted"], standing["rounds_wavering"] = suspect, 0
            if standing["rounds_distrusted"] >= standing["probation"]:
                standing["probation"] = min(2 * standing["probation"], MAX_PROBATION)

        distrusted = standing["distrusted"]
        standing["admitted"] = runs_safe or (standing["age"] > 0 and not distrusted)
        standing["reliable"] = standing["admitted"] and not mine["doubt"]
        standing["shut_out"] = was_admitted and distrusted
        standing["contributed"] |= standing["admitted"] and not runs_safe
        # A robot that is about to be cleared must not drop its readings just before it uses them.
        waited = standing["rounds_distrusted"] + (not wavers)
        standing["rounds_distrusted"] = max(waited, 1) if distrusted else 0
        if standing["contributed"] and 0 < standing["rounds_distrusted"] <= PURGE:
            mine["purge"] = PURGE
        eventful |= standing["age"] <= 1 or standing["shut_out"]
    return eventful
