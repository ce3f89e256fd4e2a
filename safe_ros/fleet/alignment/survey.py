"""Several finished maps, each in its own frame, placed in the first one's."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.alignment.pair import (
    Match,
    Refusal,
    choose,
    clash,
    follow,
    refine,
    search,
    unfit,
)
from safe_ros.fleet.alignment.team import Layout, Pair, arrange, relaxed


class Verdict(NamedTuple):
    """What became of one map."""

    frame: Frame | None
    note: str  # how sure its place is, or why it has none
    candidates: tuple[Match, ...] = ()  # for one that has none, in the first map's frame

    def in_words(self) -> str:
        if self.frame is None:
            return f"LEFT OUT: {self.note}"
        return self.note if self.frame == Frame() else f"at {self.frame.in_words()}; {self.note}"


def in_summary(verdicts: Sequence[Verdict]) -> dict[str, object]:
    """The keys that `summary.json` gains."""
    frames = [frame and [round(part, 9) for part in frame] for frame, *_ in verdicts]
    return {"frames": frames, "placing": [verdict.note for verdict in verdicts]}


def survey(
    outlines: Sequence[Outline],
    names: Sequence[str],
    mode: str,
    tick: Callable[[], object] = lambda: None,
    rough: Mapping[int, Frame] | None = None,
) -> list[Verdict]:
    """`mode` is `search` or `refine`. `tick` is called once for each pair of maps.

    A map with a `rough` frame is placed there or nowhere.
    """
    rough, layout = rough or {}, Layout({0: Frame()}, [], [])
    clashing = functools.cache(lambda a, b, frame: clash(outlines[a], outlines[b], frame))

    def compare(a: int, b: int) -> Match | Refusal | None:
        """Nothing, while it must wait for one of the two to be placed."""
        maps, known = (outlines[a], outlines[b]), {**rough, **layout.frames}
        given, placed = rough.keys() & {a, b}, layout.frames.keys() & {a, b}
        if given and placed and a in known and b in known:
            return choose(*maps, known[a].inverse() @ known[b])
        if not given <= placed:
            return None
        if mode == "search":
            return search(*maps)
        return refine(*maps, rough.get(a, Frame()).inverse() @ rough.get(b, Frame()))

    outcomes: dict[Pair, Match | Refusal] = {}
    matches: dict[Pair, Match] = {}
    while True:
        before = len(outcomes)
        for pair in itertools.combinations(range(len(outlines)), 2):
            if pair not in outcomes and (outcome := compare(*pair)):
                outcomes[pair] = outcome
                tick()
        if len(outcomes) == before:
            break
        matches = {pair: match for pair, match in outcomes.items() if isinstance(match, Match)}
        layout = arrange(matches, 0, clashing)

    # Two maps that could not find each other alone may still tighten the fit, now that both lie.
    links = {pair: matches[pair] for pair in layout.links}
    for a, b in itertools.combinations(sorted(layout.frames), 2):
        if (a, b) not in matches:
            near = layout.frames[a].inverse() @ layout.frames[b]
            if isinstance(match := follow(outlines[a], outlines[b], near), Match):
                links[a, b] = match
    frames = relaxed(layout.frames, links, 0)

    verdicts = [Verdict(Frame(), "gives the frame")]
    for n in range(1, len(outlines)):
        if n in layout.frames:
            verdicts.append(Verdict(frames[n], _how_sure(n, frames, links, names)))
        elif refusal := unfit(outlines[n]):
            verdicts.append(Verdict(None, refusal.reason))
        else:
            verdicts.append(_left_out(n, layout._replace(frames=frames), outcomes, names))
    return verdicts


def _how_sure(
    n: int, frames: dict[int, Frame], links: dict[Pair, Match], names: Sequence[str]
) -> str:
    own = {pair: match for pair, match in links.items() if n in pair}
    pair = max(own, key=lambda pair: own[pair].agreed)
    best, others = own[pair], len(own) - 1
    misfits = (frames[b].gap(frames[a] @ m.frame, m.anchors) for (a, b), m in own.items())
    return (
        f"{best.agreed:.0f} m of wall agree with {names[sum(pair) - n]} and "
        f"{best.contradicted:.0f} m do not; "
        f"its walls fit to about {max(0.1, best.error, *misfits):.1f} m"
        + (f"; matches {others} more" if others else "")
    )


def _left_out(
    n: int, layout: Layout, outcomes: dict[Pair, Match | Refusal], names: Sequence[str]
) -> Verdict:
    own = {sum(pair) - n: outcome for pair, outcome in outcomes.items() if n in pair}
    if doubted := [names[sum(pair) - n] for pair in layout.doubted if n in pair]:
        why = f"it matches {', '.join(doubted)}, but not in a way that the other maps allow"
        return Verdict(None, why)
    refused = {m: no for m, no in own.items() if m in layout.frames and isinstance(no, Refusal)}
    nearest = max(refused, key=lambda m: refused[m].agreed)
    why = f"against {names[nearest]}, {refused[nearest].reason}"
    if fellows := [names[m] for m, outcome in own.items() if isinstance(outcome, Match)]:
        why += f"; it matches only {', '.join(fellows)}, also left out"
    candidates = (c if nearest < n else c.reversed() for c in refused[nearest].candidates)
    base = layout.frames[nearest]
    return Verdict(None, why, tuple(c._replace(frame=base @ c.frame) for c in candidates))
