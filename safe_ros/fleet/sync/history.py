"""A robot's own earlier layers, which it gets back from its neighbours, and folds or withdraws.

No withdrawal is announced. Whoever hears a withdrawn layer offered answers with the withdrawal, so
the word reaches every robot that still holds it, however long that was away.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from safe_ros.fleet.layers.clock import SETTLING, Clock
from safe_ros.fleet.layers.source import LayerId, Source, identity
from safe_ros.fleet.sync.folding import fold
from safe_ros.fleet.sync.packets import MAX_WANTED, Offer, Withdrawal
from safe_ros.fleet.sync.store import LayerStore
from safe_ros.fleet.sync.tile_log import TileLog


class History:
    def __init__(
        self, name: str, store: LayerStore, clock: Clock, new_log: Callable[[], TileLog]
    ) -> None:
        self._name, self._store, self._clock, self._new_log = name, store, clock, new_log
        self._answers: dict[LayerId, Withdrawal] = {}
        self._not_told: set[str] = set()  # neighbours that may not have heard of a reset
        self._told_from = SETTLING  # the round by which a live one has

    def add(self, withdrawal: Withdrawal) -> None:
        self._store.withdrawals.add(self._name, withdrawal)

    def retract(self, withdrawals: Iterable[Withdrawal]) -> None:
        self._store.withdrawals.retract(self._name, (each.layer for each in withdrawals))
        self._answers.clear()

    def fold(self, sources: Sequence[Source]) -> None:
        """Replace those layers of one sensor with a single one, in the whole team."""
        layers, store = [source.layer for source in sources], self._store
        name = sources[0].id._replace(epoch=self._new_log().name)
        folded = store.open("", Offer.made_up(name, layers[0].profile.kind, hops=1))
        fold(layers, {key for layer in layers for key in layer.keys}, folded, self._clock.tick.time)
        keys, replaced = {source.key for source in sources}, {source.id for source in sources}
        for copy in sorted(store, key=lambda copy: copy.revision):
            if (copy.via, copy.id) in keys:
                self.add(Withdrawal(copy.id, copy.revision, name.epoch, folded.revision))
                store.drop(copy)
        for older in store.withdrawals.made_by(self._name):
            if older.layer._replace(epoch=older.successor) in replaced:
                self.add(Withdrawal(older.layer, older.revision, name.epoch, folded.revision))

    def withdraw(self, neighbours: Iterable[str]) -> None:
        """All of them, and any that these neighbours turn out to hold besides."""
        self._not_told, self._told_from = set(neighbours), self._clock.tick.round + SETTLING
        for older in self._store.withdrawals.made_by(self._name):
            self.add(Withdrawal(older.layer))
        for copy in [copy for copy in self._store if copy.id.origin == identity(self._name)]:
            self.add(Withdrawal(copy.id))
            self._store.drop(copy)

    def is_withdrawn(self, via: str, offer: Offer) -> bool:
        """Of any robot's layer. If so, and this robot has let go of it, it will tell the sender."""
        layer, withdrawals = offer.layer, self._store.withdrawals
        if self._store.copies(layer):
            return False
        # Its word on its own layers binds every robot, so there it repeats nobody else's.
        speaker = self._name if layer.origin == identity(self._name) else ""
        if speaker and via in self._not_told and not any(withdrawals.covering(layer, 0, speaker)):
            self.add(Withdrawal(layer))
        for withdrawal in withdrawals.covering(layer, offer.revision, speaker):
            self._answers[layer] = withdrawal
            return True
        return False

    def state(self, live: Collection[str]) -> dict[str, Any]:
        told = live if self._clock.tick.round >= self._told_from else ()
        not_told = sorted(self._not_told.difference(told))
        return {"withdrawn": self._store.withdrawals.state(), "not_told": not_told}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._store.withdrawals.restore(state["withdrawn"])
        self._not_told = set(map(str, state["not_told"]))

    def answers(self) -> list[Withdrawal]:
        answers, self._answers = self._answers, {}
        return list(answers.values())[:MAX_WANTED]
