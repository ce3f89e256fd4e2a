"""A robot's status as ROS diagnostics."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from safe_ros.fleet.status import Status

STATUS_PREFIX = "safe_ros: "


def diagnosis(
    namespace: str,
    status: Status,
    position: Sequence[float],
    errors: Sequence[str],
) -> DiagnosticStatus:
    silent = " ".join(status.silent)
    values = {
        "round": status.round,
        "flagged": str(status.flagged).lower(),
        "position": _numbers(position),
        "neighbours": " ".join(status.neighbours),
        "silent": silent,
        "contradicts": " ".join(status.contradicts),
        "distrusts": " ".join(status.distrusts),
        "why flagged": status.why_flagged,
        "dropped": sum(status.dropped.values()),
        **{f"dropped: {reason}": count for reason, count in status.dropped.items() if count},
    }
    errors = ["sensor distrusted"] * status.flagged + list(errors)
    warnings = list(status.warnings) + [f"no word from {silent}"] * bool(silent)
    level = DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK
    return DiagnosticStatus(
        level=DiagnosticStatus.ERROR if errors else level,
        name=STATUS_PREFIX + namespace,
        hardware_id=namespace,
        message="; ".join(errors + warnings) or "mapping",
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def real_robot_values(
    status: Status, heading: float | None, kinds: Sequence[str]
) -> list[KeyValue]:
    values = {
        "frame": _numbers(status.frame or (), 4),
        "frame of": status.frame_of,
        "heading": _numbers(() if heading is None else [heading]),
        "near": " ".join(status.near),
        "input": " ".join(kinds),
    }
    return [KeyValue(key=key, value=value) for key, value in values.items()]


def _numbers(numbers: Iterable[float], digits: int = 3) -> str:
    return " ".join(f"{number:.{digits}f}" for number in numbers)
