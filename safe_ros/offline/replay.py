"""Recordings in, a map out."""

from __future__ import annotations

import functools
import itertools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.estimation.broadcast import FAR
from safe_ros.files.recording import Recording
from safe_ros.grid.field_map import FieldMap, extent, merged
from safe_ros.grid.window import Window
from safe_ros.offline.recorded_sensors import RecordedSensors
from safe_ros.sensors.scan import Scan
from safe_ros.sensors.sensor import SensorSettings
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.attacks import choose_attackers, falsified
from safe_ros.simulation.roaming_team import RoamingTeam
from safe_ros.simulation.scene import check_attack_suits
from safe_ros.simulation.worlds import MOST_CELLS
from safe_ros.trust.screening import WARM_UP

RESOLUTION = 0.05
SCANS_PER_ROUND = 5  # for each robot
SETTLING_ROUNDS = WARM_UP + FAR + 16  # after the last scan: to judge, to purge and to agree

log = logging.getLogger(__name__)


@dataclass
class Replayed:
    team_map: FieldMap
    maps: list[FieldMap]
    highest: FieldMap  # the cell-wise maximum of what each sensor saw, as map mergers take it
    tracks: list[np.ndarray]  # for each robot, the cells that it stood on
    summary: dict[str, Any]


def replay(
    scenario: Scenario,
    recording: Recording,
    settings: SensorSettings,
    keep_going: Callable[[float], bool],
    most_rounds: int | None = None,
) -> Replayed:
    """`keep_going` is told the share that has been read, and may end the reading early."""
    robots = len(recording.robots)
    check_attack_suits(scenario, lidar=True)
    attack, compromised = scenario.attack, []
    if attack.kind != "none":
        compromised = choose_attackers(attack, np.arange(robots)[:, None], scenario.seed)
    links = np.array(list(itertools.combinations(range(robots), 2)), int).reshape(-1, 2)
    team = RoamingTeam(scenario, robots, links, scenario.world.resolution or RESOLUTION)
    sensors = RecordedSensors(settings, team.grid)
    tracks: list[set[tuple[int, ...]]] = [set() for _ in range(robots)]

    started, scans = time.perf_counter(), 0
    for sweep in recording.sweeps():
        robot = sweep.robot
        if robot in compromised and not sweep.is_scan:
            raise InputError("range attacks need laser scans, and this recording has point clouds")
        if robot in compromised and attack.active(team.round):
            sweep = sweep._replace(
                data=falsified(Scan.from_message(sweep.data), attack, scenario.seed, robot)
            )
        team.mappers[robot].observe(sensors.observe(sweep)[0])
        tracks[robot].add(tuple(np.floor(team.grid.to_cells(sweep.position)).astype(int)))
        scans += 1
        if scans % (SCANS_PER_ROUND * robots) == 0:
            team.step()
        if scans % robots == 0:
            _check_one_frame(team)
        if not keep_going(sweep.progress) or team.round == most_rounds:
            break
    _check_one_frame(team)
    own_maps = _own_maps(team)
    for _ in range(SETTLING_ROUNDS):
        team.step()

    if cropped := sum(mapper.cropped for mapper in team.mappers):
        log.warning(
            "%d measurements fell outside the %s cells that a robot maps at most; "
            "unless the pose jumps, set a coarser world.resolution",
            cropped,
            f"{team.mappers[0].reach.most_cells:,}",
        )
    maps = team.maps()
    team_map = merged(maps, extent(maps), team.grid).cropped()
    complaints = sensors.complaints()
    if complaints and not (team_map.values > 127).any():
        raise InputError(f"no obstacle was mapped: {complaints[0]}")
    if not team_map.window.size:
        raise InputError("the recording has no usable returns within the sensor's range")
    for complaint in complaints:
        log.warning("%s", complaint)
    highest = np.fmax.reduce([own.on(team_map.window).values for own in own_maps])
    summary = {
        "robots": robots,
        "rounds": team.round,
        "estimator": scenario.estimator.name,
        "seed": scenario.seed,
        "compromised": compromised,
        "flagged": team.flagged(),
        "scans": scans,
        "startup_s": 0.0,
        "round_s": round((time.perf_counter() - started) / team.round, 6),
    }
    paths = [np.array(list(cells)).reshape(-1, 2) for cells in tracks]
    return Replayed(team_map, maps, team_map._replace(values=highest), paths, summary)


def _check_one_frame(team: RoamingTeam) -> None:
    whole = functools.reduce(Window.__or__, (mapper.window for mapper in team.mappers))
    if whole.size > MOST_CELLS:
        raise InputError(
            f"the robots are spread over {max(whole.shape) * team.grid.resolution:,.0f} m, or "
            f"over {MOST_CELLS:,} cells; put them in one frame, or set a coarser world.resolution"
        )


def _own_maps(team: RoamingTeam) -> list[FieldMap]:
    maps = []
    for mapper in team.mappers:
        readings = mapper.estimator.readings
        own = np.where(readings.count > 0, readings.mean, np.float32(np.nan))
        maps.append(FieldMap(own.reshape(mapper.window.shape), mapper.window, team.grid))
    return maps
