"""A robot's recent scans, and how each fits the one before, its own layer and its team's."""

from __future__ import annotations

import enum
import itertools
import statistics
from collections import defaultdict, deque
from collections.abc import Set
from dataclasses import dataclass

from safe_ros.fleet.intake.observation import Observation, Returns
from safe_ros.fleet.layers.clock import ROUND_TRIP, Tick
from safe_ros.fleet.layers.layer import Kind, Layer, Profile, could_see
from safe_ros.fleet.poses.scan_fit import Fit, View, fit_to_layers, fit_to_scan, share_beside_walls
from safe_ros.fleet.trust.report import TrustReport
from safe_ros.grid.field_map import Grid

KEYFRAME_STEP = 0.5  # metres; in a sparse recording, every scan is then a keyframe
MAX_KEYFRAMES = 160  # a slip of 50 such scans, with room before it and after
USUAL_SCANS = 8  # that show how far the robot usually gets between two, and how well they fit
SKIPPED = 1.2  # usual steps by which one may be longer, as when a scan is missing
LOOSER, TIMES_LOOSER = 0.2, 4  # the share of hits just beside walls, over so many times the usual
MAX_KEPT_CELLS = 6_000_000  # of keyframes' observations; older ones cannot be drawn again


class Fate(enum.Enum):
    KEEP = enum.auto()  # in the sensors' layers
    HOLD = enum.auto()  # in provisional layers, which add obstacles but clear nothing
    DROP = enum.auto()


@dataclass(eq=False)
class Keyframe:
    """A scan that was checked. It stands for all the robot's measurements up to the next."""

    view: View
    tick: Tick
    sensor: int
    observation: Observation | None
    previous: Fit  # to the scan before
    own: Fit = Fit.UNKNOWN  # to its sensor's layer
    team: Fit | None = None  # to other robots' layers, once that has been worked out
    measurements: int = 1
    fate: Fate = Fate.KEEP  # as last judged
    ruling: Fate | None = None  # once a new pose is believed: KEEP for that, DROP for the old one
    applied: Fate = Fate.DROP  # where it is now; the layers are brought into line with its `fate`
    mark: int = 0  # to which the layers can be rolled back, if it is in them

    @property
    def breaks(self) -> bool:
        return self.previous != Fit.FITS

    @property
    def overrules_own(self) -> bool:
        """The pose has jumped away from the own layer, to where the team has the same walls."""
        return (self.previous, self.team) == (Fit.MISFITS, Fit.FITS) and self.own != Fit.FITS

    @property
    def fit(self) -> Fit:
        """The team's word goes first, as a slip may have drawn what the own layer has there."""
        return self.own if self.team is None or self.team == Fit.UNKNOWN else self.team


