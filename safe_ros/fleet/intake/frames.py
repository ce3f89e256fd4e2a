"""TF: named frames, and the transforms between them."""

from __future__ import annotations

import math
from collections import defaultdict, deque

import numpy as np

from safe_ros.fleet.intake.pose_watch import Correction
from safe_ros.fleet.intake.poses import Point, PoseHistory, as_matrix

FIXED_FRAMES = ("map", "world", "odom", "odom_combined", "camera_init")  # the best first
BASE_FRAMES = ("base_link", "base_footprint")
MAX_TRANSFORMS = 4000  # beyond this, the one that has been silent longest is forgotten
REPLACED_AFTER = 5.0  # seconds for which a frame's old parent is silent while a new one speaks

Step = tuple[str, str]


def fixed_kind(frame: str) -> str:
    """Which of `FIXED_FRAMES` this is, under any prefix; empty if none."""
    return next((k for k in FIXED_FRAMES if f"/{frame}".endswith((f"/{k}", f"_{k}"))), "")


def is_fixed_frame(frame: str) -> bool:
    return bool(fixed_kind(frame))


def is_localised(frame: str) -> bool:
    """Whether it is a fixed frame that does not drift, as that of odometry does."""
    return fixed_kind(frame) in FIXED_FRAMES[:2]


