"""What a robot tells its log."""

from collections.abc import Callable
from typing import NamedTuple


class Event(NamedTuple):
    text: str
    fault: bool = True  # logged as a warning, with a pointer to help


Tell = Callable[[Event], None]
