"""Rigid poses as 4 x 4 matrices, and finding one at the time of a measurement."""

from __future__ import annotations

import bisect
import math
from collections import deque
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from safe_ros.errors import InputError

FURTHEST = 1e7  # metres; UTM coordinates fit
KEPT_SECONDS = 30.0
KEPT_POSES = 10_000
JUMP_BACK = 1.0  # seconds; a smaller step back is only reordering
FIXED_FRAMES = ("map", "world", "odom", "odom_combined", "camera_init")  # the best first
BASE_FRAMES = ("base_link", "base_footprint")


def pose_matrix(
    x: float = 0, y: float = 0, z: float = 0, roll: float = 0, pitch: float = 0, yaw: float = 0
) -> np.ndarray:
    return _matrix(np.array([x, y, z]), Rotation.from_euler("xyz", [roll, pitch, yaw]))


def planar_pose(x: float, y: float, yaw: float) -> np.ndarray:
    return pose_matrix(x, y, yaw=yaw)


def _matrix(position: np.ndarray, rotation: Rotation) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), position
    return matrix


def pose_vector(position: Any, orientation: Any) -> np.ndarray:
    """Seven numbers from a ROS position or translation and its quaternion."""
    p, q = position, orientation
    length = math.hypot(q.x, q.y, q.z, q.w)
    if not (math.hypot(p.x, p.y, p.z) < FURTHEST and 0.5 < length < 2):
        raise InputError("a pose is not finite, is absurdly far away, or has no valid quaternion")
    return np.array([p.x, p.y, p.z, q.x / length, q.y / length, q.z / length, q.w / length])


def as_matrix(vector: np.ndarray) -> np.ndarray:
    return _matrix(vector[:3], Rotation.from_quat(vector[3:]))


def transformed(pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ pose[:3, :3].T + pose[:3, 3]


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


class PoseHistory:
    """The recent poses of one frame, by header stamp."""

    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._poses: list[np.ndarray] = []

    def add(self, stamp: float, vector: np.ndarray) -> None:
        if self._stamps and stamp < self._stamps[-1] - JUMP_BACK:  # a bag has looped
            self._stamps, self._poses = [], []
        index = bisect.bisect_right(self._stamps, stamp)
        self._stamps.insert(index, stamp)
        self._poses.insert(index, vector)
        while len(self._stamps) > KEPT_POSES or (
            len(self._stamps) > 2 and self._stamps[1] < stamp - KEPT_SECONDS
        ):
            del self._stamps[0], self._poses[0]

    def at(self, stamp: float) -> np.ndarray | None:
        """The pose interpolated at `stamp`, or None if that is outside what has arrived."""
        index = bisect.bisect_right(self._stamps, stamp) - 1
        if index >= 0 and self._stamps[index] == stamp:
            return as_matrix(self._poses[index])
        if not 0 <= index < len(self._stamps) - 1:
            return None
        (early, late), (a, b) = self._stamps[index : index + 2], self._poses[index : index + 2]
        share = (stamp - early) / (late - early)
        start = Rotation.from_quat(a[3:])
        turn = (start.inv() * Rotation.from_quat(b[3:])).as_rotvec()
        return _matrix(a[:3] + share * (b[:3] - a[:3]), start * Rotation.from_rotvec(share * turn))


def is_fixed_frame(frame: str) -> bool:
    """Whether a frame's name, under any prefix, is one that convention fixes to the ground."""
    return frame.rpartition("/")[2] in FIXED_FRAMES


class FrameGraph:
    """TF for recordings. It is a graph, as real recordings do give a frame two parents."""

    def __init__(self) -> None:
        self._edges: dict[tuple[str, str], np.ndarray | PoseHistory] = {}

    def add(self, parent: str, child: str, stamp: float | None, vector: np.ndarray) -> None:
        """A transform at `stamp`, or a static one. A moving transform overrides a static one."""
        key = parent.lstrip("/"), child.lstrip("/")
        edge = self._edges.get(key)
        if isinstance(edge, PoseHistory):
            if stamp is not None:
                edge.add(stamp, vector)
        elif stamp is None:
            self._edges[key] = as_matrix(vector)
        else:
            self._edges[key] = history = PoseHistory()
            history.add(stamp, vector)

    def routes_from(self, frame: str) -> dict[str, list[tuple[str, str]]]:
        """For each connected frame, nearest first: the steps that lead to it from `frame`."""
        routes: dict[str, list[tuple[str, str]]] = {frame: []}
        queue = deque([frame])
        while queue:
            here = queue.popleft()
            for pair in self._edges:
                there = pair[0] if pair[1] == here else pair[1]
                if here in pair and there not in routes:
                    routes[there] = [*routes[here], (here, there)]
                    queue.append(there)
        return routes

    def lookup(self, fixed: str, frame: str, stamp: float) -> np.ndarray | None:
        """The pose of `frame` in `fixed`, or None if it cannot be worked out yet."""
        route = self.routes_from(fixed).get(frame.lstrip("/"))
        if route is None:
            return None
        pose = np.eye(4)
        for step in route:
            forwards = step in self._edges
            edge = self._edges[step if forwards else (step[1], step[0])]
            matrix = edge.at(stamp) if isinstance(edge, PoseHistory) else edge
            if matrix is None:
                return None
            pose = pose @ (matrix if forwards else np.linalg.inv(matrix))
        return pose

    def viewpoint(self, fixed: str, frame: str, stamp: float, hint: str = "") -> np.ndarray | None:
        """Where a cloud in `frame` was taken from: the robot's pose, if that frame is fixed."""
        body = self.body_for(fixed, frame, hint)
        return None if body is None else self.lookup(fixed, body, stamp)

    def body_for(self, fixed: str, frame: str, hint: str = "") -> str | None:
        """`frame` if it rides on a robot, and otherwise the base of the robot that maps in it.

        Of several robots, it takes the one whose frames are named after the namespace `hint`.
        """
        frame = frame.lstrip("/")
        if frame != fixed and not is_fixed_frame(frame):
            return frame
        routes = self.routes_from(frame)
        carried = [
            child for (_, child), edge in self._edges.items() if isinstance(edge, PoseHistory)
        ]
        bodies = [f for f in routes if f.endswith(BASE_FRAMES)] or [
            f for f in routes if f in carried and f != frame and not is_fixed_frame(f)
        ]
        for owner in (frame.rpartition("/")[0], *reversed(hint.split("/"))):
            if owner and (own := [f for f in bodies if owner in f.split("/")[:-1]]):
                return own[0]
        owners = {f.rpartition("/")[0] for f in bodies}
        return bodies[0] if len(owners) == 1 else next((f for f in bodies if "/" not in f), None)
