"""The manual's links lead somewhere, its names exist, and its commands run."""

import itertools
import re

import pytest
from manual import PAGES, ROOT, blocks, commands, shortened, write_inputs

from safe_ros.cli.main import parser
from safe_ros.settings.keys import keys_of
from safe_ros.settings.robot import RoamingSettings, RobotSettings
from safe_ros.settings.scenario import Scenario

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[[^]]+\]\(docs/(\w+\.md)\)", PAGES[0].read_text("utf-8"))
    assert set(listed) == {page.name for page in PAGES[1:]}


@each_page
def test_every_parameter_exists(page):
    keys = {*keys_of(RobotSettings), *keys_of(RoamingSettings), *keys_of(Scenario)}
    groups = "|".join({key.partition(".")[0] for key in keys if "." in key})
    named = re.findall(rf"[`\" ]((?:{groups})\.[a-z_0-9]+)(?=[`=:])", page.read_text("utf-8"))
    assert {name for name in named if not name.endswith(".py")} <= keys


@each_page
def test_every_script_and_launch_argument_exists(page):
    text = page.read_text("utf-8")
    assert all((ROOT / script).is_file() for script in re.findall(r"benchmark/\w+\.py", text))
    for name, rest in re.findall(r"ros2 launch safe_ros (\S+\.py)([^`\n]*)", text):
        declared = re.findall(r'(?m)^    "(\w+)": \(', (ROOT / "launch" / name).read_text())
        assert set(re.findall(r"(\w+):=", rest)) <= set(declared)


@pytest.mark.parametrize("block", [b for page in PAGES for b in blocks(page, "python")], ids=len)
def test_python_examples_run(block, capsys):
    exec(block, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "words", commands("simulate", "check", "compare", "sweep", "replay", "merge"), ids=" ".join
)
def test_commands_that_need_no_ros_run(words, cli, tmp_path):
    write_inputs(tmp_path, words)
    status, out, err = cli(*shortened(words))
    assert status == 0 and "LEFT OUT" not in out and any((tmp_path / "out").iterdir()), err


@pytest.mark.parametrize("words", commands("mesh", "robot"), ids=" ".join)
def test_the_others_are_well_formed(words):
    own = itertools.takewhile(lambda word: word != "--ros-args", words)
    assert not parser().parse_known_args(list(own))[1]
