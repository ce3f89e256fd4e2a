"""Where one map lies in another, or why that cannot be told.

Many placements are fitted and weighed. The best is believed only if it has far more evidence than
any rival, and than chance. How well it fits tells how noisy the maps are, and so how much misfit
rules a rival out.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from safe_ros.fleet.alignment.correlation import peaks
from safe_ros.fleet.alignment.fitting import Fit, settled, weighed
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline

# In a building that repeats itself, the largest overlap is often the wrong one.
MARGIN = 2.1  # times the evidence of the strongest rival and of chance together
CHANCE = 2.0  # metres of evidence that unrelated maps may have, though no rival shows it
NOISE_FLOOR = 0.02  # the misfit that any two maps may have, however well their best placement fits
MAX_BEND = 0.3  # metres, RMS; a map that needs more has the wrong scale, or has drifted
MAX_ERROR = 1.0  # metres by which far walls may be off, as a small overlap hardly fixes the heading

MIN_CLASH = 15.0  # metres of contradiction, which no moved furniture makes
HALL = 5.0  # metres between facing walls, on average, from which a space is no corridor or office
APART = 1.0  # metres between placements that count as different
CANDIDATES = 24  # placements weighed; three times as many where the building repeats itself
OFFERED = 3  # placements that are offered for a user to choose from
MAX_MAP_SIDE = 500.0  # metres
# How far a rough frame may be off: half a metre and five degrees for each of the two maps.
ROUGH_SHIFT, ROUGH_TURN = 1.0, math.radians(10)


class Match(NamedTuple):
    frame: Frame  # of the second map, in the first
    agreed: float  # metres of wall face
    contradicted: float
    error: float  # metres by which the second map's walls may be expected to be off, on median
    anchors: np.ndarray  # a few points of the overlap, in the second map's frame
    margin: float = 0.0  # by which its evidence beat its rivals', where it was held against them

    def reversed(self) -> Match:
        return self._replace(frame=self.frame.inverse(), anchors=self.frame(self.anchors))


class Refusal(NamedTuple):
    reason: str
    agreed: float = 0.0  # by the placement that came nearest
    candidates: tuple[Match, ...] = ()  # the best few that `choose` would take


def search(fixed: Outline, moving: Outline) -> Match | Refusal:
    """Place `moving` in `fixed`, assuming nothing."""
    return unfit(fixed) or unfit(moving) or _decide(fixed, moving, peaks(fixed, moving), True)


def refine(fixed: Outline, moving: Outline, rough: Frame) -> Match | Refusal:
    """Place `moving` in `fixed`, near to where `rough` has it."""
    if refusal := unfit(fixed) or unfit(moving):
        return refusal
    # The heading was wrong about some place: the origin, or wherever the robot was switched on.
    pivots = np.concatenate([[0j], moving.points[::10], moving.floor[::10]])

    def is_near(frame: Frame) -> bool:
        return bool(np.abs(frame(pivots) - rough(pivots)).min() <= ROUGH_SHIFT + 0.25)

    starts = filter(is_near, peaks(fixed, moving, rough.yaw, ROUGH_TURN))
    return _decide(fixed, moving, itertools.chain([rough], starts), False)


def choose(fixed: Outline, moving: Outline, rough: Frame) -> Match | Refusal:
    """As `refine`, but the user's word settles what the walls leave open, as along a corridor."""
    outcome = refine(fixed, moving, rough)
    if isinstance(outcome, Match) or unfit(fixed) or unfit(moving):
        return outcome
    fit = weighed(fixed, moving, settled(fixed, moving, rough, 1000))
    return _as_match(fit, moving) if _is_plausible(fit) else outcome._replace(candidates=())


def follow(fixed: Outline, moving: Outline, frame: Frame) -> Match | Refusal:
    """Bring a frame that was once believed up to date with its maps. This searches for nothing."""
    return unfit(fixed) or unfit(moving) or _decide(fixed, moving, [frame], False)


def clash(fixed: Outline, moving: Outline, frame: Frame) -> bool:
    """Whether the two maps are plainly not of one place, when they lie as `frame` has it."""
    if unfit(fixed) or unfit(moving):
        return False
    fit = weighed(fixed, moving, settled(fixed, moving, frame, 1000))
    return fit.contradicted > max(2 * fit.agreed, MIN_CLASH)


def unfit(outline: Outline) -> Refusal | None:
    if outline.length < MARGIN * CHANCE:
        return Refusal(f"one map has only {outline.length:.0f} m of wall beside free floor")
    if 2 * outline.radius > MAX_MAP_SIDE:
        across = f"{2 * outline.radius:,.0f} m across"
        return Refusal(f"one map is {across}, over the limit of {MAX_MAP_SIDE:.0f} m")
    return None


def _decide(
    fixed: Outline, moving: Outline, starts: Iterable[Frame], blind: bool
) -> Match | Refusal:
    """`blind` says that nothing but the maps speaks for any of the starts."""
    more = _fits(fixed, moving, starts)
    fits = sorted(itertools.islice(more, CANDIDATES), key=lambda fit: -fit.score)
    if not fits:
        return Refusal("no walls in common")
    for n, fit in enumerate(fits[:3]):
        if fit.score > MARGIN * CHANCE:
            again = weighed(fixed, moving, settled(fixed, moving, fit.frame, 4000))
            fits[n] = again if again.score > 0.9 * fit.score else fit
    best = max(fits, key=lambda fit: fit.score)
    margin, rival = math.inf, None
    if not (reason := _weakness(best, blind)):
        alike = best.agreed > 0.75 * min(fixed.length, moving.length)
        margin, rival = _against_rivals(best, fits, more, blind, alike)
    if rival:
        fits.insert(0, rival)
        reason = (
            f"a second placement fits too, {rival.frame.gap(best.frame, best.shared):.0f} m "
            f"and {math.degrees(_turn(rival, best)):.0f} degrees from the best"
        )
    elif not reason:
        if (match := _as_match(best, moving)).error <= MAX_ERROR:
            return match._replace(margin=margin)
        reason = f"the overlap is so small that far walls could be {match.error:.1f} m off"
    offered: list[Fit] = []
    for fit in (best, *fits):
        if _is_plausible(fit) and all(_differ(fit, other) for other in offered):
            offered.append(fit)
    return Refusal(reason, best.agreed, tuple(_as_match(fit, moving) for fit in offered[:OFFERED]))


