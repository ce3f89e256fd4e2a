"""`merge`."""

from __future__ import annotations

from argparse import Namespace

from safe_ros.cli.terminal import overrides, stages
from safe_ros.errors import InputError
from safe_ros.files.disk import make_directory
from safe_ros.files.nav2_map import image_of, save_map
from safe_ros.files.results import write_json
from safe_ros.offline.merge import merge
from safe_ros.settings.keys import flattened
from safe_ros.settings.scenario import Scenario, scenario_from

_USED = "world.resolution", "estimator.tolerance", "estimator.slack"


def run(options: Namespace) -> bool:
    changes, out = overrides(options), options.out
    if unused := [key for key in flattened(changes, Scenario) if key not in _USED]:
        raise InputError(f"merge has no use for {unused[0]}; it takes {', '.join(_USED)}")
    scenario = scenario_from({"estimator.name": "safe_plus", "sensor.kind": "lidar"}, changes)
    written = {(out / name).resolve() for name in ("map.yaml", "map.pgm", "report.png")}
    for path in options.maps:
        if written & {path.resolve(), image_of(path).resolve()}:
            raise InputError(f"the result would overwrite {path}; choose another --out")
    make_directory(out)

    with stages() as stage:
        settings = scenario.estimator, scenario.world.resolution
        merged = merge(options.maps, options.align, *settings, stage)
    write_json(out / "summary.json", merged.summary)
    save_map(out / "map.yaml", merged.team_map)
    from safe_ros.pictures.merging import draw_merge

    draw_merge(out / "report.png", merged)
    for n, name in enumerate(merged.names):
        print(f"{name}: {merged.fate(n)}")
    print(f"Wrote report.png, map.yaml and summary.json to {out}")
    return True
