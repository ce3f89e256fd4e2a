"""What a robot tells its user of the measurements whose pose it has doubted."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from safe_ros.fleet.events import Event, Tell
from safe_ros.fleet.layers.clock import NEVER, Tick
from safe_ros.fleet.poses.keyframes import Keyframe

MAX_PLACES = 1000
SHOWN_SECONDS = 30  # for which an event stays in the diagnostics


class SlipRecord:
    """Places are x + iy, where the robot believed itself to be."""

    def __init__(self, tell: Tell) -> None:
        self._log = tell
        self._dropped = self._slips = self._jumps = self._refuted = self._undecided = 0
        self._dropped_at: deque[complex] = deque(maxlen=MAX_PLACES)
        self._jumped_at: deque[complex] = deque(maxlen=MAX_PLACES)
        self._held_at: list[complex] = []
        self._event = "", NEVER

    @property
    def dropped(self) -> int:
        return self._dropped + self._refuted

    @property
    def pose_is_refuted(self) -> bool:
        return bool(self._refuted)

    @property
    def dropped_at(self) -> list[complex]:
        return [*self._dropped_at, *self._held_at * bool(self._refuted)]

    @property
    def doubted_at(self) -> list[complex]:
        """Where the map may have two copies of its walls."""
        return [*self._jumped_at, *self._held_at * bool(self._undecided)]

    def drop(self, keyframes: Sequence[Keyframe], tick: Tick) -> None:
        count, places = _count(keyframes), _places(keyframes)
        self._dropped, self._slips = self._dropped + count, self._slips + 1
        self._dropped_at.extend(places)
        self._tell(_dropped(count, f"near {_in_words(places[0])}"), tick)

    def note_jump(self, keyframe: Keyframe, tick: Tick) -> None:
        self._jumps += 1
        self._jumped_at.append(keyframe.view.origin)
        self._tell(_jumped(f"near {_in_words(keyframe.view.origin)}"), tick)

    def hold(self, keyframes: Sequence[Keyframe], refuted: bool) -> None:
        """These are held now. Unless they are `refuted`, their obstacles are in the map."""
        self._held_at, count = _places(keyframes), _count(keyframes)
        self._refuted, self._undecided = count * refuted, count * (not refuted)

    def warnings(self, tick: Tick) -> list[str]:
        event, time = self._event
        return [event] * (tick.time - time < SHOWN_SECONDS) + self._holding()

    def account(self) -> list[str]:
        """Of the whole run."""
        lines = []
        if self._dropped:
            lines.append(_dropped(self._dropped, _where(self._slips, self._dropped_at[0])))
        if self._jumps:
            lines.append(_jumped(_where(self._jumps, self._jumped_at[0])))
        return lines + self._holding()

    def _holding(self) -> list[str]:
        if not self._held_at:
            return []
        fate = "are left out" if self._refuted else "add obstacles but clear nothing"
        return [
            f"the last {self._refuted + self._undecided} measurements, from near "
            f"{_in_words(self._held_at[0])} on, do not fit the map, so they {fate}; "
            "check the localisation"
        ]

    def _tell(self, event: str, tick: Tick) -> None:
        self._event = event, tick.time
        self._log(Event(event))


def _dropped(count: int, where: str) -> str:
    return (
        f"dropped {count} measurement{'s' * (count != 1)} {where}: the scans did not fit the map, "
        "and those that followed did, as when the pose has slipped; check the localisation"
    )


def _jumped(where: str) -> str:
    return (
        f"the scans stopped fitting the earlier map {where}, and both are kept; if the pose has "
        "jumped, call reset, or after a loop closure map from SLAM with sensors:=scan,map"
    )


def _where(times: int, first: complex) -> str:
    return f"in {times} places, first " * (times > 1) + f"near {_in_words(first)}"


def _in_words(place: complex) -> str:
    return f"({place.real:.1f}, {place.imag:.1f})"


def _count(keyframes: Sequence[Keyframe]) -> int:
    return sum(keyframe.measurements for keyframe in keyframes)


def _places(keyframes: Sequence[Keyframe]) -> list[complex]:
    return [keyframe.view.origin for keyframe in keyframes]
