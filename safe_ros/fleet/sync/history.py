"""A robot's own earlier layers: the tombstones that it gives them, and how those spread.

A new tombstone is announced once. After that, whoever hears its layer offered answers with it, so
the word reaches every robot that still holds that layer, however long it was away.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterable, Sequence

from safe_ros.fleet.layers.clock import SETTLING, Clock
from safe_ros.fleet.layers.source import LayerId, Source, identity
from safe_ros.fleet.sync.folding import fold
from safe_ros.fleet.sync.packets import MAX_WANTED, Offer
from safe_ros.fleet.sync.store import LayerStore
from safe_ros.fleet.sync.tombstones import Tombstone
from safe_ros.settings.robot import MAX_SENSORS


class History:
    def __init__(self, name: str, store: LayerStore, clock: Clock) -> None:
        self.not_told: set[str] = set()  # neighbours that may not have heard of a reset
        self.reset_at = 0  # the generation that began with that
        self._told_from = SETTLING  # the round by which a live one has
        self._name, self._store, self._clock = name, store, clock
        self._answers: dict[LayerId, Tombstone] = {}
        self._latest: deque[Tombstone] = deque(maxlen=MAX_SENSORS)

    def retire(self, tombstone: Tombstone) -> None:
        self._answers[tombstone.layer] = tombstone
        self._latest.append(tombstone)
        self._store.tombstones.add(self._name, tombstone)

    def keep(self, sources: Sequence[Source]) -> LayerId:
        """Hold one new layer with all the walls of those, which are of one sensor."""
        start = self._clock.new_name()
        name = sources[0].id._replace(epoch=start, start=start)  # so its storey is its own too
        self._store.hold(fold([source.layer for source in sources], name, self._clock.tick.time))
        return name

    def fold(self, sources: Sequence[Source]) -> None:
        """Replace those earlier layers of one sensor with a single one, in the whole team."""
        keys = {source.key for source in sources}
        copies = [copy for copy in self._store if (copy.via, copy.id) in keys]
        copies.sort(key=lambda copy: copy.revision)
        successor = self.keep(sources)
        for layer, revision in {copy.id: copy.revision for copy in copies}.items():
            self.retire(Tombstone(layer, revision, successor, 1))
        for copy in copies:
            self._store.drop(copy)

    def retire_all(self, neighbours: Iterable[str]) -> None:
        """And any that these neighbours turn out to hold besides."""
        self.not_told, self._told_from = set(neighbours), self._clock.tick.round + SETTLING
        self.reset_at = self._clock.next_generation()
        for older in self._store.tombstones.made_by(self._name):
            self._store.tombstones.add(self._name, Tombstone(older.layer))
        for copy in [copy for copy in self._store if copy.id.origin == identity(self._name)]:
            self.retire(Tombstone(copy.id))
            self._store.drop(copy)

    def retract(self, tombstones: Iterable[Tombstone]) -> None:
        self._store.tombstones.retract(self._name, (each.layer for each in tombstones))
        self._answers.clear()

    def has_ended(self, via: str, offer: Offer) -> bool:
        """Of any robot's layer. If so, and this robot has let go of it, it will tell the sender."""
        layer, tombstones = offer.layer, self._store.tombstones
        if self._store.copies(layer):
            return False
        # Its word on its own layers binds every robot, so there it repeats nobody else's.
        speaker = self._name if layer.origin == identity(self._name) else ""
        is_old = layer.epoch != self._clock.tick.epoch or layer.generation < self.reset_at
        untold = speaker and is_old and via in self.not_told
        if untold and not any(tombstones.covering(layer, 0, speaker)):
            tombstones.add(speaker, Tombstone(layer))
        for tombstone in tombstones.covering(layer, offer.revision, speaker):
            self._answers[layer] = tombstone
            return True
        return False

    def still_not_told(self, live: Collection[str]) -> tuple[str, ...]:
        told = live if self._clock.tick.round >= self._told_from else ()
        return tuple(sorted(self.not_told.difference(told)))

    def to_be_sent(self, repeat: bool) -> list[Tombstone]:
        """With `repeat`, the latest go again, for listeners whose offers are never heard."""
        answers, self._answers = self._answers, {}
        return [*answers.values(), *(self._latest if repeat else ())][:MAX_WANTED]
