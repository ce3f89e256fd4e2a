"""`merge`."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from safe_ros.cli.output import MAP_RESULTS, prepare_output
from safe_ros.cli.terminal import overrides, stages
from safe_ros.errors import InputError
from safe_ros.files.nav2_map import image_of, save_map
from safe_ros.files.results import write_json
from safe_ros.fleet.alignment.frame import Frame
from safe_ros.grid.field_map import MAX_COORDINATE
from safe_ros.offline.merge import merge
from safe_ros.offline.pictures.merging import draw_merge
from safe_ros.settings.keys import flattened
from safe_ros.settings.scenario import Scenario, scenario_from

_USED = "world.resolution", "estimator.tolerance", "estimator.slack"


def run(options: Namespace) -> bool:
    changes, out = overrides(options), options.out
    if unused := [key for key in flattened(changes, Scenario) if key not in _USED]:
        raise InputError(f"merge has no use for {unused[0]}; it takes {', '.join(_USED)}")
    scenario = scenario_from({"estimator.name": "safe_plus", "sensor.kind": "lidar"}, changes)
    rough = _rough_frames(options.place, options.maps, options.align)
    results = prepare_output(out, MAP_RESULTS, [*options.maps, *map(image_of, options.maps)])

    with stages() as stage:
        settings = scenario.estimator, scenario.world.resolution
        merged = merge(options.maps, options.align, *settings, rough, stage)
    with results.replacing() as draft:
        write_json(draft / "summary.json", merged.summary)
        save_map(draft / "map.yaml", merged.team_map)
        draw_merge(draft / "report.png", merged)
    for n, name in enumerate(merged.names):
        print(f"{name}: {merged.fate(n)}", *merged.choices(n), sep="\n    ")
    if merged.doorways:
        places = ", ".join(f"({x:.1f}, {y:.1f})" for x, y in merged.doorways)
        print(f"These doorways are open, as in most maps, though some have them shut: {places}")
    print(f"Wrote report.png, map.yaml and summary.json to {out}")
    return True


def _rough_frames(values: Sequence[str], paths: Sequence[Path], align: str) -> dict[int, Frame]:
    if values and align == "none":
        raise InputError("--place is refined, so it does not go with --align none")
    frames: dict[int, Frame] = {}
    for value in values:
        name, _, numbers = value.rpartition("=")
        try:
            x, y, degrees = map(float, numbers.split(","))
        except ValueError:
            x = y = degrees = math.nan
        if not (name and all(abs(part) < MAX_COORDINATE for part in (x, y, degrees))):
            raise InputError(f"--place takes MAP=X,Y,DEGREES, not {value!r}")
        n = _number_of(Path(name), paths)
        if n == 0 or n in frames:
            raise InputError(f"--place: {name} {'is given twice' if n else 'gives the frame'}")
        frames[n] = Frame(x, y, math.radians(degrees))
    return frames


def _number_of(name: Path, paths: Sequence[Path]) -> int:
    """A map is named by its path, or by the end of that, with or without the suffix."""
    found = [n for n, path in enumerate(paths) if path.resolve() == name.resolve()] or [
        n
        for n, path in enumerate(paths)
        if name.parts in (form.parts[-len(name.parts) :] for form in (path, path.with_suffix("")))
    ]
    if len(found) != 1:
        raise InputError(f"--place: {name} is {'more than one' if found else 'none'} of the maps")
    return found[0]
