"""Recordings in, a map out."""

from __future__ import annotations

import functools
import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.errors import InputError
from safe_ros.estimation.broadcast import FAR
from safe_ros.files.bag import is_bag, read_bag
from safe_ros.files.carmen import Sweep, read_carmen
from safe_ros.grid.field_map import FieldMap, extent, merged
from safe_ros.grid.window import Window
from safe_ros.sensors.cloud import observe_cloud
from safe_ros.sensors.scan import Scan, observe_scan
from safe_ros.settings.robot import SensorParameters
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.attacks import choose_attackers, falsified
from safe_ros.simulation.roaming_team import RoamingTeam
from safe_ros.simulation.scene import check_attack_suits
from safe_ros.simulation.worlds import MOST_CELLS
from safe_ros.trust.screening import WARM_UP

MOST_ROBOTS = 64
RESOLUTION = 0.05
SCANS_PER_ROUND = 5  # for each robot
SETTLING_ROUNDS = WARM_UP + FAR + 16  # after the last scan: to judge, to purge and to agree

log = logging.getLogger(__name__)


def read_recording(path: Path, topic: str | None, frame: str | None) -> Iterator[Sweep]:
    return read_bag(path, topic, frame) if is_bag(path) else read_carmen(path)


@dataclass
class Replayed:
    team_map: FieldMap
    maps: list[FieldMap]
    highest: FieldMap  # the cell-wise maximum of what each sensor saw, as map mergers take it
    tracks: list[np.ndarray]  # for each robot, the cells that it stood on
    summary: dict[str, Any]


def replay(
    scenario: Scenario,
    recordings: Sequence[Iterator[Sweep]],
    robots: int,
    keep_going: Callable[[float], bool],
    most_rounds: int | None = None,
) -> Replayed:
    """Map with one recording for each robot, or with a single one dealt out to all of them.

    `keep_going` is told the share that has been read, and may end the reading early.
    """
    if not 1 <= robots <= MOST_ROBOTS:
        raise InputError(f"replay takes 1 to {MOST_ROBOTS} robots, not {robots}")
    if len(recordings) not in (1, robots):
        raise InputError("--robots deals out one recording; several are one robot each")
    check_attack_suits(scenario, lidar=True)
    attack, compromised = scenario.attack, []
    if attack.kind != "none":
        compromised = choose_attackers(attack, np.arange(robots)[:, None], scenario.seed)
    links = np.array(list(itertools.combinations(range(robots), 2)), int).reshape(-1, 2)
    team = RoamingTeam(scenario, robots, links, scenario.world.resolution or RESOLUTION)
    reach, band = scenario.sensor.max_range, SensorParameters().height_band
    tracks: list[set[tuple[int, ...]]] = [set() for _ in range(robots)]

    started, scans = time.perf_counter(), 0
    for robot, (data, pose, progress) in _dealt(recordings, robots):
        if isinstance(data, Scan):
            if robot in compromised and attack.active(team.round):
                data = falsified(data, attack, scenario.seed, robot)
            team.mappers[robot].observe(observe_scan(data, pose, team.grid, reach))
        elif compromised:
            raise InputError("range attacks need laser scans, and this recording has point clouds")
        else:
            team.mappers[robot].observe(observe_cloud(data, pose, team.grid, reach, band))
        tracks[robot].add(tuple(np.floor(team.grid.to_cells(pose[:3, 3])).astype(int)))
        scans += 1
        if scans % (SCANS_PER_ROUND * robots) == 0:
            team.step()
        if scans % robots == 0:
            _check_one_frame(team)
        if not keep_going(progress) or team.round == most_rounds:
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
    if not team_map.window.size:
        raise InputError("the recording has no usable returns within the sensor's range")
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


def _dealt(recordings: Sequence[Iterator[Sweep]], robots: int) -> Iterator[tuple[int, Sweep]]:
    if len(recordings) == 1:
        yield from zip(itertools.cycle(range(robots)), recordings[0])
        return
    for sweeps in itertools.zip_longest(*recordings):
        progress = min(sweep.progress for sweep in sweeps if sweep)
        for robot, sweep in enumerate(sweeps):
            if sweep:
                yield robot, sweep._replace(progress=progress)


def _own_maps(team: RoamingTeam) -> list[FieldMap]:
    maps = []
    for mapper in team.mappers:
        readings = mapper.estimator.readings
        own = np.where(readings.count > 0, readings.mean, np.float32(np.nan))
        maps.append(FieldMap(own.reshape(mapper.window.shape), mapper.window, team.grid))
    return maps
