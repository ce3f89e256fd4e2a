"""Cameras that falsify their broadcasts, knowing the truth, the team and `safe_plus`'s rules."""

from __future__ import annotations

import numpy as np

from safe_ros.field.broadcast import UNKNOWN
from safe_ros.field.cameras.broadcast import CONFLICT, MAX_GROUP, Broadcast, SensorReport
from safe_ros.field.cameras.lockstep import LEAP
from safe_ros.field.cameras.majority import OUTVOTED_LINKS
from safe_ros.field.cameras.offers import SUPPORTS
from safe_ros.field.cameras.snapshots import decode_snapshots, encode_snapshot, read_snapshot
from safe_ros.field.cameras.votes import PURGE
from safe_ros.field.cameras.wiring import Footprint
from safe_ros.grid.window import Window, reframed
from safe_ros.simulation.attacks import attack_value
from safe_ros.simulation.forgers import false_world
from safe_ros.simulation.scene import Scene
from safe_ros.wire import Channel


class CameraForger:
    """One robot's lies. Against `safe` and `cirfe` it just broadcasts the false world.

    Against `safe_plus` that would get it blocked at once, so it picks the honest neighbour that has
    the most forgers around it, and does the worst that they can do together:

    - It shifts all its values, by less than would lose it its vote.
    - With accomplices, it also offers the false world where the victim has no witness to ask.
    - If they are half of the victim's neighbours, it accuses the victim.
    """

    def __init__(self, scene: Scene, robot: int) -> None:
        assert scene.forgery is not None
        self._forgery, self._scenario = scene.forgery, scene.scenario
        self._footprint = interest, view = scene.layout.footprints[robot]
        world, seed = scene.world.values, scene.scenario.seed
        self._truth = world[interest.within()].ravel()
        self._false_world = false_world(world[interest.within()], interest, seed).ravel()
        self._false_view = false_world(world[view.within()], view, seed).ravel()

        neighbours, forgers = scene.layout.neighbours, set(scene.forgers)
        honest = [n for n in neighbours[robot] if n not in forgers]
        victim = max(honest, key=lambda n: len(forgers.intersection(neighbours[n])), default=robot)
        gang = len(forgers.intersection(neighbours[victim]))
        self._accuses = gang >= max(2, len(neighbours[victim]) / 2)
        self._planted = _unobserved_nearby(scene, victim, interest).ravel() & (gang >= 2)
        # What it plants counts against its vote too, so with accomplices it shifts by less.
        self._shift = attack_value(scene.scenario.attack) * SUPPORTS / min(max(gang, 1), 2)

    def rewrite(self, round_: int, said: Broadcast) -> Broadcast:
        """What it broadcasts in place of `said`. Its first message, which is empty, is true."""
        if not round_ or not self._scenario.attack.active(round_):
            return said
        x, hops = self._estimates(said) if self._forgery.estimate else said[:2]
        return Broadcast(x, hops, said.report and self._report(said.report))

    def packets(self, channel: Channel, data: bytes) -> list[bytes]:
        """What it publishes in place of the snapshot `data`."""
        round_, snapshot = read_snapshot(channel, memoryview(data))
        said = self.rewrite(round_, decode_snapshots([snapshot]))
        forged = encode_snapshot(channel, round_, self._footprint, said)
        # Only in every other round, or listeners' queues would lose the messages that do harm.
        if self._forgery.envelope and round_ % 2 and self._scenario.attack.active(round_):
            return [self._misaddressed(channel, round_, said), forged]
        return [forged]

    def _estimates(self, said: Broadcast) -> tuple[np.ndarray, np.ndarray]:
        if not said.report:
            return self._false_world, np.zeros_like(said.hops)
        # Shifted from its own estimate, which follows its victims', so that the lie can creep.
        deviation = np.sqrt(said.report.ballots["variance"][0])
        x = np.where(said.hops < CONFLICT, said.x, self._truth) + np.float32(
            self._shift * deviation
        )
        x = np.where(self._planted, self._false_world, x)
        # Of a robot whose camera they contradict, listeners take only what it passes on.
        nearest = int(self._forgery.evidence)
        return x, np.where(np.isnan(x), np.uint8(UNKNOWN), np.uint8(nearest))

    def _report(self, true: SensorReport) -> SensorReport:
        evidence, members, ballots = true
        if self._forgery.vote:
            members, ballots = np.zeros_like(members), ballots.copy()
            ballots["group"], ballots["credit"], ballots["purge"] = MAX_GROUP, 1, PURGE
            # To be outvoted spreads news of the huge group, and keeps it in use as a relay.
            accusing = self._accuses and self._forgery.evidence
            ballots["outvoted"], ballots["doubt"] = OUTVOTED_LINKS * (not accusing), not accusing
        return SensorReport(
            self._false_view if self._forgery.evidence else evidence, members, ballots
        )

    def _misaddressed(self, channel: Channel, round_: int, said: Broadcast) -> bytes:
        """In turn: from the end of the run, from another window, and from another frame."""
        footprint, last, turn = self._footprint, self._scenario.rounds, round_ // 2 % 3
        if turn == 0 and round_ + 2 * LEAP < last:
            round_ = last
        elif turn == 1:
            footprint = Footprint(*(part._replace(top=part.top + 1) for part in footprint))
        else:
            channel = channel._replace(frame=channel.frame ^ 1)
        return encode_snapshot(channel, round_, footprint, said)


def _unobserved_nearby(scene: Scene, robot: int, window: Window) -> np.ndarray:
    """The cells of `window` that `robot` maps, but that neither it nor a neighbour sees."""

    def covered(by: Window) -> np.ndarray:
        return reframed(np.ones(by.shape, bool), by, window, False)

    footprints = scene.layout.footprints
    cells = covered(footprints[robot].interest)
    for witness in (robot, *scene.layout.neighbours[robot]):
        cells &= ~covered(footprints[witness].view)
    return cells
