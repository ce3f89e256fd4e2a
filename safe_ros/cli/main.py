"""The command line's grammar, and its exit statuses."""

from __future__ import annotations

import argparse
import importlib
import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from safe_ros import __version__
from safe_ros.cli.terminal import AboveProgressBars
from safe_ros.errors import InputError

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    ros_from = arguments.index("--ros-args") if "--ros-args" in arguments else len(arguments)
    options = parser().parse_args(arguments[:ros_from])
    options.ros_arguments = arguments[ros_from:]
    logging.basicConfig(format="safe-ros: %(message)s", handlers=[AboveProgressBars()])
    logging.getLogger("safe_ros").setLevel(logging.INFO)
    try:
        # Imported by name, so that no command waits for another's libraries.
        module, function = options.run.split(":")
        done = getattr(importlib.import_module(f"safe_ros.cli.{module}"), function)(options)
        return DONE if done else FAILED
    except InputError as error:
        print(f"safe-ros: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        print(f"safe-ros: error: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("safe-ros: interrupted", file=sys.stderr)
    return FAILED


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="safe-ros", description="Multi-robot mapping that stays right when some sensors lie."
    )
    top.add_argument("--version", action="version", version=f"safe-ros {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, run: str, about: str, scenario: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        sub.set_defaults(run=run)
        if scenario:
            sub.add_argument(
                "scenario", nargs="?", default="warehouse", metavar="SCENARIO",
                help="a YAML file, or warehouse (the default), paper or patrol",
            )  # fmt: skip
            sub.add_argument("--world", metavar="FILE", help="a Nav2 map or an image to map")
            _common_options(sub)
        return sub

    mesh = command("mesh", "runs:mesh", "run a simulated team as ROS 2 nodes")
    mesh.add_argument("--processes", type=_count, metavar="N", help="processes that host the nodes")
    mesh.add_argument("--hold", action="store_true", help="keep the nodes up until Ctrl-C")
    mesh.add_argument(
        "--share", type=_share, default=(1, 1), metavar="K/N", help="host only the Kth of N shares"
    )
    mesh.add_argument(
        "--discovery", choices=("localhost", "subnet"), default="localhost",
        help="how far DDS looks for other nodes (default: localhost)",
    )  # fmt: skip

    simulate = command("simulate", "runs:simulate", "run the same team without ROS")
    command("check", "runs:check", "say what a team can withstand")

    compare = command("compare", "studies:compare", "set estimators side by side, round by round")
    sweep = command("sweep", "studies:sweep", "vary one scenario key, and plot the final error")
    sweep.add_argument("--key", required=True, help="a dotted key, such as attack.share")
    sweep.add_argument("--values", required=True, nargs="+", metavar="VALUE", help="as for --set")
    for sub, default in ((compare, "safe cirfe"), (sweep, "the scenario's")):
        sub.add_argument("--estimators", nargs="+", metavar="NAME", help=f"default: {default}")
    for sub in (simulate, compare, sweep):
        sub.add_argument("--trials", type=_count, default=1, metavar="N", help="seeds to run")
    for sub in (simulate, compare):
        sub.add_argument("--animate", action="store_true", help="also write animation.gif")

    replay = command("replay", "replay:run", "make a map from bags or CARMEN logs", scenario=False)
    replay.add_argument("recordings", nargs="+", type=Path, metavar="RECORDING")
    replay.add_argument(
        "--robots", type=_count, metavar="N", help="deal one recording out to N robots"
    )
    replay.add_argument(
        "--topic", action="append", default=[],
        help="a bag's scans, clouds, images or map; repeatable (default: each robot's best)",
    )  # fmt: skip
    replay.add_argument("--frame", help="the bag's frame to map in (default: map, or else odom)")
    _common_options(replay)

    merge = command("merge", "merge:run", "make one map from several Nav2 maps", scenario=False)
    merge.add_argument(
        "maps", nargs="+", type=Path, metavar="MAP", help="the first gives the frame"
    )
    merge.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    merge.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE",
        help="world.resolution, estimator.tolerance or estimator.slack; repeatable",
    )  # fmt: skip
    merge.add_argument(
        "--place", action="append", default=[], metavar="MAP=X,Y,DEGREES",
        help="that map's rough frame in the first's, which is then refined; repeatable",
    )  # fmt: skip
    merge.set_defaults(estimator=None, rounds=None, seed=None)
    for sub, default in ((replay, "none"), (merge, "search")):
        sub.add_argument(
            "--align", choices=("none", "refine", "search"), default=default,
            help=f"for frames that are the same, roughly so, or unrelated (default: {default})",
        )  # fmt: skip

    robot = command(
        "robot", "node:run", "run one real robot's node; takes --ros-args", scenario=False
    )
    robot.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE",
        help="a parameter and its value, which beats any parameter file; repeatable",
    )  # fmt: skip
    command(
        "monitor", "node:run", "run the node that RViz watches; takes --ros-args", scenario=False
    )
    command("lie", "node:run", "republish scan as false_scan, 1 m too long", scenario=False)
    return top


def _common_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--estimator", metavar="NAME", help="safe, cirfe or safe_plus")
    sub.add_argument("--rounds", metavar="N", help="rounds to run")
    sub.add_argument("--seed", metavar="N", help="seeds the noise, attackers and link failures")
    sub.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    sub.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE",
        help="a dotted scenario key and its value; repeatable",
    )  # fmt: skip


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 10_000:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 10000, not {text!r}")
    return int(text)


def _share(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"(\d+)/(\d+)", text)):
        raise argparse.ArgumentTypeError(f"expected K/N, such as 2/3, not {text!r}")
    return int(found[1]), int(found[2])
