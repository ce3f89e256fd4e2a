"""The vote between groups of cameras that agree among themselves, but not with each other.

A group with most of the team outvotes any other. Where two meet and neither prevails, robots are
*unsure*. Any ballot may be forged, so it takes two neighbours to be outvoted.
"""

from __future__ import annotations

import math

import numpy as np

from safe_ros.field.cameras.agreement import AGREE, CONTRADICT
from safe_ros.field.cameras.broadcast import UNSURE
from safe_ros.field.cameras.neighbourhoods import backed, seconded
from safe_ros.field.compiled import compilable, compiled

# A small group may be outvoted by one that is not the majority, as when a team is cut in two.
DOMINANT = 3  # times larger, which the sides of an evenly split team seldom are
SMALL = 200.0  # robots; a larger group yields only to a majority whose count bears checking
OUTVOTED_LINKS = 32  # through which a group passes on that it is outvoted
HALVING_LINKS = 20  # over which news of a contest loses half its weight, so that it dies out


@compiled
def vote_by_groups(
    ballots: np.ndarray,
    counts: np.ndarray,
    half: float,
    bounds: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    apart: np.ndarray,
) -> None:
    """Fill in `group`, `outvoted` and `doubt` in each robot's ballot."""
    for robot, mine in enumerate(ballots):
        count, links = counts[robot], slice(bounds[robot], bounds[robot + 1])
        size, mine["group"], mine["outvoted"], mine["doubt"] = count["size"], count["claim"], 0, 0
        if size > half:
            continue
        words = heard[links], verdicts[links], apart[links]
        rival, reach = outvoted_by(*words, size, count["growing"], half)
        leading, doubt = rival if reach else size, min(contest_nearby(*words, size, half), 255)
        if leading <= half and doubt >= UNSURE + HALVING_LINKS * math.log2(leading):
            mine["doubt"] = doubt
        elif reach:
            mine["group"], mine["outvoted"] = rival, reach


@compilable
def outvoted_by(
    heard: np.ndarray,
    verdicts: np.ndarray,
    apart: np.ndarray,
    size: float,
    growing: bool,
    half: float,
) -> tuple[float, float]:
    """The size of a group that prevails over one robot's, and how far to pass that on, or zero."""
    claims, reach, told = np.zeros(len(heard)), np.zeros(len(heard)), False
    small = size < min(half, SMALL)
    for link, them in enumerate(heard):
        claim, beaten, verdict = them["group"], them["outvoted"] > 0, verdicts[link]
        # The group that has beaten a rival may be this robot's own, counted earlier or more fully.
        # So its word counts only once this robot has counted too, and only seconds another's.
        indirect = beaten and verdict == CONTRADICT
        relevant = verdict == CONTRADICT or (beaten and verdict == AGREE)
        if not relevant or (indirect and growing):
            continue
        dominant = small and claim > DOMINANT * size and them["doubt"] < UNSURE
        if dominant or (claim > half and (beaten or small or apart[link])):
            claims[link] = claim
            reach[link] = min(them["outvoted"], OUTVOTED_LINKS) - 1 if beaten else OUTVOTED_LINKS
            told |= dominant or not indirect
    return backed(claims, 2), backed(reach, 2) if told else 0.0


@compilable
def contest_nearby(
    heard: np.ndarray, verdicts: np.ndarray, apart: np.ndarray, size: float, half: float
) -> float:
    """A `doubt`: on a log scale, how large a group the weaker side of a contest can match."""
    news = np.zeros(len(heard))
    for link, them in enumerate(heard):
        news[link] = int(them["doubt"]) - 1
        # A claim of a majority that fails the check is forged, by someone on either side.
        unproven = size >= SMALL and them["group"] > half
        if verdicts[link] == CONTRADICT and (apart[link] or unproven) and not them["outvoted"]:
            matched = DOMINANT * max(min(them["group"], size), 1)
            news[link] = max(news[link], UNSURE + round(HALVING_LINKS * math.log2(matched)))
    return seconded(news)
