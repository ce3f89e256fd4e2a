"""Finding the robots in a bag: their sensors, and the frames that they can be mapped in."""

from __future__ import annotations

import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.frames import BASE_FRAMES, FIXED_FRAMES, fixed_kind, is_localised
from safe_ros.offline.bags.storage import Bag
from safe_ros.offline.bags.topics import (
    CLOUD,
    IN_WORDS,
    SCAN,
    SENSOR_TYPES,
    SensorTopic,
    sensor_on,
    usual_topics,
)
from safe_ros.offline.bags.transforms import Link, Links, Sample, Survey, graph_of, namespace

_SAME_PLACE = np.array([0, 0, 0, 0, 0, 0, 1.0])

log = logging.getLogger(__name__)


class Placed(NamedTuple):
    """A sensor's topic, and what gives it a pose."""

    source: SensorTopic
    links: Links
    fixed_frames: list[str]  # those that it can be mapped in, the best first
    body: tuple[str, ...]  # the same for all that ride on one robot
    seen_from: str  # for a cloud in a frame that does not ride on the robot, one that does
    doubt: str  # a warning, if the topic is used

    @property
    def topic(self) -> str:
        return self.source.topic

    @property
    def frame(self) -> str:
        return self.source.frame


@dataclass
class BagRobot:
    sensors: list[Placed]
    frame: str = ""  # to map in; chosen for the whole team

    @property
    def name(self) -> str:
        spaces = [namespace(sensor.topic) for sensor in self.sensors]
        return os.path.commonpath(spaces).rstrip("/")

    @property
    def fixed_frames(self) -> list[str]:
        first, *others = (sensor.fixed_frames for sensor in self.sensors)
        return [frame for frame in first if all(frame in other for other in others)]


def matches(topic: str, wanted: str) -> bool:
    return topic.lstrip("/") == wanted.lstrip("/")


def find_robots(bag: Bag, wanted: Sequence[str], frame: str | None) -> list[BagRobot]:
    """With the `wanted` topics, or else with the best of each robot's."""
    candidates = bag.topics(*SENSOR_TYPES)
    if not candidates:
        others = ", ".join(sorted({name for name, _ in bag.counts})) or "none"
        raise InputError(f"no {IN_WORDS}; its topics are: {others}")
    unclear = InputError(f"choose the sensor with --topic, from: {', '.join(candidates)}")
    named = [topic for topic in candidates if any(matches(topic, each) for each in wanted)]
    if not (topics := named if wanted else usual_topics(bag)):
        raise unclear

    placed = _placed(bag, topics, frame, must_all=bool(wanted))
    # A colour camera needs settings, and a map may be the served one. So each is a last resort.
    for kinds in () if wanted else (("scan", "points", "depth"), ("local_map",)):
        if better := [sensor for sensor in placed if sensor.source.kind in kinds]:
            placed = better
            break
    robots = _by_robot(placed, by_namespace=bool(wanted))
    for robot in [] if wanted else robots:
        best = robot.sensors[0].source
        robot.sensors = [sensor for sensor in robot.sensors if sensor.source.rank == best.rank]
        # Two topics in one frame are a raw and a filtered copy, and clouds may be anything.
        frames = {sensor.frame for sensor in robot.sensors}
        if len(robot.sensors) > (1 if best.kind == "points" else len(frames)):
            raise unclear
    for robot in robots:
        if not robot.fixed_frames:
            frames_of = ", ".join(f"{s.topic} in '{s.fixed_frames[0]}'" for s in robot.sensors)
            raise InputError(f"no transform joins the frames of one robot's sensors: {frames_of}")
    return sorted(robots, key=lambda robot: _in_counting_order(robot.sensors[0].topic))


def _placed(bag: Bag, topics: Sequence[str], frame: str | None, must_all: bool) -> list[Placed]:
    """The best first. Beside lidars, a camera or a map that cannot be used is no news."""
    lidars = [topic for topic in bag.topics(SCAN, CLOUD) if topic in topics]
    survey, placed, problems = Survey(bag), [], []
    for topic in sorted(topics, key=lambda topic: topic not in bag.topics(SCAN)):
        peers = bag.topics(SCAN, CLOUD) if topic in lidars else topics
        try:
            others = [other for other in peers if other != topic]
            placed.append(_place(survey, sensor_on(bag, topic), others, frame))
        except InputError as error:
            if must_all or topic in lidars or not lidars:
                problems.append(f"{topic}: {error}")
    if problems and (must_all or not any(not lidars or s.topic in lidars for s in placed)):
        raise InputError(problems[0] + bag.hint_of_other_parts())
    for problem in problems:
        log.warning("%s: left out %s", bag.path, problem)
    placed.sort(key=lambda sensor: sensor.source.rank)
    if must_all or not lidars:
        return placed
    return [s for s in placed if s.topic in lidars or s.fixed_frames[0] in placed[0].fixed_frames]


