"""The vote between groups of cameras that agree among themselves, but not with each other.

A group with most of the team outvotes any other. Where two meet and neither prevails, robots are
*unsure*. Any ballot may be forged, so it takes two neighbours to be outvoted.
"""

from __future__ import annotations

import math

import numpy as np

from safe_ros.cameras.agreement import AGREE, CONTRADICT
from safe_ros.cameras.broadcast import UNSURE
from safe_ros.cameras.compiled import compiled
from safe_ros.cameras.groups import Groups
from safe_ros.cameras.neighbourhoods import Neighbourhoods

# A small group may be outvoted by one that is not the majority, as when a team is cut in two.
DOMINANT = 3  # times larger, which the sides of an evenly split team seldom are
SMALL = 200.0  # robots; a larger group yields only to a majority whose count bears checking
OUTVOTED_LINKS = 32  # through which a group passes on that it is outvoted
HALVING_LINKS = 20  # over which news of a contest loses half its weight, so that it dies out


def vote_by_groups(
    mine: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    groups: Groups,
    around: Neighbourhoods,
) -> None:
    """Fill in `group`, `outvoted` and `doubt` in the ballots `mine`."""
    size, half, small = groups.size, groups.half, min(groups.half, SMALL)
    links = around.listener, heard, verdicts, groups.apart
    claims, reach = _prevailing_claims(*links, size, groups.growing, half, small)
    rivals, reach = around.highest(claims, around.two), around.highest(reach, around.two)
    contests = around.highest(_news_of_contests(*links, size), around.two_or_half)
    _conclude(mine, size, rivals, reach, contests, half)


@compiled
def _prevailing_claims(
    listener: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    apart: np.ndarray,
    size: np.ndarray,
    growing: np.ndarray,
    half: float,
    small: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each link that tells of a group that prevails: its size, and how far to pass that on."""
    claims, reach = np.zeros(len(listener)), np.zeros(len(listener))
    told = np.zeros(len(size), np.bool_)
    for link, robot in enumerate(listener):
        them, own, verdict = heard[link], size[robot], verdicts[link]
        claim, beaten = them["group"], them["outvoted"] > 0
        # The group that has beaten a rival may be this robot's own, counted earlier or more fully.
        # So its word counts only once this robot has counted too, and only seconds another's.
        indirect = beaten and verdict == CONTRADICT
        relevant = verdict == CONTRADICT or (beaten and verdict == AGREE)
        if own > half or not relevant or (indirect and growing[robot]):
            continue
        dominant = own < small and claim > DOMINANT * own and them["doubt"] < UNSURE
        if dominant or (claim > half and (beaten or own < small or apart[link])):
            claims[link] = claim
            reach[link] = min(them["outvoted"], OUTVOTED_LINKS) - 1 if beaten else OUTVOTED_LINKS
            told[robot] |= dominant or not indirect
    for link, robot in enumerate(listener):
        reach[link] *= told[robot]
    return claims, reach


@compiled
def _news_of_contests(
    listener: np.ndarray,
    heard: np.ndarray,
    verdicts: np.ndarray,
    apart: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    """For each link, a `doubt`: on a log scale, how large a group the weaker side can match."""
    news = np.zeros(len(listener))
    for link, robot in enumerate(listener):
        them = heard[link]
        news[link] = int(them["doubt"]) - 1
        if verdicts[link] == CONTRADICT and apart[link] and not them["outvoted"]:
            matched = DOMINANT * max(min(them["group"], size[robot]), 1)
            news[link] = max(news[link], UNSURE + round(HALVING_LINKS * math.log2(matched)))
    return news


@compiled
def _conclude(
    ballots: np.ndarray,
    size: np.ndarray,
    rivals: np.ndarray,
    reach: np.ndarray,
    contests: np.ndarray,
    half: float,
) -> None:
    for robot, mine in enumerate(ballots):
        leading = rivals[robot] if reach[robot] else size[robot]
        doubt = min(contests[robot], 255)
        if leading <= half and doubt >= UNSURE + HALVING_LINKS * math.log2(leading):
            mine["group"], mine["outvoted"], mine["doubt"] = size[robot], 0, doubt
        else:
            mine["group"], mine["outvoted"], mine["doubt"] = leading, reach[robot], 0