def _fits(fixed: Outline, moving: Outline, starts: Iterable[Frame]) -> Iterator[Fit]:
    """One for each different place that the starts lead to."""
    begun: list[tuple[Frame, np.ndarray]] = []
    ended: list[Frame] = []
    for start in starts:
        if any(start.gap(frame, overlap) < APART for frame, overlap in begun):
            continue
        overlap = moving.near(fixed, start, APART, 40).points
        if not len(overlap):
            continue
        frame = settled(fixed, moving, start, 250)
        begun += [(start, overlap), (frame, overlap)]
        if all(frame.gap(other, overlap) > APART / 3 for other in ended):
            ended.append(frame)
            yield weighed(fixed, moving, frame)
        if len(begun) > 12 * CANDIDATES:
            return


def _evidence(fit: Fit, blind: bool) -> float:
    """Metres of agreeing wall that would not fit just anywhere, less half the contradicted.

    A rough frame already says which corner it is, so then half of any wall counts.
    """
    distinct = fit.detail if blind else (fit.agreed - fit.contradicted) / 2
    return min(distinct, 3 * fit.pinned) - fit.contradicted / 2  # a frame has three ways to move


def _weakness(fit: Fit, blind: bool) -> str:
    """Why this placement does not convince, even if there is no other; or nothing."""
    if _evidence(fit, blind) > MARGIN * CHANCE and fit.score > 0:
        bent = f"the maps agree only if one is bent or stretched, by {fit.bend:.1f} m"
        return bent if fit.bend > MAX_BEND else ""
    if fit.agreed < 2 * MARGIN * CHANCE:
        return f"at best only {fit.agreed:.0f} m of wall agree, as they might by chance"
    if fit.contradicted > fit.agreed / 10:
        return (
            f"at best {fit.agreed:.0f} m of wall agree, while "
            f"{fit.contradicted:.1f} m stand on the other map's open floor"
        )
    if fit.pinned < fit.agreed / 20 or not blind:
        return "the walls in common could slide along each other, as in a bare corridor"
    return (
        "the walls in common are little more than a plain corner or room, which could be anywhere"
    )


def _against_rivals(
    best: Fit, fits: list[Fit], more: Iterator[Fit], blind: bool, alike: bool
) -> tuple[float, Fit | None]:
    """The best's margin, and a rival that it does not beat. `alike` maps share most walls."""
    close = (fit for fit in fits if alike or _margin(best, fit, blind) < 2 * MARGIN)
    repeats = any(_differ(fit, best) and fit.score > best.score / 4 for fit in close)
    margin = _evidence(best, blind) / CHANCE
    for fit in itertools.chain(fits, itertools.islice(more, 2 * CANDIDATES * repeats)):
        if _differ(fit, best):
            margin = min(margin, _margin(best, fit, blind))
            if margin <= MARGIN or (alike and _is_other_end(fit, best)):
                return margin, fit
    return margin, None


def _margin(best: Fit, rival: Fit, blind: bool) -> float:
    """A rival's evidence fades as its misfit grows, to none at about three times the best's."""
    excess = (rival.misfit - best.misfit) / (2 * (best.misfit + NOISE_FLOOR))
    evidence = max(_evidence(rival, blind), 0) * min(max(1 - excess, 0), 1)
    return _evidence(best, blind) / (evidence + CHANCE)


def _is_plausible(fit: Fit) -> bool:
    return fit.score > max(fit.agreed / 2, MARGIN * CHANCE) and fit.bend <= MAX_BEND


def _differ(fit: Fit, best: Fit) -> bool:
    return fit.frame.gap(best.frame, best.shared) > APART


def _turn(fit: Fit, best: Fit) -> float:
    return abs(math.remainder(fit.frame.yaw - best.frame.yaw, math.tau))


def _is_other_end(fit: Fit, best: Fit) -> bool:
    """Maps that look alike may be the two ends of a symmetric hall, meeting at its side walls."""
    half_turn = _turn(fit, best) > math.radians(175)
    # So small an overlap is allowed one open door, or a person.
    clean = fit.contradicted < 2.0 + (best.contradicted / best.agreed + 0.05) * fit.agreed
    wide = min(fit.breadth, best.breadth) > HALL
    return half_turn and clean and wide and fit.agreed > 1.5 * HALL


def _as_match(fit: Fit, moving: Outline) -> Match:
    middle = fit.shared.mean()
    extent = np.sqrt(np.mean(np.abs(fit.shared - middle) ** 2))
    lever = np.median(np.abs(moving.points - middle)) / extent
    error = float(max(fit.bend, moving.resolution / 2) * math.hypot(1, lever))
    anchors = middle + extent * np.array([1, 1j, -1, -1j])
    return Match(fit.frame, fit.agreed, fit.contradicted, error, anchors)
