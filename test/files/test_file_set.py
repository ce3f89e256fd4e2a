"""Files are replaced all at once, and only by their own writer."""

import errno
import itertools
import os
import resource
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from safe_ros.files.file_set import FileSet, ForeignFile
from safe_ros.files.nav2_map import load_map, save_map, save_robots_map
from safe_ros.grid.field_map import FieldMap, Grid

OLD, NEW = {"a": "1", "b": "1", "gone": "1"}, {"a": "2", "b": "2", "new": "2"}


def write(folder, files, writer=""):
    with FileSet(folder, list(files), writer).replacing() as draft:
        for name, text in files.items():
            (draft / name).write_text(text)


def shown(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if p.is_file() and p.name[0] != "."}


def square(side, x=0.0):
    return FieldMap.whole(np.zeros((side, side), np.float32), Grid(0.5, (x, 0.0, 0.0), side))


def in_a_child(work):
    """Its exit status, or minus the signal that ended it."""
    if not (child := os.fork()):
        try:
            work()
        except OSError as error:
            os._exit(error.errno)
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def killed_at(step, folder, links):
    """Write the new set, but die before that many changes to the disk."""
    steps = itertools.count()

    def counted(call):
        def change(*arguments, **keywords):
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return call(*arguments, **keywords)

        return change

    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    for name in ("replace", "unlink", "link", "symlink", "rmdir"):
        setattr(os, name, counted(getattr(os, name)))
    os.link = os.link if links else refuse
    write(folder, NEW)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step_mixes_nothing_and_the_next_run_tidies_up(tmp_path, links):
    found = []
    for step in itertools.count():
        (folder := tmp_path / str(step)).mkdir()
        write(folder, OLD)
        status = in_a_child(lambda step=step, folder=folder: killed_at(step, folder, links))
        found.append(shown(folder))
        if not status:
            break
        if links:
            write(folder, NEW)
            assert shown(folder) == NEW and not list(folder.glob(".*.part"))
    assert found[0] == OLD and found[-1] == NEW
    assert all(files in (OLD, NEW) if links else len({*files.values()}) <= 1 for files in found)
    assert not any(path.is_symlink() for path in folder.iterdir())


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("room", [100, 5000, 89_000])
def test_a_full_disk_leaves_the_old_map_whole(tmp_path, room):
    path = save_robots_map(tmp_path / "m.yaml", square(2), "/a")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def save():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        save_robots_map(path, square(300), "/a")

    assert in_a_child(save) == errno.EFBIG
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("how", ["another writer", "no record", "edited", "damaged record"])
def test_only_what_its_writer_left_there_is_replaced(tmp_path, how):
    write(tmp_path, OLD, "/b" if how == "another writer" else "/a")
    (record,) = tmp_path.glob(".*")
    if how == "no record":
        record.unlink()
    elif how != "another writer":
        (tmp_path / "b" if how == "edited" else record).write_text("[3]")
    before = shown(tmp_path)
    with pytest.raises(ForeignFile):
        write(tmp_path, NEW, "/a")
    assert shown(tmp_path) == before


def test_an_old_file_that_was_edited_is_not_cleared_away(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "gone").write_text("mine")
    write(tmp_path, NEW)
    assert shown(tmp_path) == NEW | {"gone": "mine"}


def test_robots_that_save_at_once_spare_a_served_map_and_each_keep_one_name(tmp_path):
    save_map(served := tmp_path / "map.yaml", square(3, -1))
    save_map(tmp_path / "map_fleet_r0.yaml", square(3, -2))

    def save(n):
        return save_robots_map(served, square(4, n), f"/fleet/r{n}")

    with ThreadPoolExecutor(4) as pool:
        paths, again = list(pool.map(save, range(4))), list(pool.map(save, range(4)))
    assert [path.stem[10:] for path in paths] == ["r0_2", "r1", "r2", "r3"] and again == paths
    assert [load_map(path).grid.origin[0] for path in (served, *paths)] == [-1, 0, 1, 2, 3]
