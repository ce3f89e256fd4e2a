"""The one way in which a layer ends: after a restart, a fold or a reset, it gets a tombstone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from safe_ros.fleet.layers.source import LayerId, identity
from safe_ros.records import Count

MAX_TOMBSTONES = 256  # from one robot: a month of nightly restarts, with eight sensors
ANY_REVISION = 2**32 - 1


class Tombstone(NamedTuple):
    """Copies of a layer, up to that revision, are to be dropped once its successor has come.

    A copy with a later revision has work that the writer lost in a power cut, and so it stays.
    """

    layer: LayerId
    revision: Count = ANY_REVISION
    successor: LayerId | None = None
    successor_revision: Count = 0  # from which that has all that this layer had

    def is_succeeded_by(self, layer: LayerId, revision: int) -> bool:
        """Its robot may have restarted again, before the successor that it names was heard of."""
        if layer == self.successor:
            return revision >= self.successor_revision
        return self.successor is not None and layer.follows(self.successor)


class Tombstones:
    """Each robot's are kept apart, as a forger's must bind only what comes through the forger."""

    def __init__(self) -> None:
        self._from: dict[str, dict[LayerId, Tombstone]] = defaultdict(dict)

    def add(self, speaker: str, tombstone: Tombstone) -> None:
        """Layers that the ended one had succeeded get its successor, or end outright as it does."""
        said = self._from[speaker]
        for older in [each for each in said.values() if each.successor == tombstone.layer]:
            said[older.layer] = tombstone._replace(layer=older.layer, revision=older.revision)
        said[tombstone.layer] = tombstone
        if len(said) > MAX_TOMBSTONES:
            del said[next(iter(said))]

    def retract(self, speaker: str, layers: Iterable[LayerId]) -> None:
        for layer in layers:
            self._from[speaker].pop(layer, None)

    def made_by(self, speaker: str) -> tuple[Tombstone, ...]:
        return tuple(self._from[speaker].values())

    def by_speaker(self) -> dict[str, tuple[Tombstone, ...]]:
        return {speaker: self.made_by(speaker) for speaker in self._from}

    def covering(self, layer: LayerId, revision: int, via: str = "") -> Iterator[Tombstone]:
        """Given `via`, only those that bind a copy through it: its own, and the writer's."""
        for speaker, said in self._from.items():
            binds = layer in said and (via in ("", speaker) or identity(speaker) == layer.origin)
            if binds and revision <= said[layer].revision:
                yield said[layer]
