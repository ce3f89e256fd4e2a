"""A bag's files, recognised by their content, as one stream of messages."""

from __future__ import annotations

import contextlib
import errno
import functools
import gzip
import heapq
import importlib
import importlib.util
import itertools
import logging
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from safe_ros.disk import require_file
from safe_ros.errors import InputError
from safe_ros.offline.bags.formats import REPAIRS, Part, Topic, open_part

TF = "tf2_msgs/msg/TFMessage"
OLD_TF = "tf/msg/tfMessage"
_METADATA = "metadata.yaml"
_ZSTD, _GZIP = b"\x28\xb5\x2f\xfd", b"\x1f\x8b"
_PART = re.compile(r"(.*?)(_\d{4}(-\d\d){5})?_\d+(\.[a-z]\w*)*")  # run_3.db3; ROS 1 adds a date

log = logging.getLogger(__name__)


def is_bag(path: Path) -> bool:
    """By its content. Bytes under a bag's name are one too, so that its damage is reported."""
    if path.is_dir() or path.name == _METADATA:
        return True
    require_file(path)
    if _begins(path, _ZSTD) or _magic(path):
        return True
    with path.open("rb") as file:
        head = file.read(4096)
    is_text = head.startswith((_GZIP, b"\xff\xfe", b"\xfe\xff")) or (head and b"\0" not in head)
    return not is_text and path.suffix in (".bag", ".db3", ".mcap")


class Bag:
    """Only the standard definitions of messages are used, so no other topic can be in the way."""

    def __init__(self, path: Path, resources: contextlib.ExitStack) -> None:
        if not all(map(importlib.util.find_spec, ("rosbags", "mcap"))):
            raise InputError("reading bags needs two more packages: pip install rosbags mcap")
        self.path = path = path.parent if path.name == _METADATA else path
        listed = _listed_files(path)
        files = listed or (_found_files(path) if path.is_dir() else [path])
        parts = [(_open(file, resources), file) for file in files]
        parts = sorted((p for p in parts if p[0].counts), key=lambda pair: pair[0].start)
        if not listed:
            _check_one_after_another(path, [part for part, _ in parts])
        self._recorders = [parts]  # and the parts that each has written
        self.counts: Counter[Topic] = sum((part.counts for part, _ in parts), Counter())
        start = min((part.start for part, _ in parts), default=0)
        self.span = start / 1e9, max((part.end for part, _ in parts), default=0) / 1e9

    def include(self, other: Bag) -> None:
        """Read the topics of a bag that was recorded at the same time as this one's own."""
        self._recorders += other._recorders
        self.counts += other.counts
        self.span = min(self.span[0], other.span[0]), max(self.span[1], other.span[1])

    def topics(self, *types: str) -> list[str]:
        return sorted({name for name, kind in self.counts if kind in types})

    def messages(self, names: Collection[str], *types: str) -> Iterator[tuple[str, float, Any]]:
        """The topic, the time of recording in seconds, and the message."""
        wanted = {(name, kind) for name, kind in self.counts if name in names and kind in types}
        streams = (_messages(parts, wanted) for parts in self._recorders)
        return heapq.merge(*streams, key=lambda record: record[1])

    def hint_of_other_parts(self) -> str:
        """The first part of a split bag alone has the static transforms."""
        name = self.path.is_file() and _series(self.path)
        if name and sum(_series(other) == name for other in self.path.parent.iterdir()) > 1:
            return "; if this is one part of a split bag, name its folder instead"
        return ""


def _messages(
    parts: list[tuple[Part, Path]], wanted: set[Topic]
) -> Iterator[tuple[str, float, Any]]:
    for part, file in parts:
        store, read = _typestore(part.is_ros1), 0
        decode = store.deserialize_ros1 if part.is_ros1 else store.deserialize_cdr
        try:
            for name, kind, time, data in part.records(wanted):
                if not part.is_ros1 and data[:4] == _ZSTD:  # compressed one by one
                    data = _zstd().ZstdDecompressor().decompressobj().decompress(data)
                yield name, time / 1e9, decode(data, TF if kind == OLD_TF else kind)
                read += 1
        except Exception as error:  # whatever the storage and the codecs raise
            raise InputError(
                f"{file}: the bag is truncated or damaged after message {read:,}: {error}"
            ) from error


def _listed_files(folder: Path) -> list[Path]:
    """Those that the folder's metadata names, if it can be read and they are all there."""
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())["rosbag2_bagfile_information"]
        files = [folder / Path(name).name for name in metadata["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return []
    if missing := [file.name for file in files if not file.is_file()]:
        log.warning("%s: %s lists %s, which is not there", folder, _METADATA, ", ".join(missing))
        return []
    return files


def _found_files(folder: Path) -> list[Path]:
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and _magic(file)]
    # Playing a compressed bag leaves an unpacked copy beside it.
    files = [f for f in files if not (f.with_suffix("") in files and f.with_suffix("") != f)]
    if not files:
        inner = [found.parent.name for found in sorted(folder.glob(f"*/{_METADATA}"))]
        hint = f"; name the bags in it, such as {folder / inner[0]}" if inner else ""
        raise InputError(f"{folder}: holds no bag files{hint}")
    if len({_series(file) or file for file in files}) > 1:
        raise _several(folder)
    return files


def _series(file: Path) -> str | None:
    """What the names of a split bag's parts have in common."""
    found = _PART.fullmatch(file.name)
    return found[1] + "_" if found else None


def _check_one_after_another(folder: Path, parts: list[Part]) -> None:
    for early, late in itertools.pairwise(parts):
        # A latched message may be repeated in each part with its first time, hence the ends.
        if abs(late.end - early.end) < 0.1 * (late.end - late.start) and late.start < early.end:
            raise _several(folder)


def _several(folder: Path) -> InputError:
    return InputError(f"{folder}: holds several recordings, not the parts of one; name each file")


def _open(file: Path, resources: contextlib.ExitStack) -> Part:
    require_file(file)
    scratch = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="safe-ros-")))
    magic, plain = _magic(file), file
    if magic is None:
        raise InputError(f"{file}: the bag is truncated or damaged, or this is no bag")
    try:
        if not _begins(file, magic):
            plain = scratch / "unpacked"
            with _unpacked(file) as source, plain.open("wb") as target:
                shutil.copyfileobj(source, target)
        return resources.enter_context(open_part(plain, magic, scratch))
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except Exception as error:  # whatever the storage and the codecs raise
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise InputError(
                f"{file}: no room to unpack it in {scratch.parent}; set TMPDIR"
            ) from error
        raise InputError(
            f"{file}: the bag is truncated or damaged, as when a recording is cut short; "
            f"{REPAIRS[magic]} may rescue it ({error})"
        ) from error


def _begins(file: Path, magic: bytes) -> bool:
    with file.open("rb") as raw:
        return raw.read(len(magic)) == magic


def _unpacked(file: Path) -> Any:
    opener = _zstd().open if _begins(file, _ZSTD) else gzip.open if _begins(file, _GZIP) else open
    return opener(file, "rb")


def _magic(file: Path) -> bytes | None:
    """Which format a file is in, under any compression."""
    try:
        with _unpacked(file) as stream:
            head = stream.read(16)
    except Exception:  # damaged compression, which each codec reports in its own way
        return None
    return next((magic for magic in REPAIRS if head.startswith(magic)), None)


def _zstd() -> Any:
    return importlib.import_module("zstandard")  # it comes with mcap


@functools.cache
def _typestore(is_ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    if TF not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    return store
