"""Noticing that a filter throws away nearly all of a sensor's data."""

from __future__ import annotations

from collections import defaultdict

NEARLY_ALL = 0.98
FADING = 0.95  # a measurement counts this much less with each that follows it
SUNKEN_SHARE = 0.15

_CAUSES = {
    "too_far": "lie beyond sensor.max_range",
    "too_high": "lie above sensor.height_band, as on another storey",
    "too_low": "lie below sensor.height_band, and are taken for floor or for another storey",
    "out_of_limits": "lie outside the scan's own range_min and range_max",
    "no_ground": "show no ground within sensor.max_range",
}


class Discards:
    """Recent counts of one sensor's readings, and of those that each filter took."""

    def __init__(self) -> None:
        self._offered = self._sunken = 0.0
        self._lost: defaultdict[str, float] = defaultdict(float)
        self._has_worked = False

    def begin_measurement(self) -> None:
        self._offered *= FADING
        self._sunken *= FADING
        for cause in self._lost:
            self._lost[cause] *= FADING

    def count(self, offered: int, floor: int = 0, sunken: int = 0, **lost: int) -> None:
        """Of `offered` readings, so many were floor, and so many were lost to each cause.

        `sunken` ones lay so far under the height band that its bottom cannot be at the floor.
        """
        self._has_worked |= floor + sum(lost.values()) < NEARLY_ALL * offered
        self._offered += offered
        self._sunken += sunken
        # Open floor is nothing to report, unless floor is all that the sensor has ever seen.
        self._lost["too_low"] += sunken if self._has_worked else floor
        for cause, number in lost.items():
            self._lost[cause] += number

    def warning(self) -> str:
        if self._offered and sum(self._lost.values()) >= NEARLY_ALL * self._offered:
            causes = [text for c, text in _CAUSES.items() if self._lost[c] > 0.1 * self._offered]
            return f"nearly all of its readings {' or '.join(causes)}"
        if self._sunken > SUNKEN_SHARE * self._offered:
            return (
                "many of its points lie far below sensor.height_band, so low obstacles are taken "
                "for floor; start the band 0.1 m above the floor's z"
            )
        return ""
