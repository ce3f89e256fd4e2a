"""Robots' reports as the monitor gets them, and its markers as RViz does."""

from visualization_msgs.msg import Marker, MarkerArray

from safe_ros.ros.view.members import MemberTable, Report


def picture(probe):
    """What RViz shows after the last message, after the checks that RViz makes."""
    message = probe.latest(MarkerArray, "/team")
    if message is None:
        return []
    assert len({(m.ns, m.id) for m in message.markers}) == len(message.markers)
    assert message.markers[0].action == Marker.DELETEALL  # so nothing of an older one is left
    drawn = [m for m in message.markers if m.action == Marker.ADD]
    assert all((m.points or m.text.strip()) and m.scale.x > 0 and m.color.a for m in drawn)
    return drawn


def texts(markers, namespace):
    return [m.text for m in markers if m.ns == namespace and m.text]


def places(markers, namespace):
    """Those of the namespace's first marker."""
    first = [m for m in markers if (m.ns, m.id) == (namespace, 0)]
    return [complex(round(p.x, 3), round(p.y, 3)) for m in first for p in m.points]


def members_of(team, silent=()):
    """From each robot's diagnostics values."""
    table = MemberTable()
    for name, values in team.items():
        table.note(name, Report.parse(values), 0 if name in silent else 60)
    return table.members(60)
