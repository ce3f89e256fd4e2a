"""Recordings in, a map out."""

from __future__ import annotations

import functools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.fleet.intake.scan import Scan
from safe_ros.fleet.layers.level import are_apart
from safe_ros.fleet.poses.storey import main_level
from safe_ros.fleet.robot import Robot
from safe_ros.grid.field_map import MAX_RECTANGLE, OCCUPIED, FieldMap
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.offline.recorded_sensors import RecordedSensors
from safe_ros.offline.recording import Recording, Sweep
from safe_ros.settings.config import Config
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import LIDAR_ATTACKS, Scenario
from safe_ros.simulation.attacks import choose_attackers, falsified
from safe_ros.simulation.radio import PREFIX, RadioTeam, name_of
from safe_ros.simulation.scene import check_attack_suits

RESOLUTION = 0.05
SCANS_PER_ROUND = 5  # for each robot; a round stands for a second
SETTLING_ROUNDS = 64  # after the last scan: to judge, to take back and to agree
BANDWIDTH = 10**9  # bytes a second, so that no tile waits
FULL_VOTE = 50  # measurements, from which all robots count alike in the choice of a storey
DEADLINE = 10.0  # seconds, so that `network.link_failure` does not pass for a departure

log = logging.getLogger(__name__)


@dataclass
class Replayed:
    team_map: FieldMap
    maps: list[FieldMap]
    highest: FieldMap  # the cell-wise maximum of what each sensor saw, as map mergers take it
    tracks: list[np.ndarray]  # for each robot, the cells that it stood on
    summary: dict[str, Any]
    dropped: list[complex]  # x + iy, where robots believed they were when their scans were dropped
    doubted: list[complex]  # and where their scans stopped fitting the map, but were kept


def replay(
    scenario: Scenario,
    recording: Recording,
    settings: SensorParameters,
    interest: InterestParameters,
    keep_going: Callable[[float], bool],
    max_rounds: int | None = None,
) -> Replayed:
    """`keep_going` is told the share that has been read, and may end the reading early."""
    check_attack_suits(scenario, lidar=True)
    attacked = Attacked(recording, scenario)
    team = _team(scenario, interest, len(recording.robots))
    team.forge(scenario.attack, attacked.compromised, scenario.seed)
    sensors = RecordedSensors(settings, team.grid, scenario.robot_radius)

    started = time.perf_counter()
    scans, tracks = _drive(team, attacked, sensors, keep_going, max_rounds)
    for _ in range(SETTLING_ROUNDS):
        team.step()
    seconds = time.perf_counter() - started

    _check_size(team.robots)
    elsewhere = _on_other_storeys(team, scans)
    team_map = team.team_map(elsewhere).cropped()
    _report_losses(team_map, sensors.complaints())
    _report_disagreement(team)
    _report_flagged(team, recording.robots)
    for number, robot in enumerate(team.robots):
        for line in robot.slips.account() + robot.leaps.account():
            log.warning("robot %d: %s", number, line)
    highest = np.full(team_map.window.shape, np.nan, np.float32)
    for robot in (robot for n, robot in enumerate(team.robots) if n not in elsewhere):
        np.fmax(highest, robot.own_map().on(team_map.window).values, out=highest)
    summary = {
        "robots": len(team.robots),
        "rounds": team.round,
        "estimator": scenario.estimator.name,
        "seed": scenario.seed,
        "compromised": attacked.compromised,
        "flagged": team.flagged(),
        "ever_flagged": sorted(team.ever_flagged),
        "scans": sum(scans),
        "dropped": [
            scans[n] if n in elsewhere else robot.slips.dropped + robot.leaps.left_out.total()
            for n, robot in enumerate(team.robots)
        ],
        "startup_s": 0.0,
        "round_s": round(seconds / team.round, 6),
    }
    dropped = [place for robot in team.robots for place in robot.slips.dropped_at]
    doubted = [place for robot in team.robots for place in robot.slips.doubted_at]
    own_maps = team_map._replace(values=highest)
    return Replayed(team_map, team.maps(), own_maps, tracks, summary, dropped, doubted)


class Attacked:
    """A recording in which the scenario's compromised robots report false ranges."""

    def __init__(self, recording: Recording, scenario: Scenario) -> None:
        self.robots, self.span = recording.robots, recording.span
        self._recording, self._attack, self._seed = recording, scenario.attack, scenario.seed
        self.compromised: list[int] = []
        if self._attack.kind != "none":
            places = np.arange(len(self.robots))[:, None]
            self.compromised = choose_attackers(self._attack, places, self._seed)

    def sweeps(self) -> Iterator[Sweep]:
        for number, sweep in enumerate(self._recording.sweeps()):
            round_ = number // (SCANS_PER_ROUND * len(self.robots))
            lying = self._attack.active(round_) and self._attack.kind in LIDAR_ATTACKS
            if sweep.robot not in self.compromised or not lying:
                yield sweep
            elif sweep.sensor.kind == "scan":
                scan = Scan.from_message(sweep.data)
                yield sweep._replace(data=falsified(scan, self._attack, self._seed, sweep.robot))
            else:
                raise InputError(
                    "range attacks need laser scans, and this recording has other sensors"
                )


