"""Which neighbours a listener hears, by its own judgement of each.

A neighbour is *blocked* if its estimate of a cell that the listener sees is plainly wrong, or if
its camera contradicts the listener's and it does not say that it is in doubt. One that does say so
is still heard as a relay. A listener that is itself in doubt blocks nobody.
"""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import UNKNOWN
from safe_ros.field.cameras.agreement import CONTRADICT
from safe_ros.field.cameras.votes import PURGE
from safe_ros.field.compiled import compiled

BLOCKED_ROUNDS = 20  # rounds in which a refuted neighbour must be heard, and not refuted again


@compiled
def block_neighbours(
    listener: np.ndarray,
    live: np.ndarray,
    refuted: np.ndarray,
    verdicts: np.ndarray,
    heard: np.ndarray,
    standings: np.ndarray,
    ballots: np.ndarray,
    min_hops: np.ndarray,
    rounds_blocked: np.ndarray,
    rounds_doubted: np.ndarray,
) -> None:
    """Update the last three, for each link. A cell with under `min_hops` is not heard."""
    for link, robot in enumerate(listener):
        judging = standings[robot]["reliable"]
        left = BLOCKED_ROUNDS if refuted[link] else max(rounds_blocked[link] - live[link], 0)
        rounds_blocked[link] = left if judging else 0
        contradicts = judging and verdicts[link] == CONTRADICT
        blocked = rounds_blocked[link] or (contradicts and not heard[link]["doubt"])
        least = UNKNOWN if blocked else 1 if contradicts else 0
        if least > min_hops[link] and standings[robot]["age"] > 1:  # its lies may be about
            ballots[robot]["purge"] = PURGE
        min_hops[link], rounds_doubted[link] = least, rounds_doubted[link] + 1 if least else 0
