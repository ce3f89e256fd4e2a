"""`replay`."""

from __future__ import annotations

import contextlib
import logging
from argparse import Namespace

from safe_ros.cli.output import MAP_RESULTS, prepare_output
from safe_ros.cli.terminal import overrides, progress, stages, stop_request
from safe_ros.errors import InputError
from safe_ros.files.nav2_map import save_map
from safe_ros.files.results import write_estimates, write_json
from safe_ros.fleet.alignment.survey import in_summary
from safe_ros.offline.aligned_recording import AlignedRecording, find_frames
from safe_ros.offline.recordings import open_recordings
from safe_ros.offline.replay import replay
from safe_ros.settings.keys import build, checked, flattened, keys_of
from safe_ros.settings.robot import InterestParameters, SensorParameters
from safe_ros.settings.scenario import Scenario, scenario_from

log = logging.getLogger(__name__)
_ROBOT_KEYS = {  # a robot's parameters, not a scenario's
    **keys_of(SensorParameters, "sensor."),
    "interest.max_cells": keys_of(InterestParameters)["max_cells"],
}
_USED = (
    "world.resolution",
    *_ROBOT_KEYS,
    "network.link_failure",
    "attack.",
    "estimator.",
    "robot_radius",
    "rounds",
    "seed",
)


def run(options: Namespace) -> bool:
    changes = overrides(options)
    values = {
        key: checked(key, changes.pop(key), _ROBOT_KEYS[key])
        for key in changes.keys() & _ROBOT_KEYS.keys() - {"sensor.max_range"}
    }
    given = flattened(changes, Scenario)
    if unused := [key for key in given if not key.startswith(_USED)]:
        raise InputError(f"replay has no use for {unused[0]}; it takes {', '.join(_USED)}")
    scenario = scenario_from({"estimator.name": "safe_plus", "sensor.kind": "lidar"}, changes)
    sensor = build(
        SensorParameters, values | {"sensor.max_range": scenario.sensor.max_range}, "sensor."
    )
    interest = build(InterestParameters, values, "interest.")
    results = prepare_output(options.out, [*MAP_RESULTS, "estimates.npz"])

    aligns, which = options.align != "none", (options.topic, options.frame, options.robots)
    with contextlib.ExitStack() as stack:
        team = stack.enter_context(open_recordings(options.recordings, *which, aligns))
        if aligns:
            with stages() as stage:
                verdicts = find_frames(scenario, team, sensor, interest, options.align, stage)
            team = AlignedRecording(team, verdicts)
        stop = stack.enter_context(stop_request())
        bar = stack.enter_context(progress("reading", 100))

        def keep_going(share: float) -> bool:
            bar.update(int(100 * share) - bar.n)
            return not stop.is_set()

        replayed = replay(scenario, team, sensor, interest, keep_going, given.get("rounds"))

    out, summary, window = options.out, replayed.summary, replayed.team_map.window
    summary |= in_summary(verdicts) if aligns else {}
    in_image = {}  # rows and columns as in map.pgm
    for robot, own in enumerate(replayed.maps):
        part = own.on(own.window & window)
        place = part.window._replace(
            top=part.window.top - window.top, left=part.window.left - window.left
        )
        in_image[robot] = part._replace(window=place)
    from safe_ros.offline.pictures.reports import draw_replay

    with results.replacing() as draft:
        write_json(draft / "summary.json", summary)
        save_map(draft / "map.yaml", replayed.team_map)
        write_estimates(draft / "estimates.npz", in_image)
        draw_replay(draft / "report.png", replayed)
    robots = summary["robots"]
    print(f"Scans: {summary['scans']:,}; robots: {robots}; flagged: {summary['flagged'] or 'none'}")
    print(f"Wrote report.png, map.yaml and the data to {out}")
    return not stop.is_set()
