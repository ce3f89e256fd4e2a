"""Properties that hold whatever befalls a team: stops, lies, resets, wild poses and newcomers."""

import contextlib
import functools
import math
import os
import tempfile

import numpy as np
from helpers import occupied_points, wall_points
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from scenes import GRID, Lidar, Nodes, Patrol, box, config, kept, slam_map
from scipy.spatial import cKDTree

from safe_ros.fleet.layers.layer import FAINT, WALL
from safe_ros.grid.tiles import TILE
from safe_ros.grid.window import Window

ROBOTS, NEWCOMER = range(4), 4
SITE = config(interest={"region": (-3, -3, 16, 8)})
ROOMS = [box(x + 0.03, 0.03, x + 5.03, 4.03) + box(x + 0.03, 0.03, x + 0.83, 1.03) for x in (0, 8)]
PLACES = [(room, 8 * room + x, 2.0) for room in (0, 1) for x in (1.85, 3.05)]
PALLETS = [box(x, y - 0.35, x + 0.6, y + 0.15) for _, x, y in PLACES]
SHED = box(0.03, 5.03, 2.03, 7.03)  # that only the served map has
TRUE_WALLS = cKDTree(wall_points([wall for walls in (*ROOMS, *PALLETS, SHED) for wall in walls]))
ERRORS = [(0.9, 0.7, 0), (-0.8, 0.9, 0), (0.8, -0.9, 0)]
NO_SHRINKING = settings(phases=[Phase.generate])  # which would take hours
robots, pallets = st.sampled_from(ROBOTS), st.sampled_from(range(len(PALLETS)))


def track(room):
    turns = np.linspace(0, 2 * math.pi, 6, endpoint=False)
    return [(8 * room + 2.7 + 1.6 * math.cos(t), 2.1 + 1.2 * math.sin(t), t) for t in turns]


def cell_of(pallet):
    """In the middle of one face, where no beam grazes it."""
    _, x, y = PLACES[pallet]
    return Window(*np.floor(GRID.to_cells(np.array([x + 0.3, y - 0.35]))).astype(int), 1, 1)


def face(field, pallet):
    return field.on(cell_of(pallet)).values.item()


def is_firm(robot, pallet):
    """A single hit may be outvoted, and a seam between two hits is no reading at all."""
    tile, place = divmod(np.array(cell_of(pallet)[:2]), TILE)
    labels = (each.source.layer.labels([tuple(tile)])[0] for each in robot.mapper.trust.believed)
    return any(said[tuple(place)] & (WALL | FAINT) == WALL for said in labels)


def false_walls(field):
    walls = occupied_points(field)
    return int(np.sum(TRUE_WALLS.query(walls)[0] > 0.35)) if len(walls) else 0


