"""The folders are those of docs/architecture.md, and imports point down its list."""

import re

from manual import ROOT

TABLE = (ROOT / "docs/architecture.md").read_text("utf-8").split("| Folder |")[1].split("\n\n")[0]
FOLDERS = re.findall(r"(?m)^\| `(\w+)`", TABLE)


def imports_of(folder, pattern):
    sources = (path.read_text("utf-8") for path in (ROOT / "safe_ros" / folder).rglob("*.py"))
    return {
        name for source in sources for name in re.findall(rf"(?:from|import) {pattern}", source)
    }


def test_the_list_has_every_folder():
    assert set(FOLDERS) == {path.parent.name for path in ROOT.glob("safe_ros/*/__init__.py")}


def test_no_folder_imports_one_above_it():
    for place, folder in enumerate(FOLDERS):
        assert not imports_of(folder, r"safe_ros\.(\w+)") & set(FOLDERS[:place]), folder


def test_only_the_nodes_import_rclpy():
    assert [folder for folder in FOLDERS if imports_of(folder, "(rclpy)")] == ["ros"]
