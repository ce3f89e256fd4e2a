"""What a robot says of itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from safe_ros.fleet.layers.level import Level
from safe_ros.fleet.sync.packets import Outcome
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.settings.config import Config

MIN_DISPUTE = 0.5  # metres of cells; less is marked on the map, but draws no warning


@dataclass(frozen=True)
class Status:
    """Robots are named as in the list of neighbours."""

    round: int
    flagged: bool = False
    neighbours: tuple[str, ...] = ()
    near: tuple[str, ...] = ()  # those whose estimates it listens to, as they share ground
    silent: tuple[str, ...] = ()
    contradicts: tuple[str, ...] = ()  # neighbours whose sensors contradict this robot's
    distrusts: tuple[str, ...] = ()  # neighbours whose word this robot does not use
    dropped: Counter[str] = field(default_factory=Counter)
    why_flagged: str = ""
    warnings: tuple[str, ...] = ()  # sentences: disputes, and what alignment waits for
    level: Level | None = None  # the storey on which its own sensors have mapped
    # x, y and yaw of this robot's frame in the team's; None while it maps alone.
    frame: tuple[float, float, float] | None = (0.0, 0.0, 0.0)
    frame_of: str = ""  # with `pose.align`, the robot whose frame is the team's


def dispute_warnings(
    name: str, trust: TrustReport, disputes: Mapping[tuple[str, str], int], config: Config
) -> list[str]:
    """`disputes` counts cells for each pair of robots. A flagged robot has said enough already."""
    alone = all(opinion.outcome != Outcome.AGREE for opinion in trust.opinions.values())
    unaligned = trust.contradicts if alone and config.align == "none" else ()
    large = (pair for pair, cells in disputes.items() if cells * config.resolution >= MIN_DISPUTE)
    rivals = set(trust.contradicts).union(*large).difference(trust.distrusts)
    return [
        f"{name} and {rival} disagree, and it cannot be told who is right; see disputed"
        + "; if each has a frame of its own, they need pose.align" * (rival in unaligned)
        for rival in trust.opinions
        if rival in rivals and not trust.why_flagged
    ]
