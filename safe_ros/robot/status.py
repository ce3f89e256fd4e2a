"""What a robot says of itself."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Status:
    """Robots are named as in the list of neighbours."""

    round: int
    flagged: bool = False
    silent: tuple[str, ...] = ()
    contradicts: tuple[str, ...] = ()  # neighbours whose sensors contradict this robot's
    distrusts: tuple[str, ...] = ()  # neighbours whose word this robot does not use
    dropped: Counter[str] = field(default_factory=Counter)
    why_flagged: str = ""
    warnings: tuple[str, ...] = ()  # sentences: disputes, and what alignment waits for
    # x, y and yaw of this robot's frame in the team's; None until it has joined.
    frame: tuple[float, float, float] | None = (0.0, 0.0, 0.0)
    frame_of: str = ""  # with `pose.align`, the robot whose frame is the team's