def _team(scenario: Scenario, interest: InterestParameters, robots: int) -> RadioTeam:
    config = Config(
        estimator=scenario.estimator,
        interest=interest,
        resolution=scenario.world.resolution or RESOLUTION,
        rate=1.0,
        deadline=DEADLINE,
        bandwidth=BANDWIDTH,
        robot_radius=scenario.robot_radius,
    )
    return RadioTeam(config, robots, seed=scenario.seed, link_failure=scenario.network.link_failure)


def _drive(
    team: RadioTeam,
    recording: Recording,
    sensors: RecordedSensors,
    keep_going: Callable[[float], bool],
    max_rounds: int | None,
) -> tuple[list[int], list[np.ndarray]]:
    """Return, for each robot, how many measurements were read, and the cells that it stood on."""
    tracks: list[set[tuple[int, ...]]] = [set() for _ in team.robots]
    scans = [0] * len(team.robots)
    for number, sweep in enumerate(recording.sweeps(), 1):
        scans[sweep.robot] += 1
        observation, sensor = sensors.observe(sweep)
        if observation.window.size:
            team.robots[sweep.robot].observe(observation, sensor)
        if observation.window.size and sweep.sensor.kind not in ("image", "local_map"):
            team.robots[sweep.robot].stand_at(*sweep.placement.centre[:2])
        tracks[sweep.robot].add(tuple(np.floor(team.grid.to_cells(sweep.position)).astype(int)))
        if number % (SCANS_PER_ROUND * len(team.robots)) == 0:
            _check_size(team.robots, for_good=False)
            team.step()
        if not keep_going(sweep.progress) or team.round == max_rounds:
            break
    return scans, [np.array(list(cells)).reshape(-1, 2) for cells in tracks]


def _check_size(robots: Sequence[Robot], for_good: bool = True) -> None:
    """Until it is `for_good`, a robot that has not driven may yet correct its first pose."""
    for number, robot in enumerate(robots):
        if error := robot.limit.error:
            raise InputError(f"robot {number}: {error.replace('resolution', 'world.resolution')}")
    placed = (robot for robot in robots if for_good or not robot.leaps.is_parked)
    whole = functools.reduce(Window.__or__, (robot.interest.window for robot in placed), NOWHERE)
    if whole.size > MAX_RECTANGLE:
        raise InputError(
            f"the robots are spread over {max(whole.shape) * robots[0].grid.resolution:,.0f} m, or "
            f"over {MAX_RECTANGLE:,} cells; put them in one frame, or set a coarser "
            "world.resolution"
        )


def _on_other_storeys(team: RadioTeam, scans: Sequence[int]) -> list[int]:
    """One map can show only one storey."""
    levels = [robot.status().level for robot in team.robots]
    main = main_level(zip(levels, (min(count, FULL_VOTE) for count in scans), strict=True))
    elsewhere = {n: level for n, level in enumerate(levels) if level and are_apart(level, main)}
    for number, level in elsewhere.items():
        log.warning(
            "robot %d: at z = %.1f m it is on another storey than the rest, so it is not in the "
            "map; replay each storey by itself, or correct the z",
            number,
            level.low,
        )
    return list(elsewhere)


def _report_losses(team_map: FieldMap, complaints: Sequence[str]) -> None:
    if complaints and not (team_map.values >= OCCUPIED / 2).any():
        raise InputError(f"no obstacle was mapped: {complaints[0]}")
    if not team_map.window.size:
        raise InputError("the recording has no usable returns within the sensor's range")
    for complaint in complaints:
        log.warning("%s", complaint)


def _report_disagreement(team: RadioTeam) -> None:
    flagged = team.flagged()
    honest = {name_of(n): n for n in range(len(team.robots)) if n not in flagged}
    statuses = ((n, team.robots[n].status()) for n in honest.values())
    pairs = ((n, honest[name]) for n, s in statuses for name in honest.keys() & s.contradicts)
    if robots := sorted({robot for pair in pairs for robot in pair}):
        log.warning(
            "robots %s disagree on where the walls are, so the map has the walls of each; "
            "if each has a frame of its own, they need --align search",
            ", ".join(map(str, robots)),
        )


def _report_flagged(team: RadioTeam, names: Sequence[str]) -> None:
    for n in team.flagged():
        why = team.robots[n].status().why_flagged or "most of the others distrust it"
        # The radio's own names could be taken for namespaces in the recording.
        log.warning("robot %d (%s) is flagged: %s", n, names[n], why.replace(PREFIX, "robot "))
