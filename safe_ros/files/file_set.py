"""Files that belong together, such as a map and its image: replaced as one, by their writer only.

A hidden record beside them says who wrote them, and with what content. A file that differs from
its record has been written by somebody else since.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from safe_ros.errors import InputError

RECORD = ".safe_ros"  # the end of a record's name


class ForeignFile(InputError):
    """A file of somebody else's is in the way."""


class FileSet:
    """The first of `names` names the set. `writer` is a robot, or empty for the commands.

    `adopted` are files that are known to be this set's, although no record lists them.
    """

    def __init__(
        self, folder: Path, names: Sequence[str], writer: str = "", adopted: Collection[str] = ()
    ) -> None:
        self.folder, self._names, self._writer, self._adopted = folder, names, writer, adopted
        self._record = f".{names[0]}{RECORD}"

    def check(self) -> None:
        """Raise `ForeignFile` if writing the set would replace what its writer did not write."""
        own = set(self._adopted).union(*map(self._unchanged, self.folder.glob(f".*{RECORD}")))
        for path in (self.folder / name for name in self._names if name not in own):
            if path.exists():
                raise ForeignFile(f"{path} was written or changed by another program or robot")

    @contextlib.contextmanager
    def replacing(self) -> Iterator[Path]:
        """A folder to write in. Its files then take the place of all that the set had before."""
        with _locked(self.folder):
            self.check()
            old = {*self._adopted, *self._unchanged(self.folder / self._record)}
            work = Path(tempfile.mkdtemp(".part", f"{self._record}.", self.folder))
            try:
                (new := work / "new").mkdir()
                yield new
                self.check()
                files = {path.name: _digest(path) for path in new.iterdir()}
                record = {"writer": self._writer, "sha256": files}
                (new / self._record).write_text(json.dumps(record))
                for path in new.iterdir():
                    with path.open("rb") as file:
                        os.fsync(file.fileno())
            except BaseException as error:
                shutil.rmtree(work)
                if isinstance(error, OSError):  # the user knows nothing of the hidden folder
                    reason = error.strerror or str(error)
                    raise OSError(error.errno, reason, str(self.folder)) from error
                raise
            _exchange(self.folder, work, [self._record, *sorted({*old, *files})])
            for each in self.folder.iterdir():  # also what a kill has left
                if each.name.startswith(f"{self._record}.") and each.suffix == ".part":
                    shutil.rmtree(each)

    def _unchanged(self, record: Path) -> set[str]:
        """The files that are still as this writer left them, by that record."""
        try:
            content = json.loads(record.read_bytes())
            digests = dict(content["sha256"]) if content["writer"] == self._writer else {}
        except (OSError, ValueError, KeyError, TypeError):
            return set()
        listed = (path for path in self.folder.iterdir() if path.name in digests)
        return {p.name for p in listed if p.is_file() and _digest(p) == digests[p.name]}


def _exchange(folder: Path, work: Path, names: Sequence[str]) -> None:
    """Give each name its file in `work/new`, or none, so that no moment has old beside new.

    Only one rename is atomic. So for a moment each name is a link through `work/current`, and one
    rename turns that from the old files to the new.
    """
    try:
        _prepare_links(folder, work, names)
    except OSError:  # FAT has no links. There, a kill can leave files missing, but none mixed.
        for name in names:
            (folder / name).unlink(missing_ok=True)
        source = work / "new"
    else:
        for name in names:
            (work / "links" / name).replace(folder / name)
        (work / "next").replace(work / "current")
        source = work / "final"
    for name in names:
        if (source / name).exists():
            (source / name).replace(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def _prepare_links(folder: Path, work: Path, names: Sequence[str]) -> None:
    for part in ("old", "links", "final"):
        (work / part).mkdir()
    (work / "current").symlink_to("old")
    (work / "next").symlink_to("new")
    for name in names:
        (work / "links" / name).symlink_to(Path(work.name, "current", name))
        for file, part in ((folder / name, "old"), (work / "new" / name, "final")):
            if file.exists():
                os.link(file.resolve(), work / part / name)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Or two robots could both find one name free."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
