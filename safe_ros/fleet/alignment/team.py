"""From matched pairs to a frame for every map, with the loops among them checked."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.pair import Match

Pair = tuple[int, int]  # a match gives the second map's frame in the first's
SLACK = 1.0  # metres by which a loop may fail to close ...
DRIFT = 0.02  # ... plus this share of the way round it


class Layout(NamedTuple):
    frames: dict[int, Frame]  # of each map that was placed, in the root's
    links: list[Pair]  # the matches that placed them
    doubted: list[Pair]  # the matches that other maps speak against


def arrange(
    matches: Mapping[Pair, Match],
    root: int = 0,
    clash: Callable[[int, int, Frame], bool] = lambda *_: False,
) -> Layout:
    """Place every map that a chain of believable matches joins to `root`.

    `clash(a, b, frame)` says whether two maps that did not match cannot lie as `frame` has them.
    """
    believed = dict(matches)
    while True:
        tree, frames = _grown(believed, clash)
        closing = [pair for pair in believed if _closes(pair, believed, tree, frames)]
        broken = [pair for pair in believed if pair not in closing and _path(tree, *pair)]
        # A match that closes no loop is at least as doubtful as the one that exposes it.
        suspects = next(filter(None, (_suspects(pair, closing) for pair in broken)), None)
        if not suspects:
            break
        believed = {pair: match for pair, match in believed.items() if pair not in suspects}

    links = [pair for pair in closing if _path(tree, root, pair[0])]
    to_root = frames.get(root, Frame()).inverse()
    placed = {root: Frame()} | {n: to_root @ frames[n] for pair in links for n in pair if n != root}
    frames = relaxed(placed, {pair: matches[pair] for pair in links}, root)
    return Layout(frames, links, [pair for pair in matches if pair not in closing])


def _grown(
    matches: Mapping[Pair, Match], clash: Callable[[int, int, Frame], bool]
) -> tuple[list[Pair], dict[int, Frame]]:
    """A forest of the best attested matches, and each map's frame in its own tree."""
    frames = {n: Frame() for pair in matches for n in pair}
    groups = {n: [n] for n in frames}
    both_ways = {**matches, **{pair[::-1]: match.reversed() for pair, match in matches.items()}}

    def precedence(pair: Pair) -> tuple[int, float]:
        (a, b), match = pair, matches[pair]
        thirds = [n for n in frames if (a, n) in both_ways and (n, b) in both_ways]
        ways_round = (both_ways[a, n].frame @ both_ways[n, b].frame for n in thirds)
        return sum(match.frame.gap(way, match.anchors) < SLACK for way in ways_round), match.agreed

    tree = []
    for a, b in sorted(matches, key=precedence, reverse=True):
        if groups[a] is groups[b]:
            continue
        move = frames[a] @ matches[a, b].frame @ frames[b].inverse()
        unmatched = (p for p in itertools.product(groups[a], groups[b]) if p not in both_ways)
        if any(clash(m, n, frames[m].inverse() @ move @ frames[n]) for m, n in unmatched):
            continue
        tree.append((a, b))
        frames.update({n: move @ frames[n] for n in groups[b]})
        joined = groups[a] + groups[b]
        groups.update(dict.fromkeys(joined, joined))
    return tree, frames


def _closes(
    pair: Pair, matches: Mapping[Pair, Match], tree: list[Pair], frames: Mapping[int, Frame]
) -> bool:
    if not (path := _path(tree, *pair)):
        return False
    loop = [*_steps(path, tree), pair]
    stops = np.array([frames[step[1]](matches[step].anchors).mean() for step in loop])
    way_round = np.abs(stops - np.roll(stops, 1)).sum()
    by_tree = frames[pair[0]].inverse() @ frames[pair[1]]
    return by_tree.gap(matches[pair].frame, matches[pair].anchors) < SLACK + DRIFT * way_round


def _suspects(broken: Pair, closing: list[Pair]) -> list[Pair]:
    """The matches that must go with one that does not close its loop.

    None, if two separate chains agree against it. Otherwise it may be they that are wrong.
    """
    path = _path(closing, *broken)
    lone = [
        step
        for step in _steps(path, closing)
        if not _path((pair for pair in closing if pair != step), *step)
    ]
    if lone:
        return [broken, *lone]
    for between in path[1:-1]:
        if not _path((pair for pair in closing if between not in pair), *broken):
            return [broken, *(pair for pair in closing if between in pair)]
    return []


def _path(pairs: Iterable[Pair], start: int, goal: int) -> list[int]:
    """A shortest chain of maps from `start` to `goal`, or none."""
    beside: dict[int, list[int]] = {}
    for a, b in pairs:
        beside.setdefault(a, []).append(b)
        beside.setdefault(b, []).append(a)
    paths, seen = [[start]], {start}
    for path in paths:
        if path[-1] == goal:
            return path
        onward = [n for n in beside.get(path[-1], []) if n not in seen]
        seen.update(onward)
        paths += [[*path, n] for n in onward]
    return []


def _steps(path: list[int], pairs: list[Pair]) -> list[Pair]:
    return [(a, b) if (a, b) in pairs else (b, a) for a, b in itertools.pairwise(path)]


def relaxed(frames: dict[int, Frame], matches: dict[Pair, Match], root: int) -> dict[int, Frame]:
    """Spread each loop's small misfit over it, by least squares on the matches' anchors."""
    if len(matches) < len(frames):
        return frames
    column = {n: 3 * k for k, n in enumerate(frames)}
    free = np.repeat([n != root for n in frames], 3)
    (_, second), some = next(iter(matches.items()))
    pivot = complex(frames[second](some.anchors).mean())
    for _ in range(4):
        rows, gaps = [], []
        for (a, b), match in matches.items():
            by_a, by_b = frames[a](match.frame(match.anchors)), frames[b](match.anchors)
            # Cauchy weights, so that a match which barely closes its loop pulls little.
            weight = np.sqrt(match.agreed / (1 + np.mean(np.abs(by_a - by_b) ** 2) / 0.3**2))
            levers = np.zeros((len(by_a), len(free)), complex)
            for n, places, sign in ((a, by_a, 1), (b, by_b, -1)):
                levers[:, column[n] : column[n] + 2] = sign, sign * 1j
                levers[:, column[n] + 2] = sign * 1j * (places - pivot)
            rows += [weight * levers.real, weight * levers.imag]
            gaps += [weight * (by_b - by_a).real, weight * (by_b - by_a).imag]
        moves = np.zeros(len(free))
        moves[free] = np.linalg.lstsq(np.vstack(rows)[:, free], np.hstack(gaps), rcond=None)[0]
        frames = {
            n: Frame.taking(pivot, pivot + complex(x, y), yaw) @ frame
            for (n, frame), (x, y, yaw) in zip(frames.items(), moves.reshape(-1, 3), strict=True)
        }
    return frames
