"""Shapes as RViz markers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from safe_ros.ros.view.shapes import SPACE, Shape
from safe_ros.ros.view.viewport import LEGEND_TOP, LEGEND_WIDTH, Viewport

_TYPES = {
    "dots": Marker.SPHERE_LIST,
    "squares": Marker.POINTS,
    "lines": Marker.LINE_LIST,
    "triangles": Marker.TRIANGLE_LIST,
    "text": Marker.TEXT_VIEW_FACING,
}
MIN_STEP = 0.02  # metres between levels, which RViz's depth buffer can still tell apart


def as_markers(shapes: Iterable[Shape], viewport: Viewport, frame: str) -> MarkerArray:
    """A whole picture. It first clears the last one, so that a viewer may miss any message."""
    markers = [Marker(action=Marker.DELETEALL)]
    markers[0].header.frame_id = frame
    numbers: Counter[str] = Counter()
    for shape in shapes:
        markers.append(_marker(shape, viewport, frame, numbers[shape.layer]))
        numbers[shape.layer] += 1
    return MarkerArray(markers=markers)


def viewport_of(picture: MarkerArray) -> Viewport | None:
    """How a picture was laid out, from the panel behind its legend."""
    for marker in picture.markers:
        if (marker.ns, marker.id, len(marker.points)) == ("legend", 0, 6):
            left, right = (complex(point.x, point.y) for point in marker.points[:2])
            pixel = abs(right - left) / LEGEND_WIDTH
            return Viewport((left + right) / 2 - LEGEND_TOP * pixel, pixel)
    return None


def _marker(shape: Shape, viewport: Viewport, frame: str, number: int) -> Marker:
    marker = Marker(ns=shape.layer, id=number, type=_TYPES[shape.kind])
    marker.header.frame_id = frame
    colour, scale, position = marker.color, marker.scale, marker.pose.position
    colour.r, colour.g, colour.b, colour.a = (*map(float, shape.colour), shape.opacity)
    position.z = shape.level * max(viewport.pixel, MIN_STEP)
    places, size = [viewport.metres(point) for point in shape.points], shape.size * viewport.pixel
    if shape.kind == "text":
        position.x, position.y, marker.text = places[0].real, places[0].imag, shape.text
        scale.x, scale.z = 2 * SPACE * size, size  # RViz makes a space half of x wide
        return marker
    marker.points = [Point(x=place.real, y=place.imag) for place in places]
    if not places:
        marker.action = Marker.DELETE  # RViz complains of an empty list
    if shape.kind == "triangles":
        scale.x = scale.y = scale.z = 1.0
        marker.colors = [colour] * len(places)  # or they would be lit, and change colour
    else:
        scale.x = size
        scale.y = size * (shape.kind != "lines")
        scale.z = size * (shape.kind == "dots")
    return marker
