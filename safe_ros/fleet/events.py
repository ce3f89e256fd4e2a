"""What a robot tells its log."""

from typing import NamedTuple


class Event(NamedTuple):
    text: str
    fault: bool = True  # logged as a warning, with a pointer to help
