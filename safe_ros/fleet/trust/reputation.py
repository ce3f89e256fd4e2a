"""Who the team as a whole has flagged, for those who watch it. No robot depends on this."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple, TypeVar

Name = TypeVar("Name", bound=Hashable)


class Word(NamedTuple):
    """What one robot says of itself and of the neighbours that it listens to."""

    flagged: bool
    neighbours: Collection[Hashable]
    distrusts: Collection[Hashable]


def flagged_by_team(words: Mapping[Name, Word]) -> set[Name]:
    """Those that say so themselves, and those that most of their listeners, and two, distrust.

    A forger will not own up, so its neighbours speak for it. One robot's word condemns nobody.
    """
    sound = [word for word in words.values() if not word.flagged]
    listeners = Counter(name for word in sound for name in set(word.neighbours))
    accusers = Counter(name for word in sound for name in {*word.distrusts} & {*word.neighbours})
    return {
        name
        for name, word in words.items()
        if word.flagged or (accusers[name] >= 2 and 2 * accusers[name] > listeners[name])
    }
