"""Keeping out of a robot's layers what it sensed while its pose had slipped.

One sensor's scans are checked, and the others share their fate, as they share the pose. While a
slip may be going on, measurements are *held* in provisional layers, which clear nothing. Those
that are found to belong to a slip only later are taken back.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.batches import Observations
from safe_ros.fleet.layers.clock import NEVER, ROUND_TRIP, Tick
from safe_ros.fleet.layers.local_layers import LocalLayers
from safe_ros.fleet.poses.keyframes import KEYFRAME_STEP, Fate, Keyframe, Keyframes
from safe_ros.fleet.poses.scan_fit import Fit
from safe_ros.fleet.poses.slip_record import SlipRecord
from safe_ros.fleet.poses.slips import judge
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.grid.field_map import Grid

PATIENCE = 12  # seconds of holding, beyond a sensor's RECENT ones: time for a verdict on a liar
MIN_PATIENCE = 5  # seconds, where only a parked robot's first view stands against the new pose
PARKED = 2 * KEYFRAME_STEP  # metres from its first place, within which a robot has had one view
MARK_PERIOD = 5  # seconds between the points to which layers can be rolled back, if no scan breaks

Measurement = tuple[Keyframe, int, Observation | None, Tick]  # the number is its sensor's


class PoseCheck:
    """`radius` is the clearing radius, in cells."""

    def __init__(self, local: LocalLayers, grid: Grid, radius: int, record: SlipRecord) -> None:
        self._local, self._record = local, record
        self._grid, self._margin = grid, radius * grid.resolution
        self.forget()

    def forget(self) -> None:
        """The layers have begun again."""
        self._keyframes = Keyframes(self._grid, self._margin)
        self._first: Keyframe | None = None  # since the start, or since a new pose was believed
        self._heard: dict[tuple[bool, int], int] = {}  # by whether a sensor is 3-D, and its number
        self._sensor: int | None = None  # the one that is checked
        self._mark, self._marked, self._last_reading = 0, NEVER, NEVER

    def add(self, observations: Observations, trust: TrustReport, tick: Tick) -> None:
        self._choose_sensor(observations, tick)
        if self._sensor is None:
            self._local.add(observations, tick)
            return
        self._local.add({n: seen for n, seen in observations.items() if seen[-1].replaces}, tick)
        keyframes, own = self._keyframes.all, self._local.of(self._sensor)
        self._keyframes.consult(trust, own.profile)
        scans: list[Measurement] = []
        rest, touched = [], self._keyframes.held[-1:]
        for sensor, seen in observations.items():
            for observation in (each for each in seen if not each.replaces):
                self._last_reading = tick.time
                if sensor != self._sensor or not observation.returns:
                    rest.append((sensor, observation))
                    continue
                if not self._keyframes.add(observation, sensor, own, tick):
                    scans.append((keyframes[-1], sensor, observation, tick))
                touched.append(keyframes[-1])
        self._first = self._first or keyframes[0]
        self._take_back(tick)
        # Sensors lag differently, so the rest go with any scan of this round that is in doubt.
        doubted = [k for k in touched if k.fate != Fate.KEEP]
        others = scans + [((doubted or keyframes)[-1], *each, tick) for each in rest]
        for keyframe, *_ in others:
            keyframe.measurements += 1
        self._place(others, tick)
        self._settle(tick)

    def review(self, trust: TrustReport, tick: Tick) -> bool:
        """Once a round. Returns whether the walls in the provisional layers are refuted."""
        self._keyframes.review(tick)
        stopped = tick.time - self._last_reading > tick.recent
        held = self._keyframes.held
        outvoted = any(keyframe.team == Fit.MISFITS for keyframe in held)
        refuted = trust.lying or (stopped and outvoted)
        self._record.hold(held, refuted)
        if held and not refuted and self._has_outlasted(held[0], stopped, tick):
            self._believe(held, tick)
        return refuted

    def _choose_sensor(self, observations: Observations, tick: Tick) -> None:
        """The first that is running; a planar lidar if there is one, for its wide view."""
        for sensor, (*_, last) in observations.items():
            if last.returns and last.heights:
                self._heard[last.heights.throughout, sensor] = tick.time
        running = [key for key, time in self._heard.items() if tick.time - time <= tick.recent]
        self._sensor = min(running)[1] if running else self._sensor

    def _take_back(self, tick: Tick) -> None:
        """Judge the keyframes, and roll the layers back to before any that is not to be kept."""
        keyframes = self._keyframes.all
        while True:
            fates = judge(keyframes)
            for scan, before in zip(keyframes, [Fate.KEEP, *fates], strict=False):
                if scan.overrules_own and not scan.ruling and before != Fate.DROP:
                    self._believe([scan], tick)
                    fates = judge(keyframes)
            for keyframe, fate in zip(keyframes, fates, strict=True):
                keyframe.fate = fate
            mark = min((k.mark for k in keyframes if k.mark and k.fate != Fate.KEEP), default=0)
            if not mark:
                return
            for layer in self._local.layers.values():
                layer.roll_back(mark, tick.time)
            for keyframe in (k for k in keyframes if not 0 < k.mark < mark):
                if keyframe.mark:
                    self._apply(keyframe, Fate.DROP)
                self._keyframes.compare_with_own(keyframe, self._local.of(keyframe.sensor))

    def _place(self, others: Sequence[Measurement], tick: Tick) -> None:
        """Put each keyframe where it now belongs, and this round's `others` with theirs."""
        keyframes = self._keyframes.all
        sound = [k for k in keyframes if k.fate == Fate.KEEP != k.applied]
        period = 1 if any(k.breaks and k.own != Fit.FITS for k in sound) else MARK_PERIOD
        if sound and tick.time - self._marked >= period:
            self._mark, self._marked = self._mark + 1, tick.time
        self._end_hold([k for k in keyframes if k.applied == Fate.HOLD], tick)

        new = [k for k in keyframes if k.fate != k.applied]
        batches: dict[tuple[Tick, Fate], dict[int, list[Observation]]] = defaultdict(dict)
        for keyframe, sensor, observation, when in (
            *((k, k.sensor, k.observation, k.tick) for k in new),
            *others,
        ):
            if observation:
                batches[when, keyframe.fate].setdefault(sensor, []).append(observation)
        for (when, fate), batch in batches.items():
            if fate == Fate.KEEP:
                self._local.add(batch, when, self._mark)
            elif fate == Fate.HOLD:
                self._local.hold(batch, when)
        for keyframe in new:
            self._apply(keyframe, keyframe.fate)

    def _end_hold(self, provisional: Sequence[Keyframe], tick: Tick) -> None:
        """If all are kept, their layers are taken whole, as those have other sensors' readings."""
        fates = {keyframe.fate for keyframe in provisional}
        if fates <= {Fate.HOLD}:
            return
        outcome = Fate.KEEP if fates == {Fate.KEEP} else Fate.DROP
        if outcome == Fate.KEEP:
            self._local.accept_held(tick, self._mark)
        else:
            self._local.provisional.clear()
        for keyframe in provisional:
            self._apply(keyframe, outcome)

    def _apply(self, keyframe: Keyframe, fate: Fate) -> None:
        keyframe.applied, keyframe.mark = fate, self._mark if fate == Fate.KEEP else 0

    def _settle(self, tick: Tick) -> None:
        """Let go of what no later word of a neighbour can change."""
        keyframes = self._keyframes.all
        final = [k for k in keyframes if k.mark and k.tick.round < tick.round - ROUND_TRIP]
        gone = [k for k in keyframes[: keyframes.index(final[-1]) if final else 0] if not k.mark]
        if gone:
            self._record.drop(gone, tick)
            if self._first in gone:
                self._first = keyframes[keyframes.index(gone[-1]) + 1]
        confirmed = max((k.mark for k in final if k.team == Fit.FITS), default=0)
        self._keyframes.trim({*gone, *(k for k in final if k.mark < confirmed)})
        oldest = min((k.mark for k in self._keyframes.all if k.mark), default=self._mark)
        for layer in self._local.layers.values():
            layer.undo.trim(oldest)

    def _unconfirmed_before(self, keyframe: Keyframe) -> list[Keyframe]:
        """The keyframes from a first pose up to that one, unless some map has confirmed them."""
        keyframes = self._keyframes.all
        if self._first is None or self._first not in keyframes:
            return []
        earlier = keyframes[keyframes.index(self._first) : keyframes.index(keyframe)]
        confirmed = self._first.own == Fit.FITS or any(k.team == Fit.FITS for k in earlier)
        too_old = any(self._first.mark < layer.undo.oldest for layer in self._local.layers.values())
        return [] if confirmed or too_old else earlier

    def _has_outlasted(self, start: Keyframe, stopped: bool, tick: Tick) -> bool:
        earlier = self._unconfirmed_before(start)
        patience = tick.recent + PATIENCE
        if earlier and (stopped or _parked(earlier)):
            patience = min(patience, max(MIN_PATIENCE, start.tick.time - earlier[0].tick.time))
        return self._last_reading - start.tick.time >= patience

    def _believe(self, keyframes: Sequence[Keyframe], tick: Tick) -> None:
        """Take a new pose as right. What the old one drew is withdrawn, if that loses little."""
        start, earlier = keyframes[0], self._unconfirmed_before(keyframes[0])
        brief = earlier and start.tick.time - earlier[0].tick.time <= tick.recent + PATIENCE
        if earlier and (brief or _parked(earlier)):
            for keyframe in earlier:
                keyframe.ruling = Fate.DROP
        else:
            self._record.note_jump(start, tick)
        for keyframe in keyframes:
            keyframe.ruling = Fate.KEEP
        self._first = start


def _parked(keyframes: Sequence[Keyframe]) -> bool:
    return all(abs(k.view.origin - keyframes[0].view.origin) < PARKED for k in keyframes)
