"""What each robot has said of layers that were taken back, or folded into others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from safe_ros.fleet.layers.clock import checked
from safe_ros.fleet.layers.source import LayerId, identity
from safe_ros.fleet.sync.dating import MAX_SPANS
from safe_ros.fleet.sync.packets import Withdrawal
from safe_ros.settings.robot import MAX_SENSORS

MAX_WITHDRAWALS = MAX_SPANS * MAX_SENSORS  # from one robot, which adds one for each at each start


class Withdrawals:
    def __init__(self) -> None:
        self._from: dict[str, dict[LayerId, Withdrawal]] = defaultdict(dict)

    def add(self, speaker: str, withdrawal: Withdrawal) -> None:
        said = self._from[speaker]
        said[withdrawal.layer] = withdrawal
        if len(said) > MAX_WITHDRAWALS:
            del said[next(iter(said))]

    def retract(self, speaker: str, layers: Iterable[LayerId]) -> None:
        for layer in layers:
            self._from[speaker].pop(layer, None)

    def made_by(self, speaker: str) -> list[Withdrawal]:
        return list(self._from[speaker].values())

    def covering(self, layer: LayerId, revision: int, via: str = "") -> Iterator[Withdrawal]:
        """Given `via`, only those that bind a copy through it: its own, and the origin's."""
        for speaker, said in self._from.items():
            binds = layer in said and (via in ("", speaker) or identity(speaker) == layer.origin)
            if binds and revision <= said[layer].revision:
                yield said[layer]

    def state(self) -> dict[str, Any]:
        return {name: [[*w.layer, *w[1:]] for w in self.made_by(name)] for name in self._from}

    def restore(self, state: Mapping[str, Any]) -> None:
        for speaker, rows in state.items():
            for row in rows:
                origin, epoch, sensor, *rest = (checked(number, 0, 2**32) for number in row)
                self.add(speaker, Withdrawal(LayerId(origin, epoch, sensor % 256), *rest))