class Keyframes:
    """`margin` is the clearing radius, in metres. Call `consult` at the start of each round."""

    def __init__(self, grid: Grid, margin: float) -> None:
        self.all: list[Keyframe] = []
        self._grid, self._margin = grid, margin
        self._previous: View | None = None
        self._round = 0  # of that scan
        self._steps: deque[tuple[float, int]] = deque(maxlen=USUAL_SCANS)  # metres, and rounds
        self._usually_beside: deque[float] = deque(maxlen=MAX_KEYFRAMES)
        self._team: list[list[Layer]] = []

    @property
    def held(self) -> list[Keyframe]:
        return [keyframe for keyframe in self.all if keyframe.fate == Fate.HOLD]

    def consult(self, trust: TrustReport, profile: Profile) -> None:
        """The witnesses are trusted layers whose walls this sensor would see, and own maps."""
        voters = defaultdict(list)
        for source, _, until in trust.believed:
            theirs = source.layer.profile
            independent = not source.own or theirs.kind == Kind.MAP
            sound = until is None and not theirs.erratic and not source.id.provisional
            if independent and sound and could_see(profile, theirs) is not False:
                voters[source.via].append(source.layer)
        self._team = list(voters.values())

    def add(self, scan: Observation, sensor: int, own: Layer, tick: Tick) -> bool:
        """True if it is a keyframe: if it breaks or has moved on, or each second in a slip."""
        assert scan.returns
        held = bool(self.held)
        view, previous = self._follow(scan.returns, sensor, tick)
        if scan.relocalised and self.all:
            view.jumped, previous = True, Fit.MISFITS
        if previous == Fit.FITS:
            last = self.all[-1]
            stale = held and tick.time > last.tick.time
            if abs(view.origin - last.view.origin) < KEYFRAME_STEP and not stale:
                return False
        self.all.append(keyframe := Keyframe(view, tick, sensor, scan, previous))
        self.compare_with_own(keyframe, own)
        if held or (keyframe.breaks and Fit.MISFITS in (keyframe.own, previous)):
            self._compare_with_team(len(self.all) - 1)
        if keyframe.team == Fit.FITS and not keyframe.breaks:  # a SLAM map may have caught up
            for earlier in (each for each in self.all if each.applied == Fate.HOLD):
                earlier.team = self._fit_to_team(earlier)
        return True

    def review(self, tick: Tick) -> None:
        """A round trip after a break, neighbours that were on the same ground have told of it."""
        for n, keyframe in enumerate(self.all if len(self._team) >= 2 else ()):
            if keyframe.tick.round == tick.round - ROUND_TRIP:
                follows_doubt = self.all[n - 1].team not in (None, Fit.FITS)
                if keyframe.breaks or keyframe.applied == Fate.HOLD or follows_doubt:
                    self._compare_with_team(n)

    def compare_with_own(self, keyframe: Keyframe, own: Layer) -> None:
        keyframe.own = fit_to_layers(keyframe.view, [[own]], 1, self._grid)

    def trim(self, gone: Set[Keyframe]) -> None:
        """Of too many that are held, the first stays, as the slip began with it."""
        held = self.held
        while len(held) > MAX_KEYFRAMES // 2:
            held[0].measurements += held[1].measurements
            self.all.remove(held.pop(1))
        for earlier, keyframe in itertools.pairwise(self.all):
            if earlier in gone and keyframe.breaks:  # what it broke with is no more
                keyframe.previous, keyframe.view.jumped = Fit.UNKNOWN, False
        self.all = [keyframe for keyframe in self.all if keyframe not in gone]
        while len(self.all) > MAX_KEYFRAMES and self.all[0].mark:
            del self.all[0]
        cells = 0
        for keyframe in reversed(self.all):
            keyframe.observation = keyframe.observation if cells < MAX_KEPT_CELLS else None
            cells += keyframe.observation.window.size if keyframe.observation else 0

    def _follow(self, returns: Returns, sensor: int, tick: Tick) -> tuple[View, Fit]:
        """And how that fits the scan before. After a pause in the scans, a long step is no jump."""
        earlier, pause, self._round = self._previous, tick.round - self._round, tick.round
        if earlier is None or self.all[-1].sensor != sensor:
            self._previous = View(returns, self._margin)
            return self._previous, Fit.UNKNOWN
        step, jumped = abs(returns.origin - earlier.origin), False
        if len(self._steps) > 1:
            steps, pauses = map(sorted, zip(*self._steps, strict=True))  # the longest may be a jump
            usual, spread = steps[-2], steps[-2] - steps[0]
            allowed = usual + spread + max(self._margin, SKIPPED * usual)
            jumped = step > allowed and pause <= pauses[-1] + 1
        self._steps.append((step, pause))
        self._previous = View(returns, self._margin, jumped)
        return self._previous, fit_to_scan(self._previous, earlier)

    def _compare_with_team(self, n: int) -> None:
        """And so back over those that follow on from one another, until one is in no doubt."""
        for keyframe in self.all[n::-1]:
            earlier = keyframe is not self.all[n]
            if earlier and keyframe.team not in (None, Fit.UNKNOWN):
                return
            keyframe.team = self._fit_to_team(keyframe)
            if earlier and keyframe.team < Fit.DOUBTFUL:
                return

    def _fit_to_team(self, keyframe: Keyframe) -> Fit:
        """A sparse log shows no jumps. So there, a fit far looser than usual is in doubt."""
        fit = fit_to_layers(keyframe.view, self._team, 2, self._grid)
        sparse = keyframe.previous == Fit.UNKNOWN
        if fit > Fit.UNKNOWN or not self._team or not (sparse or self._usually_beside):
            return fit
        beside = share_beside_walls(keyframe.view, self._team, self._grid)
        usual = self._usually_beside
        is_known = len(usual) >= USUAL_SCANS / 2
        if is_known and beside > LOOSER + TIMES_LOOSER * statistics.median(usual):
            return Fit.DOUBTFUL
        if sparse and fit == Fit.FITS:
            usual.append(beside)
        return fit
