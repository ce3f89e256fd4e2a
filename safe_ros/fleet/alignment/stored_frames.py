"""The matches by which a robot has placed others, as a checkpoint's note holds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from safe_ros.fleet.alignment.frame import Frame
from safe_ros.fleet.alignment.pair import Match
from safe_ros.grid.field_map import MAX_COORDINATE


class Group(NamedTuple):
    """Layers that share a frame. A relayed copy is a group apart, as it may be forged."""

    via: str
    origin: int
    epoch: int


Matches = Mapping[tuple[Group, Group], Match]


def stored_matches(matches: Matches) -> list[dict[str, Any]]:
    return [
        {
            "between": pair,
            "frame": match.frame,
            "evidence": [match.agreed, match.contradicted, match.error],
            "anchors": [[point.real, point.imag] for point in match.anchors.tolist()],
        }
        for pair, match in matches.items()
    ]


def read_matches(stored: list[dict[str, Any]]) -> Matches:
    matches = {}
    for entry in stored:
        a, b = (Group(str(via), int(origin), int(epoch)) for via, origin, epoch in entry["between"])
        frame, evidence = np.array([entry["frame"], entry["evidence"]], float).reshape(2, 3)
        anchors = np.array(entry["anchors"], float).reshape(4, 2) @ [1, 1j]
        if (
            not np.all(np.abs([*frame, *evidence, *anchors]) < 10 * MAX_COORDINATE)
            or evidence.min() < 0
        ):
            raise ValueError("it holds impossible frames")
        agreed, contradicted, error = evidence.tolist()
        matches[a, b] = Match(Frame(*frame.tolist()), agreed, contradicted, error, anchors)
    return matches
