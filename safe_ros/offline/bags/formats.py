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
    elif magic == MCAP:
        yield _mcap_part(path)
    else:
        from rosbags import rosbag1

        with rosbag1.Reader(path) as bag:
            yield _ros1_part(bag)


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


def _mcap_part(path: Path) -> Part:
    """rosbags is not used here: it stops at any topic's definition or QoS that it cannot parse."""
    from mcap.reader import make_reader

    with path.open("rb") as file:
        reader = make_reader(file)
        if reader.get_header().profile != "ros2":
            raise InputError("an MCAP file, but not one of ROS 2 messages")
        summary = reader.get_summary()
    indexed = bool(summary and summary.chunk_indexes)  # or sorting would read it all into memory

    def records(wanted: Collection[Topic] | None) -> Iterator[Record]:
        with path.open("rb") as file:
            reader = make_reader(file, validate_crcs=True)
            names = None if wanted is None else {name for name, _ in wanted}
            for schema, channel, message in reader.iter_messages(names, log_time_order=indexed):
                if schema and (wanted is None or (channel.topic, schema.name) in wanted):
                    yield channel.topic, schema.name, message.log_time, message.data

    counts: Counter[Topic] = Counter()
    if summary and (totals := summary.statistics):
        for number, count in totals.channel_message_counts.items():
            if schema := summary.schemas.get((channel := summary.channels[number]).schema_id):
                counts[channel.topic, schema.name] += count
        return Part(+counts, totals.message_start_time, totals.message_end_time, False, records)
    times = []
    for name, kind, time, _ in records(None):
        counts[name, kind] += 1
        times.append(time)
    return Part(counts, min(times, default=0), max(times, default=0), False, records)


def _ros1_part(reader: Any) -> Part:
    counts: Counter[Topic] = Counter()
    for connection in reader.connections:
        counts[connection.topic, connection.msgtype] += connection.msgcount

    def records(wanted: Collection[Topic]) -> Iterator[Record]:
        chosen = [c for c in reader.connections if (c.topic, c.msgtype) in wanted]
        if chosen:  # to rosbags, none means all
            for connection, time, data in reader.messages(chosen):
                yield connection.topic, connection.msgtype, time, data

    return Part(+counts, reader.start_time, reader.end_time, True, records)
