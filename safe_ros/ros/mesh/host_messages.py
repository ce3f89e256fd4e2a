"""What a mesh's supervisor and hosts tell each other: JSON and float32 arrays, never pickles."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np


def send(
    connection: Connection, news: Mapping[str, Any], arrays: Sequence[np.ndarray] = ()
) -> None:
    connection.send_bytes(json.dumps([news, [array.shape for array in arrays]]).encode())
    for array in arrays:
        connection.send_bytes(array.astype(np.float32, copy=False).tobytes())


def receive(connection: Connection) -> tuple[dict[str, Any], list[np.ndarray]]:
    news, shapes = json.loads(connection.recv_bytes())
    return news, [np.frombuffer(connection.recv_bytes(), np.float32).reshape(s) for s in shapes]
