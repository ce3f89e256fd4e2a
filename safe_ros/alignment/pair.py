"""Where one map lies in another, or why that cannot be told.

Many placements are fitted and weighed. One is believed only if it would convince on its own, and
if every other that fits at all is far more contradicted.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from safe_ros.alignment.correlation import peaks
from safe_ros.alignment.fitting import Fit, settled, weighed
from safe_ros.alignment.frame import Frame
from safe_ros.alignment.outline import Outline

# What convinces, in metres of wall face. Each is explained in docs/alignment.md.
MIN_AGREED, MIN_PINNED, MIN_DETAIL = 15.0, 2.5, 3.0
MAX_BEND, MAX_ERROR = 0.3, 1.0  # metres

HALL = 5.0  # metres between facing walls, on average, from which a space is no corridor or office
APART = 1.0  # metres between placements that count as different
CANDIDATES = 24  # placements weighed; three times as many where the building repeats itself
MAX_MAP_SIDE = 500.0  # metres
# How far a rough frame may be off: half a metre and five degrees for each of the two maps.
ROUGH_SHIFT, ROUGH_TURN = 1.0, math.radians(10)


class Match(NamedTuple):
    frame: Frame  # of the second map, in the first
    agreed: float  # metres of wall face
    contradicted: float
    error: float  # metres by which the second map's walls may be expected to be off, on median
    anchors: np.ndarray  # a few points of the overlap, in the second map's frame

    def reversed(self) -> Match:
        return self._replace(frame=self.frame.inverse(), anchors=self.frame(self.anchors))


class Refusal(NamedTuple):
    reason: str
    agreed: float = 0.0  # by the placement that came nearest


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


def follow(fixed: Outline, moving: Outline, frame: Frame) -> Match | Refusal:
    """Bring a frame that was once believed up to date with its maps. This searches for nothing."""
    return unfit(fixed) or unfit(moving) or _decide(fixed, moving, [frame], False)


def clash(fixed: Outline, moving: Outline, frame: Frame) -> bool:
    """Whether the two maps are plainly not of one place, when they lie as `frame` has it."""
    if unfit(fixed) or unfit(moving):
        return False
    fit = weighed(fixed, moving, settled(fixed, moving, frame, 1000))
    return fit.contradicted > max(2 * fit.agreed, MIN_AGREED)


def unfit(outline: Outline) -> Refusal | None:
    if outline.length < MIN_AGREED / 2:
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
        if fit.score > MIN_AGREED / 3:
            again = weighed(fixed, moving, settled(fixed, moving, fit.frame, 4000))
            fits[n] = again if again.score > 0.9 * fit.score else fit
    best = max(fits, key=lambda fit: (not _weakness(fit, blind), fit.score))
    if weakness := _weakness(best, blind):
        return Refusal(weakness, best.agreed)

    twins = best.agreed > 0.75 * min(fixed.length, moving.length)
    repeats = any(_differ(fit, best) and fit.score > best.score / 4 for fit in fits)
    for fit in itertools.chain(fits, itertools.islice(more, 2 * CANDIDATES * repeats)):
        rival = _fits_too(fit, best) and not _ruled_out(fit, best, blind)
        if (rival or (twins and _is_other_end(fit, best))) and _differ(fit, best):
            turn = math.degrees(_turn(fit, best))
            return Refusal(
                f"a second placement fits too, {fit.frame.gap(best.frame, best.shared):.0f} m "
                f"and {turn:.0f} degrees from the best",
                best.agreed,
            )
    match = _as_match(best, moving)
    if match.error > MAX_ERROR:
        reason = f"the overlap is so small that far walls could be {match.error:.1f} m off"
        return Refusal(reason, best.agreed)
    return match


def _fits(fixed: Outline, moving: Outline, starts: Iterable[Frame]) -> Iterator[Fit]:
    """One for each different place that the starts lead to."""
    sample = slice(None, None, len(moving.points) // 400 + 1)
    points, normals = moving.points[sample], moving.normals[sample]
    begun: list[tuple[Frame, np.ndarray]] = []
    ended: list[Frame] = []
    for start in starts:
        if any(start.gap(frame, overlap) < APART for frame, overlap in begun):
            continue
        overlap = points[fixed.nearest(start(points), normals * start.turn, APART) >= 0]
        if not len(overlap):
            continue
        overlap = overlap[:: len(overlap) // 16 + 1]
        frame = settled(fixed, moving, start, 250)
        begun += [(start, overlap), (frame, overlap)]
        if all(frame.gap(other, overlap) > APART / 3 for other in ended):
            ended.append(frame)
            yield weighed(fixed, moving, frame)
        if len(begun) > 12 * CANDIDATES:
            return


def _weakness(fit: Fit, blind: bool) -> str:
    """Why this placement does not convince, even if there is no other; or nothing."""
    least = MIN_AGREED if blind else MIN_AGREED / 2
    if fit.agreed < least:
        return f"at best {fit.agreed:.0f} m of wall agree, and {least:.0f} m are needed"
    against = (
        f"where {fit.agreed:.0f} m of wall agree, "
        f"{fit.contradicted:.1f} m stand on the other map's open floor"
    )
    if fit.score < least:
        return against
    if fit.pinned < MIN_PINNED:
        return "the walls in common could slide along each other, as in a bare corridor"
    if blind and fit.detail < MIN_DETAIL:
        return "the walls in common are a plain corner or dead end, which could be anywhere"
    # Walls that would fit elsewhere too cannot make up for contradictions.
    if fit.pinned - fit.contradicted / 3 < MIN_PINNED:
        return against
    if blind and fit.detail - fit.contradicted < MIN_DETAIL:
        return against
    if fit.bend > MAX_BEND:
        return f"the maps agree only if one is bent or stretched, by {fit.bend:.1f} m"
    return ""


def _differ(fit: Fit, best: Fit) -> bool:
    return fit.frame.gap(best.frame, best.shared) > APART


def _turn(fit: Fit, best: Fit) -> float:
    return abs(math.remainder(fit.frame.yaw - best.frame.yaw, math.tau))


def _fits_too(fit: Fit, best: Fit) -> bool:
    """A smaller overlap is no less likely than a large one."""
    return fit.score > max(best.score / 5, MIN_AGREED * 2 / 3) and (
        fit.pinned > MIN_PINNED / 2 or fit.agreed > best.agreed * 2 / 3
    )


def _is_other_end(fit: Fit, best: Fit) -> bool:
    """Maps that look alike may be the two ends of a symmetric hall, meeting at its side walls."""
    half_turn = _turn(fit, best) > math.radians(175)
    # So small an overlap is allowed one open door, or a person.
    clean = fit.contradicted < 2.0 + (best.doubt + 0.05) * fit.agreed
    wide = min(fit.breadth, best.breadth) > HALL
    return half_turn and clean and wide and fit.agreed > MIN_AGREED / 2


def _ruled_out(fit: Fit, best: Fit, blind: bool) -> bool:
    """One that would convince alone must be contradicted beyond what chance could do."""
    excusable = best.doubt + 0.05 if _weakness(fit, blind) else 3 * best.doubt + 0.03
    return fit.doubt >= excusable


def _as_match(fit: Fit, moving: Outline) -> Match:
    middle = fit.shared.mean()
    extent = np.sqrt(np.mean(np.abs(fit.shared - middle) ** 2))
    lever = np.median(np.abs(moving.points - middle)) / extent
    error = float(max(fit.bend, moving.resolution / 2) * math.hypot(1, lever))
    anchors = middle + extent * np.array([1, 1j, -1, -1j])
    return Match(fit.frame, fit.agreed, fit.contradicted, error, anchors)
