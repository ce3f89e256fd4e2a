"""A robot's own earlier layers, which it gets back from its neighbours, and folds or withdraws.

No withdrawal is announced. Whoever hears a withdrawn layer offered answers with the withdrawal, so
the word reaches every robot that still holds it, however long that was away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from safe_ros.layers.clock import Clock
from safe_ros.layers.source import LayerId, Source, identity
from safe_ros.sync.folding import fold
from safe_ros.sync.packets import MAX_WANTED, Offer, Withdrawal
from safe_ros.sync.store import LayerStore
from safe_ros.sync.tile_log import TileLog


class History:
    def __init__(
        self, name: str, store: LayerStore, clock: Clock, new_log: Callable[[], TileLog]
    ) -> None:
        self._name, self._store, self._clock, self._new_log = name, store, clock, new_log
        self._answers: dict[LayerId, Withdrawal] = {}
        self._was_reset = False

    def add(self, withdrawal: Withdrawal) -> None:
        self._store.withdrawals.add(self._name, withdrawal)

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

    def withdraw(self) -> None:
        """All of them, and any others that this robot is offered until it stops."""
        self._was_reset = True
        for older in self._store.withdrawals.made_by(self._name):
            self.add(Withdrawal(older.layer))
        for copy in [copy for copy in self._store if copy.id.origin == identity(self._name)]:
            self.add(Withdrawal(copy.id))
            self._store.drop(copy)

    def is_withdrawn(self, offer: Offer) -> bool:
        """Of any robot's layer. If so, and this robot has let go of it, it will tell the sender."""
        if self._was_reset and offer.layer.origin == identity(self._name):
            self.add(Withdrawal(offer.layer))
        withdrawal = next(self._store.withdrawals.covering(offer.layer, offer.revision), None)
        if withdrawal is None or self._store.copies(offer.layer):
            return False
        self._answers[offer.layer] = withdrawal
        return True

    def answers(self) -> list[Withdrawal]:
        answers, self._answers = self._answers, {}
        return list(answers.values())[:MAX_WANTED]
