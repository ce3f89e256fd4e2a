"""`mesh`, `simulate` and `check`."""

from __future__ import annotations

import logging
import threading
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from safe_ros.cli.output import MAP_RESULTS, prepare_output
from safe_ros.cli.terminal import overrides, progress, rmse_in_words, stop_request
from safe_ros.field.cameras.standing import WARM_UP
from safe_ros.files.file_set import FileSet
from safe_ros.files.nav2_map import save_map
from safe_ros.files.results import write_csv, write_estimates, write_json
from safe_ros.ros.mesh.supervisor import Mesh, plan_processes
from safe_ros.settings.scenario import load_scenario
from safe_ros.simulation.assessment import assess
from safe_ros.simulation.run import Run
from safe_ros.simulation.scene import Scene, set_scene
from safe_ros.simulation.scoring import Result, rmse_summary
from safe_ros.simulation.trials import run_trials, seeded
from safe_ros.simulation.worlds import source_files

log = logging.getLogger(__name__)


def mesh(options: Namespace) -> bool:
    scene = _scene(options)
    plan = plan_processes(scene.robots, options.processes, options.share)
    team = Mesh(scene, plan, options.discovery)
    results = _prepare(scene, options.out)
    told: set[str] = set()

    def watch(bar: tqdm[Any] | None, count: Callable[[], int]) -> Callable[[Mesh], bool]:
        def keep_going(_: Mesh) -> bool:
            for fault in team.faults:
                if fault not in told:
                    told.add(fault)
                    log.error("error: %s", fault)
            if bar is not None:
                bar.update(count() - bar.n)
            return not stop.is_set()

        return keep_going

    with stop_request() as stop, team:
        with progress("nodes", sum(map(len, plan))) as bar:
            if bar.disable:  # or a log would stay empty for a minute
                log.info("starting %d nodes, for %d rounds", bar.total, scene.scenario.rounds)
            team.start(watch(bar, lambda: team.nodes))
        with progress("rounds", scene.scenario.rounds) as bar:
            keep_going = watch(bar, lambda: team.round)
            result = team.finish(keep_going)
            keep_going(team)
        _write(result, results)
        complete = len(result.errors) > scene.scenario.rounds
        if options.hold and not stop.is_set():
            log.info("the nodes stay up until Ctrl-C")
            team.hold(watch(None, lambda: 0))
    return complete and not team.faults


def simulate(options: Namespace) -> bool:
    scene = _scene(options)
    results = _prepare(scene, options.out, options.animate)
    with stop_request() as stop:
        result = _run_one(scene, stop)
        curves = [result.errors]
        if options.trials > 1 and not stop.is_set():
            with progress("trials", options.trials) as bar:
                bar.update()
                for trial in run_trials(seeded(scene.scenario, options.trials)[1:]):
                    curves.append(trial.errors)
                    bar.update()
                    if stop.is_set():
                        break
        film = None
        if options.animate:
            from safe_ros.offline.pictures.animation import animation

            film = animation([scene], stop.is_set)
        _write(result, results, np.array(curves), film)
    return not stop.is_set()


def check(options: Namespace) -> bool:
    assessment = assess(_scene(options))
    results = prepare_output(options.out, ["check.json", "check.png"])
    print(assessment.in_words())
    from safe_ros.offline.pictures.reports import draw_check

    with results.replacing() as draft:
        write_json(draft / "check.json", assessment.as_json())
        draw_check(draft / "check.png", assessment)
    print(f"Wrote check.json and check.png to {options.out}")
    return True


def _scene(options: Namespace) -> Scene:
    return set_scene(load_scenario(options.scenario, overrides(options)))


def _prepare(scene: Scene, out: Path, animate: bool = False) -> FileSet:
    names = [*MAP_RESULTS, "errors.csv", "estimates.npz", *["animation.gif"] * animate]
    results = prepare_output(out, names, source_files(scene.scenario.world))
    if scene.scenario.sensor.kind == "camera" and (obstacle := assess(scene).obstacle()):
        log.warning(
            "warning: this run cannot converge everywhere: %s (see safe-ros check)", obstacle
        )
    return results


def _run_one(scene: Scene, stop: threading.Event) -> Result:
    run = Run(scene)
    with progress("rounds", scene.scenario.rounds) as bar:
        while run.round < scene.scenario.rounds and not stop.is_set():
            run.step()
            bar.update()
    return run.result()


def _write(
    result: Result, results: FileSet, curves: np.ndarray | None = None, film: bytes | None = None
) -> None:
    """`curves` holds the errors of every trial, the first being `result`'s own."""
    from safe_ros.offline.pictures.reports import draw_run

    curves = result.errors[None] if curves is None else curves
    errors = curves.mean(axis=0)
    summary: dict[str, Any] = result.summary() | rmse_summary(errors) | {"trials": len(curves)}
    rows = ([round_, *row] for round_, row in enumerate(errors.tolist()))
    with results.replacing() as draft:
        write_json(draft / "summary.json", summary)
        write_csv(draft / "errors.csv", ("round", "max_rmse", "mean_rmse"), rows)
        write_estimates(draft / "estimates.npz", result._maps)
        save_map(draft / "map.yaml", result._scene.world._replace(values=result.team_map()))
        draw_run(draft / "report.png", result)
        if film:
            (draft / "animation.gif").write_bytes(film)

    print(f"{summary['estimator']}, {summary['robots']} robots, {summary['rounds']} rounds")
    if summary["max_rmse"] is None:
        waiting = f"; safe_plus screens its sensors for {WARM_UP} rounds before it maps"
        print(
            "No robot has a finite estimate"
            + waiting * (summary["estimator"] == "safe_plus" and summary["rounds"] < WARM_UP)
        )
    else:
        print(rmse_in_words(*errors[-1]))
    if "wall_precision" in summary:
        print(
            f"Walls: precision {summary['wall_precision']:.3f}, "
            f"recall {summary['wall_recall']:.3f} of those that an honest lidar saw; "
            f"{summary['drivable_share']:.1%} of the floor can be driven to"
        )
    if summary["estimator"] == "safe_plus":
        caught = len(set(summary["flagged"]) & set(summary["compromised"]))
        print(
            f"Flagged: {caught} of {len(summary['compromised'])} compromised robots, "
            f"and {len(summary['flagged']) - caught} honest ones"
        )
        if cleared := set(summary["ever_flagged"]) - set(summary["flagged"]):
            honest = len(cleared - set(summary["compromised"]))
            print(f"Flagged only for a while: {len(cleared) - honest} compromised, {honest} honest")
    print(f"Wrote report.png, map.yaml and the data to {results.folder}", flush=True)