class ServiceLife(RuleBasedStateMachine):
    """Pallets come to stand where robots have seen floor, so a wrong date would erase them.

    A robot is held to the pallets that its map has shown, and to those that its checkpoint had.
    """

    @initialize(region=st.booleans(), z=st.sampled_from([0.2, 3.2]), served=st.sets(robots))
    def start(self, region, z, served):
        """But for a `region`, on default settings."""
        os.environ["ROS_HOME"] = tempfile.mkdtemp(dir=os.environ["ROS_HOME"])
        lidars = [Lidar(track(0), ROOMS[0], z, step=n) for n in ROBOTS]
        self.team = Nodes([*lidars, None], SITE if region else config())
        self.team.leave(NEWCOMER)
        self.z, self.served = z, served
        for robot in served:
            self.serve(robot)
        self.rooms, self.liar = dict.fromkeys(ROBOTS, 0), None
        self.seers = {}  # of each pallet that is there, and is still owed to the team
        self.present = set()
        self.shown, self.saved = ({robot: set() for robot in ROBOTS} for _ in range(2))
        for room in (1, 0):
            self.rooms = dict.fromkeys(ROBOTS, room)
            self.run(12)

    @property
    def running(self):
        return [robot for robot in ROBOTS if robot not in self.team.absent]

    def serve(self, robot):
        self.team.observe(robot, slam_map(ROOMS[0] + ROOMS[1] + SHED), 1)

    def walls(self):
        """The share of each room's that each honest robot has."""
        fields = {n: self.team.robots[n].map() for n in self.running if n != self.liar}
        return {(n, r): kept(field, ROOMS[r]) for n, field in fields.items() for r in (0, 1)}

    @contextlib.contextmanager
    def losing_no_wall(self):
        self.run(15)
        before = self.walls()
        yield
        after = self.walls()
        assert all(after[key] >= share - 0.02 for key, share in before.items())

    def run(self, rounds):
        for robot, room in self.rooms.items():
            here = [pallet for pallet in self.present if PLACES[pallet][0] == room]
            lidar = self.team.lidars[robot]
            lidar.track = track(room)
            lidar.walls = ROOMS[room] + [wall for pallet in here for wall in PALLETS[pallet]]
            for pallet in here if robot in self.running and robot != self.liar else ():
                self.seers.setdefault(pallet, set()).add(robot)
        self.team.run(rounds, self.check)

    def check(self):
        for robot in (robot for robot in self.running if robot != self.liar):
            field, status = self.team.robots[robot].map(), self.team.robots[robot].status()
            for pallet in self.seers:
                if face(field, pallet) == 255 and is_firm(self.team.robots[robot], pallet):
                    self.shown[robot].add(pallet)
                if pallet in self.shown[robot]:
                    assert not face(field, pallet) < 255, f"{robot} has freed pallet {pallet}"
            if self.liar is None or f"/robot_{self.liar}" in status.distrusts:
                assert not false_walls(field), f"a lie is in the map of {robot}"

    def release(self, robot):
        """Nothing that this robot saw need stay, and it may have been the first to see a pallet."""
        for pallet in [pallet for pallet, seers in self.seers.items() if robot in seers]:
            self.forget(pallet)

    def forget(self, pallet):
        self.seers.pop(pallet, None)
        for known in (*self.shown.values(), *self.saved.values()):
            known.discard(pallet)

    @rule(robot=robots, room=st.integers(0, 1))
    def drive(self, robot, room):
        self.rooms[robot] = room if robot != self.liar else 0
        self.run(12)

    @rule(robot=robots, pallet=pallets)
    def bring_a_pallet_that_one_robot_sees(self, robot, pallet):
        if robot in self.running and self.liar is None and pallet not in self.present:
            room = PLACES[pallet][0]
            self.rooms = dict.fromkeys(ROBOTS, 1 - room)
            self.run(12)
            self.present.add(pallet)
            self.rooms[robot] = room
            for _ in range(30):
                self.run(6 * (pallet not in self.shown[robot]))
            assert pallet in self.shown[robot]
            self.rooms[robot] = 1 - room

    @rule(pallet=pallets)
    def take_a_pallet_away(self, pallet):
        self.present.discard(pallet)
        self.forget(pallet)

    @precondition(lambda self: self.liar is None and len(self.running) >= 3)
    @rule(choice=robots, error=st.sampled_from(ERRORS))
    def lie_until_flagged(self, choice, error):
        self.rooms = dict.fromkeys(ROBOTS, 0)
        for _ in range(80):  # until the last liar is trusted again, as it is needed as a witness
            self.run(9)
            statuses = [self.team.robots[robot].status() for robot in self.running]
            names = {f"/robot_{robot}" for robot in self.running}
            if not any(status.flagged or names & {*status.distrusts} for status in statuses):
                break
        else:
            raise AssertionError("a mended robot is never trusted again")
        self.run(15)
        self.liar = self.running[choice % len(self.running)]
        self.release(self.liar)
        self.shown[self.liar], self.saved[self.liar] = set(), set()
        self.team.lidars[self.liar].error = error
        self.team.run(48)
        assert self.team.robots[self.liar].status().flagged

    @precondition(lambda self: self.liar is not None)
    @rule()
    def mend(self):
        self.team.lidars[self.liar].error, self.liar = (0, 0, 0), None

    @rule(robot=robots, save=st.booleans())
    def stop_or_lose_power(self, robot, save):
        if robot in self.running:
            self.team.stop(robot, save=save)
            self.saved[robot] = set(self.shown[robot]) if save else self.saved[robot]
            if robot == self.liar and not save:
                self.mend()

    @rule(robot=robots, hours=st.sampled_from([0, 0.01, 20, 400]), checkpoint=st.booleans())
    def resume(self, robot, hours, checkpoint):
        if robot not in self.running:
            if not checkpoint:
                self.team.place(robot).path.unlink(missing_ok=True)
                self.saved[robot] = set()
                if robot == self.liar:
                    self.mend()
            self.team.wait(hours)
            self.team.resume(robot)
            if robot in self.served:
                self.serve(robot)
            self.shown[robot] = set(self.saved[robot])
            self.run(15)

    @rule(hours=st.sampled_from([0.01, 60]), order=st.permutations(ROBOTS))
    def switch_all_off_and_on(self, hours, order):
        with self.losing_no_wall():
            for robot in order:
                self.stop_or_lose_power(robot, True)
            for robot in order:
                self.resume(robot, hours, True)

    @rule(robot=robots, metres=st.sampled_from([200, -3000, 1e6]), rounds=st.integers(1, 20))
    def have_a_wild_pose(self, robot, metres, rounds):
        if robot in self.running and robot != self.liar:
            with self.losing_no_wall():
                self.team.lidars[robot].error = metres, -metres, 1
                self.team.run(rounds, self.check)
                self.team.lidars[robot].error = 0, 0, 0
                self.run(3)
            assert self.team.robots[robot].grids()[0].window.size < 100_000

    @rule(above=st.sampled_from([-30, -3, 0.5, 3, 100]), rounds=st.sampled_from([5, 40]))
    def meet_a_newcomer(self, above, rounds):
        walls = ROOMS[0] if abs(above) < 2 else box(0.8, 0.6, 6.1, 3.6)
        with self.losing_no_wall():
            self.team.place(NEWCOMER).path.unlink(missing_ok=True)
            self.team.resume(NEWCOMER)
            self.team.lidars[NEWCOMER] = Lidar(track(0), walls, self.z + above)
            self.run(rounds)
            self.team.leave(NEWCOMER)

    @rule(robot=robots)
    def reset(self, robot):
        if robot in self.running:
            self.release(robot)
            self.team.robots[robot].reset()
            self.team.states[robot].accept()
            self.run(1)
            assert robot not in self.served or kept(self.team.robots[robot].map(), SHED) > 0.95
            self.team.save(robot)
            self.saved[robot] = set(self.shown[robot])

    def teardown(self):
        """What any running robot still shows reaches all that have an interest in its place."""
        if not hasattr(self, "team"):
            return
        self.run(25)
        honest = [robot for robot in self.running if robot != self.liar]
        for pallet in set().union(*(self.shown[robot] for robot in honest)):
            for robot in (self.team.robots[robot] for robot in honest):
                assert (
                    not robot.interest.window.covers(cell_of(pallet))
                    or face(robot.map(), pallet) == 255
                )
        assert not self.team.said("set aside") or self.team.ever_flagged


