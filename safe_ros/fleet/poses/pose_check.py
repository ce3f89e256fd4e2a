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
from safe_ros.fleet.poses.keyframes import KEYFRAME_STEP, Keyframe, Keyframes
from safe_ros.fleet.poses.scan_fit import Fit
from safe_ros.fleet.poses.slip_record import SlipRecord
from safe_ros.fleet.poses.slips import find_slips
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
        self._dropped: set[Keyframe] = set()  # until that is final
        self._held: list[Keyframe] = []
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
        rest, touched = [], self._held[-1:]
        for sensor, seen in observations.items():
            for observation in (each for each in seen if not each.replaces):
                self._last_reading = tick.time
                if sensor != self._sensor or not observation.returns:
                    rest.append((sensor, observation))
                    continue
                if not self._keyframes.add(observation, sensor, own, bool(self._held), tick):
                    scans.append((keyframes[-1], sensor, observation, tick))
                touched.append(keyframes[-1])
        self._first = self._first or keyframes[0]
        self._take_back(tick)
        # Sensors lag differently, so the rest go with any scan of this round that is in doubt.
        doubted = [k for k in touched if k in self._dropped or k in self._held]
        others = scans + [((doubted or keyframes)[-1], *each, tick) for each in rest]
        for keyframe, *_ in others:
            keyframe.measurements += 1
        self._place(others, tick)
        self._settle(tick)

    def review(self, trust: TrustReport, tick: Tick) -> bool:
        """Once a round. Returns whether the walls in the provisional layers are refuted."""
        self._keyframes.review(tick)
        stopped = tick.time - self._last_reading > tick.recent
        outvoted = any(keyframe.team == Fit.MISFITS for keyframe in self._held)
        refuted = trust.lying or (stopped and outvoted)
        self._record.hold(self._held, refuted)
        if self._held and not refuted and self._has_outlasted(stopped, tick):
            self._believe(self._held, tick)
        return refuted

    def _choose_sensor(self, observations: Observations, tick: Tick) -> None:
        """The first that is running; a planar lidar if there is one, for its wide view."""
        for sensor, (*_, last) in observations.items():
            if last.returns and last.heights:
                self._heard[last.heights.throughout, sensor] = tick.time
        running = [key for key, time in self._heard.items() if tick.time - time <= tick.recent]
        self._sensor = min(running)[1] if running else self._sensor

    def _take_back(self, tick: Tick) -> None:
        """Find which keyframes are dropped and which are held, and take those out of the layers."""
        keyframes = self._keyframes.all
        while True:
            over, since = find_slips(keyframes)
            for n, scan in enumerate(keyframes):
                if scan.overrules_own and not scan.accepted and n - 1 not in over:
                    self._believe([scan], tick)
            self._held = [] if since is None else keyframes[since:]
            self._dropped = {k for n, k in enumerate(keyframes) if n in over or k.superseded}
            mark = min((k.mark for k in (*self._held, *self._dropped) if k.mark), default=0)
            if not mark:
                return
            for layer in self._local.layers.values():
                layer.roll_back(mark, tick.time)
            for keyframe in (k for k in keyframes if not 0 < k.mark < mark):
                keyframe.mark = 0
                self._keyframes.compare_with_own(keyframe, self._local.of(keyframe.sensor))

    def _place(self, others: Sequence[Measurement], tick: Tick) -> None:
        """Put each keyframe where it now belongs, and this round's `others` with theirs."""
        keyframes, held = self._keyframes.all, set(self._held)
        sound = [k for k in keyframes if not (k.mark or k in held or k in self._dropped)]
        period = 1 if any(k.breaks and k.own != Fit.FITS for k in sound) else MARK_PERIOD
        if sound and tick.time - self._marked >= period:
            self._mark, self._marked = self._mark + 1, tick.time
        if not (provisional := {k for k in keyframes if k.held}) <= held:
            if accepted := provisional <= set(sound):
                self._local.accept_held(tick, self._mark)
            self._local.provisional.clear()
            for keyframe in provisional:
                keyframe.held, keyframe.mark = False, self._mark * accepted

        new = [k for k in (*sound, *self._held) if not (k.mark or k.held)]
        batches: dict[tuple[Tick, bool], dict[int, list[Observation]]] = defaultdict(dict)
        for keyframe, sensor, observation, when in (
            *((k, k.sensor, k.observation, k.tick) for k in new),
            *others,
        ):
            if observation and keyframe not in self._dropped:
                batches[when, keyframe in held].setdefault(sensor, []).append(observation)
        for (when, is_held), batch in batches.items():
            if is_held:
                self._local.hold(batch, when)
            else:
                self._local.add(batch, when, self._mark)
        for keyframe in new:
            keyframe.held, keyframe.mark = keyframe in held, self._mark * (keyframe not in held)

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
        self._keyframes.trim({*gone, *(k for k in final if k.mark < confirmed)}, self._held)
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

    def _has_outlasted(self, stopped: bool, tick: Tick) -> bool:
        start, earlier = self._held[0], self._unconfirmed_before(self._held[0])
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
                keyframe.superseded = True
        else:
            self._record.note_jump(start, tick)
        for keyframe in keyframes:
            keyframe.accepted = True
        self._first = start


def _parked(keyframes: Sequence[Keyframe]) -> bool:
    return all(abs(k.view.origin - keyframes[0].view.origin) < PARKED for k in keyframes)
