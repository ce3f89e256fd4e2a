"""The names that ROS gives to a camera's topics."""

from __future__ import annotations

import posixpath

TRANSPORTS = ("compressed", "compressedDepth")  # how image_transport ends the name of such a topic


def base_topic(topic: str) -> str:
    """That of the images themselves, if this one has them compressed."""
    base, _, last = topic.rpartition("/")
    return base if last in TRANSPORTS and base else topic


def info_topic_of(topic: str) -> str:
    return posixpath.join(posixpath.dirname(base_topic(topic)), "camera_info")