TestServiceLife = ServiceLife.TestCase
TestServiceLife.settings = settings(
    NO_SHRINKING, max_examples=max(4, settings().max_examples // 10), stateful_step_count=14
)


@functools.cache
def scripted(stop_at, stopped, lies):
    """A pallet comes, another goes, and one robot may lie and be mended. Returns all the walls."""
    team = Patrol([Lidar(track(0), ROOMS[0] + PALLETS[0], step=n) for n in range(3)], SITE)
    for round_ in range(205):
        if round_ == stop_at:
            team.stop(*stopped)
            team.resume(*stopped)
        if round_ == 15:
            for lidar in team.lidars:
                lidar.walls = ROOMS[0]
        if round_ in (30, 65):
            team.lidars[2].error = ERRORS[0] if lies and round_ == 30 else (0, 0, 0)
        if round_ == 180:
            team.lidars = [Lidar(track(0), ROOMS[0] + PALLETS[1]), None, None]
        if round_ == 195:
            team.park()
        team.run(1)
    team.run(20)
    assert not team.flagged() and team.ever_flagged == ({2} if lies else set())
    return [occupied_points(field) for field in team.maps()]


@settings(NO_SHRINKING, max_examples=max(2, settings().max_examples // 20))
@given(st.integers(1, 204), st.frozensets(st.integers(0, 2), min_size=1), st.booleans())
def test_saving_and_resuming_at_any_round_settles_to_the_same_walls(stop_at, stopped, lies):
    for got, right in zip(scripted(stop_at, stopped, lies), scripted(None, (), lies), strict=True):
        np.testing.assert_array_equal(got, right)
