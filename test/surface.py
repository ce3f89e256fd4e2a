"""All that programs may rely on, as data. `data/surface_*.json` hold those of the releases."""

import argparse
import ast
import inspect
import json

import numpy as np

import safe_ros
from safe_ros.cli.main import parser


def library():
    def arguments(function):
        found = inspect.signature(function).parameters.values()
        return [[p.name, None if p.default is p.empty else repr(p.default)] for p in found]

    names = {}
    for name in safe_ros.__all__:
        thing = getattr(safe_ros, name)
        if inspect.isfunction(thing) or name in ("Agent", "Team", "Weights"):
            names[name] = arguments(thing)
        if inspect.isclass(thing):
            members = {*vars(thing), *getattr(thing, "__annotations__", ())}
            for member in sorted(m for m in members if not m.startswith("_")):
                value = getattr(thing, member, None)
                names[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else []
            names.setdefault(name, [])
    return names


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(word for action in sub._actions for word in action.option_strings)
        for name, sub in commands.choices.items()
    }


def settings(keys_of, *schemas):
    """Each key's default, and its choices."""
    keys = {name: key for schema in schemas for name, key in keys_of(schema).items()}
    found = {name: [key.default, key.rules["choices"]] for name, key in keys.items()}
    return json.loads(json.dumps(found))


def launch_arguments(root):
    found = {}
    for path in sorted(root.glob("launch/*.launch.py")):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Assign) and node.targets[0].id == "ARGUMENTS":
                found[path.name] = [key.value for key in node.value.keys]
    return found


def outputs(run, folder):
    """The files that each command writes, and the keys or columns in them."""
    (folder / "run.log").write_text("FLASER 3 1 1 1 0 0 0 0 0 0 0 host 0\n" * 9)
    small = ["paper", "--set=team.rows=2", "--set=team.cols=2", "--set=world.size=[8, 8]"]
    found = {}
    for command, *words in (
        ["simulate", *small, "--rounds=2"],
        ["check", *small],
        ["replay", "run.log"],
    ):
        run(command, *words, f"--out={command}")
        for path in sorted((folder / command).iterdir()):
            keys = []
            if path.suffix == ".json":
                keys = list(json.loads(path.read_text()))
            elif path.suffix == ".csv":
                keys = path.read_text().splitlines()[0].split(",")
            elif path.suffix == ".npz":
                keys = list(np.load(path))
            found[f"{command}/{path.name}"] = keys
    return found
