"""One file of a bag, in each of the three formats: its topics, and their messages as bytes."""

from __future__ import annotations

import contextlib
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from safe_ros.errors import InputError

ROS1, SQLITE, MCAP = b"#ROSBAG V", b"SQLite format 3\0", b"\x89MCAP0\r\n"  # how each begins
REPAIRS = {ROS1: "rosbag reindex", SQLITE: "sqlite3's .recover", MCAP: "mcap recover"}

Topic = tuple[str, str]  # its name and its type
Record = tuple[str, str, int, bytes]  # a topic's name and type, nanoseconds, and the message


class Part(NamedTuple):
    counts: Counter[Topic]
    start: int  # nanoseconds
    end: int
    is_ros1: bool
    records: Callable[[Collection[Topic]], Iterator[Record]]


@contextlib.contextmanager
def open_part(path: Path, magic: bytes, scratch: Path) -> Iterator[Part]:
    """`scratch` is an empty folder that outlives the part."""
    if magic == SQLITE:
        with contextlib.closing(_connect(path, scratch)) as database:
            yield _sqlite_part(database)
        return
    from rosbags import rosbag1

    with contextlib.closing(_opened(rosbag1.Reader(path)) if magic == ROS1 else _mcap(path)) as bag:
        yield _rosbags_part(bag, magic == ROS1)


def _connect(path: Path, scratch: Path) -> sqlite3.Connection:
    """rosbags is not used here: it fails on a `#` in the path, and on types with no definition."""
    journal = path.with_name(path.name + "-wal")
    if journal.is_file() and journal.stat().st_size:
        # The recorder was cut off. Taking in its last messages writes, so do that on a copy.
        shutil.copyfile(journal, scratch / "copy-wal")
        return sqlite3.connect(shutil.copyfile(path, scratch / "copy"))
    return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)


def _sqlite_part(database: sqlite3.Connection) -> Part:
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if not tables >= {"topics", "messages"}:
        raise InputError("an SQLite database, but not a bag")
    topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
    totals = database.execute(
        "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY topic_id"
    ).fetchall()
    counts: Counter[Topic] = Counter()
    for number, count, _, _ in totals:
        counts[topics[number]] += count

    def records(wanted: Collection[Topic]) -> Iterator[Record]:
        numbers = [number for number, topic in topics.items() if topic in wanted]
        for number, time, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(numbers))}) ORDER BY timestamp, id",
            numbers,
        ):
            yield topics[number][0], topics[number][1], time, data

    start, end = min((t[2] for t in totals), default=0), max((t[3] for t in totals), default=0)
    return Part(counts, start, end, False, records)


def _mcap(path: Path) -> Any:
    from rosbags.rosbag2 import storage_mcap

    with path.open("rb") as file:
        if file.read(25)[17:] not in (b"\4\0\0\0ros2", b""):
            raise InputError("an MCAP file, but not one of ROS 2 messages")
    # rosbags stops at any topic's definition or QoS that it cannot parse, and we need neither.
    functions = vars(storage_mcap)
    parsers = {name: functions[name] for name in ("get_msgdef", "get_qos") if name in functions}
    functions.update(dict.fromkeys(parsers, lambda *_: None))
    try:
        return _opened(storage_mcap.McapReader(path))
    finally:
        functions.update(parsers)


def _opened(reader: Any) -> Any:
    reader.open()
    return reader


def _rosbags_part(reader: Any, is_ros1: bool) -> Part:
    counts: Counter[Topic] = Counter()
    for connection in reader.connections:
        counts[connection.topic, connection.msgtype] += connection.msgcount

    def records(wanted: Collection[Topic]) -> Iterator[Record]:
        chosen = [c for c in reader.connections if (c.topic, c.msgtype) in wanted]
        if chosen:  # to rosbags, none means all
            for connection, time, data in reader.messages(chosen):
                yield connection.topic, connection.msgtype, time, data

    times = reader if is_ros1 else reader.metadata
    return Part(+counts, times.start_time, times.end_time, is_ros1, records)
