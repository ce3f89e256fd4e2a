"""Saving a robot's state, and resuming from it. `docs/formats.md` describes both versions."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from safe_ros.alignment.stored_frames import read_matches, stored_matches
from safe_ros.errors import InputError
from safe_ros.estimation.broadcast import ORPHAN, UNKNOWN
from safe_ros.files.checkpoint import CheckpointFile, reading_checkpoint, write_checkpoint
from safe_ros.fusion.consensus import OLDEST, Consensus
from safe_ros.grid.field_map import OCCUPIED
from safe_ros.grid.tiles import TILE, Key, cut, filled
from safe_ros.grid.window import NOWHERE, Window
from safe_ros.layers.layer import SEEN, WALL, Kind, clearing_radius, values_of
from safe_ros.layers.local import LocalLayer, states_of
from safe_ros.layers.local_layers import LocalLayers
from safe_ros.layers.source import LayerId
from safe_ros.legacy.neighbours_v1 import local_offer, write_states
from safe_ros.robot.robot import Robot
from safe_ros.sync import packets
from safe_ros.sync.packets import MAX_PACKET_BYTES, MAX_TILES, Delivery, Offer, Packet
from safe_ros.sync.remote import RemoteLayer
from safe_ros.sync.tile_log import TileLog
from safe_ros.wire import LAST_ROUND, MAX_VALUE, Channel, Header

VERSION = 2
PLANES = {"x": np.float32, "mean": np.float32, "count": np.float32, "age": np.uint8}
MAX_PAUSE = 10**6  # seconds
_CHANNEL = Channel(0, 0, 0, 0.0)  # layers are stored as packets, which the note makes sense of


@dataclass
class _Saved:
    """A checkpoint of either version, read and checked."""

    window: Window
    round: int
    keys: list[Key]
    planes: dict[str, np.ndarray]  # stacks of those tiles, by the names in PLANES
    distrusted: list[str]
    life: int | None = None
    revision: int = 0
    pause: int = 0  # seconds since it was saved
    layers: list[tuple[str | None, bool, list[Delivery]]] = field(default_factory=list)


def save_checkpoint(path: Path, robot: Robot) -> None:
    links = robot.links
    keys, planes = _planes(robot)
    layers, stored = [], []
    for via, retired, offer, log, void in _layers(robot):
        data = list(_as_packets(offer, log, void, robot.clock.tick.time))
        layers.append({"via": via, "retired": retired, "packets": list(map(len, data))})
        stored += data
    status = robot.status()
    about = {
        "version": VERSION,
        "robot": robot.name,
        "frame": robot.config.frame.lstrip("/"),
        "resolution": robot.config.resolution,
        "align": robot.config.align,
        "round": status.round,
        "window": list(robot.interest.window),
        "distrusted": status.flagged,
        "distrusts": list(status.distrusts),
        "saved": time.time(),
        "life": robot.clock.tick.epoch,
        "revision": links.revision + max((log.serial for log in links.logs.values()), default=0),
        "tiles": len(keys),
        "layers": layers,
        "frames": stored_matches(robot.frames.matches) if robot.frames else [],
    }
    arrays = {"tiles": np.array(keys, np.int32).reshape(-1, 2), **planes}
    write_checkpoint(path, about, arrays | {"layers": np.frombuffer(b"".join(stored), np.uint8)})


def load_checkpoint(path: Path, robot: Robot) -> None:
    """Resume a new `robot` from `path`. On `InputError`, neither has been changed."""
    with reading_checkpoint(path) as file:
        window = _suitable(file.about, robot)
        saved = (_read_version_1 if file.about["version"] == 1 else _read)(file, window, robot)
        _check(saved)
        matches = read_matches(file.about.get("frames", []))
    robot.interest.take(window)
    epoch = robot.clock.tick.epoch if saved.life is None else saved.life
    robot.clock.tick = robot.clock.tick._replace(team_round=saved.round, epoch=epoch)
    robot.links.revision = saved.revision
    if robot.frames:
        robot.frames.resume(matches)
    if isinstance(robot.local, Consensus):
        robot.local.resume(saved.keys, saved.planes)
        return
    assert robot.monitor
    robot.monitor.verdicts.resume(saved.distrusted)
    if saved.layers:
        _resume_layers(saved, robot, robot.local)
    else:
        _inherit(saved, robot, robot.local)


def _planes(robot: Robot) -> tuple[list[Key], dict[str, np.ndarray]]:
    """The map in the form in which `safe` keeps it."""
    if isinstance(robot.fusion, Consensus):
        return robot.fusion.planes()
    keys = list(robot.fusion.cells.keys)
    x, labels = values_of(robot.fusion.cells.get(keys)), robot.local.labels(keys)
    count = ((labels & SEEN != 0) & (not robot.trust.lying)).astype(np.float32)
    mean = (labels & WALL != 0) * np.float32(OCCUPIED)
    return keys, {"x": x, "mean": mean, "count": count, "age": labels * 0}


def _layers(robot: Robot) -> Iterator[tuple[str | None, bool, Offer, TileLog, set[Key]]]:
    """Each layer: who passed it on, whether it is retired, what it holds, and its void tiles."""
    mapper, links, now = robot.local, robot.links, robot.clock.tick.time
    if not isinstance(mapper, LocalLayers):
        return
    for sensor, layer in mapper.layers.items():
        layer.dirty.write_all(links.log(sensor).write_planes, now)
        yield None, False, links.offer(sensor, layer, False), links.log(sensor), set()
    limits = {each.source.layer: each.valid_until for each in robot.trust.believed}
    for mirror in links.store:
        until = limits.get(mirror, -1) if (mirror.via, mirror.id) in robot.trust.invalid else None
        void = set() if until is None else {k for k in mirror.keys if mirror.written(k) > until}
        offer = mirror.offer._replace(idle=max(0, now - mirror.last_reading))
        yield mirror.via, mirror.retired, offer, mirror.log, void


def _as_packets(offer: Offer, log: TileLog, void: set[Key], now: int) -> Iterator[bytes]:
    offer, done = offer._replace(log=0, serial=0), 0
    while done < log.serial:
        (_, done), tiles = log.read((done, log.serial), MAX_PACKET_BYTES - 100, MAX_TILES, now)
        delivery = Delivery(offer, tiles=[tile for tile in tiles if tile.key not in void])
        yield packets.encode(_CHANNEL, Packet(Header(0, 0, NOWHERE), 0, [delivery]))


def _suitable(about: dict[str, Any], robot: Robot) -> Window:
    frame, resolution = robot.config.frame.lstrip("/"), robot.config.resolution
    if about["version"] not in (1, VERSION):
        raise InputError(f"checkpoint version {about['version']} is not known to this release")
    if about["robot"] != robot.name:
        raise InputError(f"it holds the readings of {about['robot']}, not of {robot.name}")
    if (about["frame"], about["resolution"]) != (frame, resolution):
        raise InputError(
            f"saved in the frame '{about['frame']}' at {about['resolution']} m, "
            f"but this robot maps '{frame}' at {resolution} m"
        )
    if about.get("align", "none") != "none" and robot.frames is None:
        raise InputError("it holds neighbours' maps in their own frames, so it needs pose.align")
    window = Window(*np.array(about["window"], np.int32).tolist())
    if window.size > robot.interest.max_cells:
        raise InputError(f"it holds {window.size:,} cells; raise interest.max_cells")
    return window


def _read_version_1(file: CheckpointFile, window: Window, robot: Robot) -> _Saved:
    images = {name: file.array(name, kind, window.shape) for name, kind in PLANES.items()}
    hops = file.array("hops", np.uint8, window.shape)
    if not np.all(np.where(hops == UNKNOWN, np.isnan(images["x"]), hops <= ORPHAN)):
        raise ValueError("it holds impossible values")
    keys = filled((hops != UNKNOWN) | (images["count"] > 0), window)
    planes = {n: cut(image, window, keys, np.nan if n == "x" else 0) for n, image in images.items()}
    distrusted = [robot.name] * (file.about["distrusted"] is True)
    return _Saved(window, file.about["round"], keys, planes, distrusted)


def _read(file: CheckpointFile, window: Window, robot: Robot) -> _Saved:
    about, count = file.about, int(file.about["tiles"])
    sizes = [size for layer in about["layers"] for size in layer["packets"]]
    if count * TILE**2 > 4 * window.aligned(TILE).size or max(sizes, default=0) > MAX_PACKET_BYTES:
        raise ValueError("it holds more than its window can")
    keys = [(row, col) for row, col in file.array("tiles", np.int32, (count, 2)).tolist()]
    planes = {name: file.array(name, kind, (count, TILE, TILE)) for name, kind in PLANES.items()}
    distrusted = [*map(str, about["distrusts"]), *[robot.name] * (about["distrusted"] is True)]
    pause = int(min(max(time.time() - about["saved"], 0), MAX_PAUSE))
    life, revision = int(about["life"]) % 2**32, int(about["revision"]) % 2**31
    saved = _Saved(window, about["round"], keys, planes, distrusted, life, revision, pause)
    data = file.array("layers", np.uint8, (sum(sizes),)).data
    for layer in about["layers"]:
        deliveries = []
        for size in layer["packets"]:
            deliveries += packets.decode(_CHANNEL, data[:size]).deliveries
            data = data[size:]
        if deliveries:
            via = None if layer["via"] is None else str(layer["via"])
            saved.layers.append((via, bool(layer["retired"]), deliveries))
    return saved


def _check(saved: _Saved) -> None:
    x, mean, count, age = (saved.planes[name] for name in PLANES)
    values = ~(np.abs(x) > MAX_VALUE) & (np.abs(mean) <= MAX_VALUE)
    sound = np.all(values & (count >= 0) & np.isfinite(count) & (age <= OLDEST))
    if not (sound and isinstance(saved.round, int) and 0 <= saved.round < LAST_ROUND):
        raise ValueError("it holds impossible values")


def _resume_layers(saved: _Saved, robot: Robot, mapper: LocalLayers) -> None:
    for via, retired, deliveries in saved.layers:
        offer = deliveries[0].offer
        mirror = robot.links.store.open(via, offer) if via is not None else None
        copy = mirror or RemoteLayer("", offer, TileLog(0))
        copy.retired = retired or via not in [
            peer.name for peer in robot.links.peers
        ]  # no longer a neighbour
        copy.last_reading = -saved.pause - min(offer.idle, MAX_PAUSE)
        for delivery in deliveries:
            for key, age, packed in delivery.tiles:
                copy.write(key, packed, -saved.pause - min(age, MAX_PAUSE), 0)
        if mirror is None:
            mapper.layer(offer.layer.sensor).resume(copy)


def _inherit(saved: _Saved, robot: Robot, mapper: LocalLayers) -> None:
    """From an estimate and running means, which is all that version 1 and `safe` keep."""
    x, seen = saved.planes["x"], saved.planes["count"] > 0
    own_walls, walls = seen & (saved.planes["mean"] >= OCCUPIED / 2), x >= OCCUPIED / 2
    if robot.name in saved.distrusted:
        seen = own_walls = np.zeros_like(seen)
    mapper.layer(0).restore(saved.keys, states_of(seen, own_walls & walls))
    # The rest came from neighbours, who may be gone, so it is kept as a layer of nobody's.
    rest = LocalLayer(
        Kind.UNDATED, clearing_radius(robot.config.estimator.slack, robot.config.resolution)
    )
    states = states_of((~np.isnan(x) & ~seen) | (walls & ~own_walls), walls)
    offer = local_offer(LayerId(0, robot.clock.tick.epoch, 0), Kind.UNDATED, hops=1)
    write_states(robot.links.store.open("", offer), rest, saved.keys, states, robot.clock.tick)
