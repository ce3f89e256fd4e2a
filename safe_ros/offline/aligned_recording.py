"""`replay --align`: a first pass maps each robot alone, to find the frames for the second."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence

from safe_ros.fleet.alignment.outline import Outline
from safe_ros.fleet.alignment.survey import Verdict, survey
from safe_ros.fleet.intake.poses import planar_pose
from safe_ros.fleet.robot import Robot
from safe_ros.grid.field_map import FieldMap, Grid
from safe_ros.offline.progress import Progress
from safe_ros.offline.recorded_sensors import RecordedSensors
from safe_ros.offline.recording import Recording, Sweep
from safe_ros.offline.replay import RESOLUTION, SCANS_PER_ROUND, Attacked
from safe_ros.settings.config import Config
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import Scenario
from safe_ros.simulation.scene import check_attack_suits

log = logging.getLogger(__name__)


class AlignedRecording:
    """A recording's sweeps in its first robot's frame, without the robots that have no place."""

    def __init__(self, recording: Recording, verdicts: Sequence[Verdict]) -> None:
        self.robots, self.span = recording.robots, recording.span
        self._recording = recording
        self._moves = {n: planar_pose(*frame) for n, (frame, *_) in enumerate(verdicts) if frame}

    def sweeps(self) -> Iterator[Sweep]:
        for sweep in self._recording.sweeps():
            if (move := self._moves.get(sweep.robot)) is not None:
                yield sweep.moved(move)


def find_frames(
    scenario: Scenario,
    recording: Recording,
    settings: SensorParameters,
    interest: InterestParameters,
    mode: str,
    progress: Progress,
) -> list[Verdict]:
    """Where each robot's frame lies in the first one's. Each verdict is logged."""
    check_attack_suits(scenario, lidar=True)
    count, resolution = len(recording.robots), scenario.world.resolution or RESOLUTION
    sensors = RecordedSensors(settings, Grid(resolution), scenario.robot_radius)
    config = Config(interest=interest, resolution=resolution)
    maps = _own_maps(Attacked(recording, scenario), sensors, config, progress("mapping", 100))
    names = [f"robot {n}" for n in range(count)]
    tick = progress("placing", count * (count - 1) // 2)
    verdicts = survey([Outline(field) for field in maps], names, mode, tick)
    for n, verdict in enumerate(verdicts):
        level = logging.WARNING if verdict.frame is None else logging.INFO
        log.log(level, "robot %d (%s): %s", n, recording.robots[n], verdict.in_words())
    return verdicts


def _own_maps(
    recording: Recording, sensors: RecordedSensors, config: Config, tick: Callable[[], object]
) -> list[FieldMap]:
    robots = [Robot(name, [], config, 0) for name in recording.robots]
    taken, percent = [0] * len(robots), 0
    for sweep in recording.sweeps():
        robots[sweep.robot].observe(*sensors.observe(sweep))
        taken[sweep.robot] += 1
        if taken[sweep.robot] % SCANS_PER_ROUND == 0:
            robots[sweep.robot].step(1)
        while percent < int(100 * sweep.progress):
            percent += 1
            tick()
    for robot in robots:
        robot.step(1)
    return [robot.own_map() for robot in robots]