def _in_counting_order(topic: str) -> str:
    """So that tb3_10 comes after tb3_9."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), topic)


def _by_robot(placed: list[Placed], by_namespace: bool) -> list[BagRobot]:
    groups: defaultdict[tuple[str, ...], list[Placed]] = defaultdict(list)
    bodies: dict[str, tuple[str, ...]] = {}
    for sensor in placed:
        body = bodies.setdefault(namespace(sensor.topic), sensor.body)
        groups[body if by_namespace else sensor.body].append(sensor)
    return [BagRobot(sensors) for sensors in groups.values()]


def _place(survey: Survey, source: SensorTopic, others: list[str], wanted: str | None) -> Placed:
    topic, frame = source.topic, source.frame
    if source.kind == "local_map":
        if wanted not in (None, frame, fixed_kind(frame)):
            raise InputError(f"a map is used only in its own frame, which is '{frame}'")
        return Placed(source, {}, [frame], (namespace(topic), frame), "", "")
    links, doubt = survey.links_for(topic, others), ""
    joined = list(graph_of(links).routes_from(frame))
    if is_localised(wanted or "map") and not any(map(is_localised, joined)):
        links = links | survey.localisation_for(topic, others, joined)

    if not _reach(links, topic, frame, wanted):
        for link, sample in survey.odometry_for(topic, others).items():
            if link.child not in graph_of(links).routes_from(link.parent):
                links = links | {link: sample}
            if link.child not in graph_of(links).routes_from(frame) and not fixed_kind(frame):
                links = links | {Link("", link.child, frame): Sample(None, _SAME_PLACE)}
                doubt = f"no transform from '{frame}' to '{link.child}': taking them as one"
            if not wanted and not _reach(links, topic, frame, None):
                wanted = link.parent
    if found := _reach(links, topic, frame, wanted):
        fixed_frames, body, carried = found
        named = {name for link in links for name in link[1:]}
        if not wanted and "map" in named and "map" not in fixed_frames and not doubt:
            doubt = f"no transform from '{fixed_frames[0]}' to 'map', so the map is in the former"
        seen_from = carried if source.kind == "points" and carried != frame else ""
        return Placed(source, links, fixed_frames, body, seen_from, doubt)

    if fixed_kind(frame) and not wanted:
        raise InputError(
            f"it is in the fixed frame '{frame}', and neither TF nor odometry says where its "
            "robot is, from which its rays start"
        )
    elsewhere = sorted({name for link in links for name in link[1:]} - set(joined))
    raise InputError(
        f"no transform from '{frame}' to '{wanted or 'map or odom'}' in TF or odometry; "
        f"if one is fixed to the ground, choose --frame from: {', '.join(joined)}"
        + (f" (not joined to these: {', '.join(elsewhere[:8])})" if elsewhere else "")
    )


def _reach(
    links: Links, topic: str, frame: str, wanted: str | None
) -> tuple[list[str], tuple[str, ...], str] | None:
    """The fixed frames that a sensor is joined to, its robot, and the frame of its viewpoint."""
    graph = graph_of(links)
    joined = list(graph.routes_from(frame))
    if wanted:
        fixed = graph.matching(wanted, frame)
    else:
        fixed = [other for other in joined if fixed_kind(other)]
        fixed.sort(key=lambda f: (FIXED_FRAMES.index(fixed_kind(f)), f != fixed_kind(f)))
    if not fixed:
        return None
    # A sensor that stands still may be mapped in its own frame.
    carried = graph.body_for("" if frame == wanted else fixed[0], frame, topic)
    if carried is None:
        return None
    route = [there for _, there in graph.routes_from(fixed[0])[carried]]
    by_child = {link.child: link for link in links if links[link].stamp is not None}
    moving = [f for f in route if f in by_child and not fixed_kind(f)]
    bases = [f for f in route if f.endswith(BASE_FRAMES)]
    body = (moving or bases or [carried])[0]
    source = namespace(by_child[body].topic) if body in by_child else namespace(topic)
    return fixed, (source, body), carried


def choose_frames(robots: Sequence[tuple[str, BagRobot]], wanted: str | None, align: bool) -> None:
    """Give the named robots one frame. Unless they will be aligned, different ones are refused."""
    if not robots:
        return
    # Each robot has an odom of its own, so sharing that name is no reason to prefer it.
    shared = [
        frame
        for frame in robots[0][1].fixed_frames
        if not frame.startswith("odom") and all(frame in other.fixed_frames for _, other in robots)
    ]
    for _, robot in robots:
        robot.frame = (shared or robot.fixed_frames)[0]
    if align or shared or len(robots) == 1:
        return
    firsts = {robot.frame: name for name, robot in reversed(robots)}
    if len(firsts) > 1 and not wanted:
        places = " and ".join(f"{name} is in '{frame}'" for frame, name in reversed(firsts.items()))
        raise InputError(
            f"{places}, and no transform joins these frames; use --align, or --frame odom "
            "if all robots began at one origin"
        )
    log.warning(
        "each robot's '%s' is a frame of its own: the map is right only if they all began at one "
        "origin, which in Gazebo they do not; otherwise use --align",
        wanted or robots[0][1].frame,
    )
