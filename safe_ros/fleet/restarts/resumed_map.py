"""Is the map from a checkpoint still of this place?

People change simulated worlds, and SLAM starts afresh in a new frame, under the same robot's name.
But a robot may also start with a wrong pose in the right place, so a finding can be reversed.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from safe_ros.fleet.intake.observation import Observation
from safe_ros.fleet.layers.layer import Kind, Layer, Profile, clearing_radius, could_see
from safe_ros.fleet.layers.level import Level, are_apart
from safe_ros.fleet.layers.local import layer_of_map
from safe_ros.fleet.poses.keyframes import KEYFRAME_STEP, MAX_KEPT_CELLS, MAX_KEYFRAMES
from safe_ros.fleet.poses.scan_fit import Fit, View, fit_to_layers, fit_to_scan, stands_on_floor
from safe_ros.fleet.robot import Robot
from safe_ros.fleet.sync.packets import Outcome
from safe_ros.fleet.sync.peers import Peer
from safe_ros.fleet.trust.walls import WallTest
from safe_ros.grid.field_map import MAX_RECTANGLE
from safe_ros.grid.tiles import Key


def lacks_most_of(seen: Observation, ground: set[Key]) -> bool:
    """Whether a map has begun afresh, instead of being the next edition of one on that ground."""
    return 2 * len(ground & seen.tiles()) < len(ground)


class ResumedMap:
    """`layers` are those of the checkpoint from which `robot` has just resumed."""

    def __init__(self, robot: Robot, layers: Sequence[Layer]) -> None:
        self.why = ""  # it is not of this place, or is after all
        self.epoch = robot.clock.tick.epoch
        # With pose.align, each robot's frame is its own, and says nothing of another's.
        peers = robot.links.peers if robot.config.align == "none" else ()
        self.epochs = {peer.name: peer.epoch for peer in peers if peer.epoch is not None}
        self._robot, self._layers, self._window = robot, layers, robot.interest.window
        self._radius = clearing_radius(robot.config.estimator.slack, robot.config.resolution)
        # The ground of each own map, until its first edition since the start has come.
        self._awaited = robot.mapper.map_grounds()
        status = robot.status()
        self._distrusted = {*status.distrusts, *[robot.name] * status.flagged}
        self._by_map: bool | None = None
        self._confirmed = False
        self._votes: Counter[Fit] = Counter()  # one for each place, since the pose last jumped
        self._misfits_since: float | None = None
        self._views = 0
        self._previous: dict[int, View] = {}  # of each sensor
        self._voted_at: dict[int, complex] = {}
        self._kept: list[tuple[Observation, int]] = []  # those that voted, the latest last

    @property
    def is_confirmed(self) -> bool:
        return self._confirmed if self._by_map is None else self._by_map

    @property
    def is_doubted(self) -> bool:
        return self._by_map is False or (not self.is_confirmed and self._misfits_since is not None)

    @property
    def is_settled(self) -> bool:
        """Nothing that may still come would change the finding."""
        scans_have_spoken = self._confirmed or self._views >= MAX_KEYFRAMES
        return self._by_map is not None or (scans_have_spoken and not self._awaited)

    def awaits(self, sensor: int) -> bool:
        return sensor in self._awaited

    def measurements(self) -> list[tuple[Observation, int]]:
        """What a robot that changes its map should take in again, and from which sensor."""
        return [*((seen, sensor) for sensor, seen in self._robot.maps.items()), *self._kept]

    def weigh(self, seen: Observation, sensor: int) -> None:
        if seen.replaces:
            self._weigh_map(seen, self._awaited.pop(sensor, set()))
        elif seen.returns and not self._confirmed and self._views < MAX_KEYFRAMES:
            self._weigh_scan(seen, sensor)

    def belongs_here(self) -> bool | None:
        """Once a round. A served or SLAM map knows best, and any sign for it beats one against."""
        if self._by_map is not None:
            return self._by_map
        robot, tick = self._robot, self._robot.clock.tick
        peers = [peer for peer in robot.links.peers.heard if peer.name not in self._distrusted]
        if voucher := next(filter(self._goes_on_with_it, peers), None):
            self._confirmed, self.why = True, f"{voucher.name} goes on with it"
        elif self._votes[Fit.FITS] > self._votes[Fit.MISFITS]:
            self._confirmed, self.why = True, "the scans fit it"
        if self._confirmed:
            return True
        patience = tick.recent if self._views < MAX_KEYFRAMES else 0  # no more scans are weighed
        if self._misfits_since is not None and tick.seconds - self._misfits_since >= patience:
            self.why = "the first scans contradict it"
            return False
        if leaver := next(filter(self._has_set_it_aside, peers), None):
            self.why = f"{leaver.name} has found it to be of another place"
            return False
        return None

    def _goes_on_with_it(self, peer: Peer) -> bool:
        same = peer.name in self.epochs and peer.epoch == self.epochs[peer.name]
        return same and not peer.resumption.unconfirmed

    def _has_set_it_aside(self, peer: Peer) -> bool:
        left = peer.resumption.set_aside
        return bool(left) and left == self.epochs.get(peer.name)

    def _weigh_map(self, seen: Observation, earlier: set[Key]) -> None:
        if lacks_most_of(seen, earlier):
            self._by_map, self.why = False, "the served or SLAM map has begun afresh"
            return
        config, layer = self._robot.config, layer_of_map(seen, self._radius)
        test = WallTest(config.resolution, config.estimator.tolerance, 0)
        outcomes = {test.on(layer.keys, layer, saved).outcome for saved in self._layers}
        if Outcome.AGREE in outcomes:
            self._by_map, self.why = True, "the served or SLAM map fits it"
        elif Outcome.CONTRADICT in outcomes:
            self._by_map, self.why = False, "the served or SLAM map contradicts it"

    def _weigh_scan(self, seen: Observation, sensor: int) -> None:
        assert seen.returns
        view = View(seen.returns, self._radius * self._robot.grid.resolution)
        previous, self._previous[sensor] = self._previous.get(sensor), view
        if seen.relocalised or (previous and fit_to_scan(view, previous) != Fit.FITS):
            self._votes, self._voted_at, self._kept = Counter(), {}, []
        if sensor in self._voted_at and abs(view.origin - self._voted_at[sensor]) < KEYFRAME_STEP:
            return
        self._voted_at[sensor], self._views = view.origin, self._views + 1
        self._votes[self._fit(view, seen)] += 1
        self._kept.append((seen, sensor))
        while sum(each.window.size for each, _ in self._kept[1:]) > MAX_KEPT_CELLS:
            del self._kept[0]
        # Scans that were known to lie say nothing against the map, and must not shed their flag.
        if not self._votes[Fit.MISFITS] or self._robot.name in self._distrusted:
            self._misfits_since = None
        elif self._misfits_since is None:
            self._misfits_since = self._robot.clock.tick.seconds

    def _fit(self, view: View, seen: Observation) -> Fit:
        if (self._window | seen.window).size > MAX_RECTANGLE and not self._robot.interest.fixed:
            return Fit.MISFITS
        looker, grid = Profile(Kind.READINGS, seen.heights), self._robot.grid
        storey = [
            each for each in self._layers if not are_apart(Level.of(seen), each.profile.level)
        ]
        # Another world may come with another robot, whose lidar is at another height.
        layers = [each for each in storey if could_see(looker, each.profile) is not False] or storey
        if not layers or not len(view.hits):
            return Fit.UNKNOWN
        if stands_on_floor(view, [layers], grid):
            return Fit.MISFITS
        return fit_to_layers(view, [layers], 1, grid)