class FrameGraph:
    """A graph rather than a tree, as real recordings do give a frame two parents."""

    def __init__(self) -> None:
        self._edges: dict[Step, np.ndarray | PoseHistory] = {}  # by parent and child
        self._adjacent: defaultdict[str, list[str]] = defaultdict(list)
        self._routes: dict[str, dict[str, list[Step]]] = {}

    def add(self, parent: str, child: str, stamp: float | None, vector: np.ndarray) -> None:
        """A transform at `stamp`, or a static one. A moving transform overrides a static one."""
        key = parent, child = parent.lstrip("/"), child.lstrip("/")
        edge = self._edges.get(key)
        if stamp is not None:
            self._drop_former_parents(key, stamp)
        if isinstance(edge, PoseHistory):
            if stamp is not None:
                edge.add(stamp, vector)
        elif stamp is None:
            self.fix(parent, child, as_matrix(vector))
        else:
            self._join(key, history := PoseHistory(correction=is_fixed_frame(child)))
            history.add(stamp, vector)

    def fix(self, parent: str, child: str, pose: np.ndarray) -> None:
        self._join((parent, child), pose)

    def clear(self) -> None:
        for key in list(self._edges):
            self._drop(key)

    def routes_from(self, frame: str) -> dict[str, list[Step]]:
        """For each connected frame, nearest first: the steps that lead to it from `frame`."""
        if frame in self._routes:
            return self._routes[frame]
        routes: dict[str, list[Step]] = {frame: []}
        queue = deque([frame])
        while queue:
            here = queue.popleft()
            for there in self._adjacent.get(here, ()):
                if there not in routes:
                    routes[there] = [*routes[here], (here, there)]
                    queue.append(there)
        if frame in self._adjacent:
            self._routes[frame] = routes
        return routes

    def matching(self, wanted: str, frame: str) -> list[str]:
        """`wanted` if that is joined to `frame`, or else those that are it under some prefix."""
        joined = self.routes_from(frame.lstrip("/"))
        return [wanted] if wanted in joined else [f for f in joined if fixed_kind(f) == wanted]

    def own_frame(self, wanted: str, frame: str, namespace: str) -> str:
        """The one of `matching` that is this robot's; failing that, `wanted`."""
        found = self.matching(wanted, frame)
        named = [
            f
            for f in found
            for owner in namespace.split("/")
            if owner and _is_named_after(f, owner)
        ]
        # The nearest to a sensor is its own robot's, but all are as near to a fixed frame.
        nearest = found if len(found) == 1 or not is_fixed_frame(frame) else []
        return [*named, *nearest, wanted][0]

    def lookup(self, fixed: str, frame: str, stamp: float | None) -> np.ndarray | None:
        """The pose of `frame` in `fixed`, or None if it cannot be worked out yet.

        With no stamp, it takes the latest of each transform.
        """
        route = self.routes_from(fixed).get(frame.lstrip("/"))
        if route is None:
            return None
        pose = np.eye(4)
        for step in route:
            if (matrix := self._transform(step, stamp)) is None:
                return None
            pose = pose @ matrix
        return pose

    def missing(self, fixed: str, frame: str, stamp: float | None) -> str:
        """Words for why a measurement in `frame` cannot be placed."""
        frame = frame.lstrip("/")
        routes = self.routes_from(fixed)
        if frame not in routes:
            reached = ", ".join(f"'{other}'" for other in list(self.routes_from(frame))[1:9])
            known = f"'{frame}' is joined only to {reached}" if reached else "TF never names it"
            return f"no transform from '{frame}' to '{fixed}': {known}"
        body = self.body_for(fixed, frame)
        for step in routes[frame] + routes.get(body or frame, []):
            if self._transform(step, stamp) is None:
                parent, child = step if step in self._edges else step[::-1]
                doubt = self.doubt((parent, child), stamp)
                return f"no transform from '{child}' to '{parent}' at its stamps{doubt}"
        return f"it is in the fixed frame '{frame}', and TF has no base_link to start its rays from"

    def doubt(self, key: Step, stamp: float | None) -> str:
        """As `PoseHistory.doubt`, of the transform from that parent to that child."""
        edge = self._edges.get(key)
        return edge.doubt(stamp) if isinstance(edge, PoseHistory) and stamp else ""

    def base_in(self, frame: str) -> Point:
        """Where the base of the robot lies to which `frame` is fixed; failing that, its origin."""
        frame = frame.lstrip("/")
        for other, route in self.routes_from(frame).items():
            if other.endswith(BASE_FRAMES):
                rigid = not any(self._moves(step) or self._moves(step[::-1]) for step in route)
                if rigid and (pose := self.lookup(frame, other, None)) is not None:
                    return pose[0, 3], pose[1, 3], pose[2, 3]
                break
        return 0, 0, 0

    def body_for(self, fixed: str, frame: str, hint: str = "") -> str | None:
        """`frame` if it rides on a robot, and otherwise the base of the robot that maps in it.

        Of several robots, it takes the one whose frames are named after the namespace `hint`.
        """
        frame = frame.lstrip("/")
        routes = self.routes_from(frame)
        bases = [other for other in routes if other.endswith(BASE_FRAMES)]
        # Whatever its name, a frame is fixed if a robot's base moves about below it.
        carries_a_base = any(
            all(step in self._edges for step in routes[base])
            and any(map(self._moves, routes[base]))
            for base in bases
            if not frame.endswith(BASE_FRAMES)
        )
        if frame != fixed and not is_fixed_frame(frame) and not carries_a_base:
            return frame
        bodies = bases or [
            other
            for other, route in routes.items()
            if route and self._moves(route[-1]) and not is_fixed_frame(other)
        ]
        for owner in (frame.rpartition("/")[0], *reversed(hint.split("/"))):
            if owner and (own := [body for body in bodies if _is_named_after(body, owner)]):
                return own[0]
        if len({_prefix(body) for body in bodies}) == 1:
            return bodies[0]
        return next((body for body in bodies if not _prefix(body)), None)

    def newest_odometry(self, fixed: str, frame: str) -> tuple[float, str]:
        """The last stamp of the transform that moves a sensor's robot, and its name; or NaN."""
        odom, base = self._odometry(fixed, frame)
        return self._last_heard((odom, base)) if odom else math.nan, f"'{odom}' -> '{base}'"

    def correction(self, fixed: str, frame: str, stamp: float | None) -> Correction | None:
        odom, base = self._odometry(fixed, frame)
        if odom in ("", fixed):
            return None
        pose, robot = self.lookup(fixed, odom, stamp), self.lookup(odom, base, stamp)
        if pose is None or robot is None:
            return None
        return Correction(f"'{fixed}' -> '{odom}'", pose, robot[:, 3])

    def _odometry(self, fixed: str, frame: str) -> Step:
        route = self.routes_from(fixed).get(self.body_for(fixed, frame) or "", [])
        return next((s for s in route if self._moves(s) and not is_fixed_frame(s[1])), ("", ""))

    def _drop_former_parents(self, key: Step, stamp: float) -> None:
        """When SLAM takes over from AMCL, say, the old transform must not block the new one."""
        parent, child = key
        for other in self._adjacent.get(child, [])[:]:
            if other != parent and self._last_heard((other, child)) < stamp - REPLACED_AFTER:
                self._drop((other, child))

    def _join(self, key: Step, edge: np.ndarray | PoseHistory) -> None:
        if key not in self._edges:
            if len(self._edges) >= MAX_TRANSFORMS:
                self._drop(min(self._edges, key=self._last_heard))
            for here, there in (key, key[::-1]):
                self._adjacent[here].append(there)
            self._routes.clear()
        self._edges[key] = edge

    def _drop(self, key: Step) -> None:
        del self._edges[key]
        for here, there in (key, key[::-1]):
            self._adjacent[here].remove(there)
            if not self._adjacent[here]:
                del self._adjacent[here]
        self._routes.clear()

    def _last_heard(self, key: Step) -> float:
        edge = self._edges.get(key)
        return edge.newest if isinstance(edge, PoseHistory) else math.inf

    def _moves(self, step: Step) -> bool:
        return isinstance(self._edges.get(step), PoseHistory)

    def _transform(self, step: Step, stamp: float | None) -> np.ndarray | None:
        forwards = step in self._edges
        edge = self._edges[step if forwards else (step[1], step[0])]
        matrix = edge.at(stamp) if isinstance(edge, PoseHistory) else edge
        return matrix if forwards or matrix is None else np.linalg.inv(matrix)


def _prefix(body: str) -> str:
    """`tb3_0/` of `tb3_0/base_link`, and `tb3_0_` of `tb3_0_base_link`."""
    for base in BASE_FRAMES:
        if body.endswith(base):
            return body.removesuffix(base)
    return body[: body.rfind("/") + 1]


def _is_named_after(body: str, owner: str) -> bool:
    return f"/{owner}/" in f"/{_prefix(body).rstrip('_/')}/"
