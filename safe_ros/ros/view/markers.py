"""RViz markers for robots, links, attackers and flags."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

BLUE, GREY, RED, AMBER = (0.16, 0.47, 0.84), (0.55, 0.62, 0.7), (0.85, 0.15, 0.12), (1.0, 0.7, 0.0)


class RobotStatus(NamedTuple):
    x: float
    y: float
    flagged: bool
    heard: frozenset[str]

    @classmethod
    def parse(cls, values: Mapping[str, str]) -> RobotStatus:
        x, y = map(float, values["position"].split())
        heard = set(values["neighbours"].split()) - set(values["silent"].split())
        return cls(x, y, values["flagged"] == "true", frozenset(heard))


def team_markers(
    team: Mapping[str, RobotStatus], attackers: Collection[str], frame: str, size: float
) -> MarkerArray:
    def marker(
        name: str,
        kind: int,
        robots: Iterable[str],
        colour: tuple[float, ...],
        width: float,
        z: float,
    ) -> Marker:
        points = [Point(x=team[robot].x, y=team[robot].y, z=z * size) for robot in robots]
        drawn = Marker(ns=name, type=kind, points=points)
        drawn.header.frame_id = frame
        drawn.action = Marker.ADD if points else Marker.DELETE  # RViz complains of an empty list
        drawn.pose.orientation.w = 1.0
        depth = 0.0 if kind == Marker.LINE_LIST else width * size
        drawn.scale = Vector3(x=width * size, y=depth, z=depth)
        drawn.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        return drawn

    links = {tuple(sorted((a, b))) for a in team for b in team[a].heard if b in team}
    ends = [robot for link in sorted(links) for robot in link]
    flagged = [robot for robot in team if team[robot].flagged]
    # Stacked by height, so that from above a flag frames its robot.
    return MarkerArray(
        markers=[
            marker("links", Marker.LINE_LIST, ends, GREY, 0.06, 0.1),
            marker("flagged", Marker.CUBE_LIST, flagged, AMBER, 1.7, 1.0),
            marker(
                "robots",
                Marker.SPHERE_LIST,
                (r for r in team if r not in attackers),
                BLUE,
                0.8,
                2.5,
            ),
            marker(
                "attackers", Marker.SPHERE_LIST, (r for r in team if r in attackers), RED, 1.1, 2.5
            ),
        ]
    )
