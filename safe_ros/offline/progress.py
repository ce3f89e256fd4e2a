"""How long work tells whoever waits for it how far it has got."""

from collections.abc import Callable

# Called with a stage's name and its number of steps; gives what to call after each of those.
Progress = Callable[[str, int], Callable[[], object]]
