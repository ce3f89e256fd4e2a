"""Bags that were recorded at once, each with some of a robot's topics."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from safe_ros.errors import InputError
from safe_ros.offline.bags.storage import Bag
from safe_ros.offline.bags.topics import GRID, SENSOR_TYPES
from safe_ros.offline.bags.transforms import POSE_TYPES

log = logging.getLogger(__name__)


def joined(bags: Sequence[Bag]) -> list[Bag]:
    """Those with only poses and those with only sensors are read as one, if they are of one time.

    Returns the first bag of each such group, which now includes the others. A bag that has both is
    left alone, as its poses must not place another robot's sensor.
    """
    left = list(bags)
    for poses in (bag for bag in bags if _poses(bag) and not _sensors(bag)):
        group = [b for b in left if bool(_poses(b)) != bool(_sensors(b)) and _overlap(b, poses)]
        if poses not in group or not any(map(_sensors, group)):
            continue
        first, *others = group
        for other in others:
            if twice := (_poses(first) & _poses(other)) | (_sensors(first) & _sensors(other)):
                raise InputError(
                    f"{poses.path} has only poses, and several bags of its time have "
                    f"{min(twice)}; give each robot's topics a namespace, or put them in one bag"
                )
            log.info("%s is read with %s, as they were recorded at once", other.path, first.path)
            first.include(other)
            left.remove(other)
    return left


def _overlap(a: Bag, b: Bag) -> bool:
    return a.span[0] <= b.span[1] and b.span[0] <= a.span[1]


def _sensors(bag: Bag) -> set[str]:
    """Maps and static transforms are latched, so any recorder may have got them."""
    return set(bag.topics(*SENSOR_TYPES)) - set(bag.topics(GRID))


def _poses(bag: Bag) -> set[str]:
    return {topic for topic in bag.topics(*POSE_TYPES) if not topic.endswith("tf_static")}
