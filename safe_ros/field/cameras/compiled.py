"""Rules that are written as plain loops over links or robots.

A node has one robot and eight links, where every numpy call costs more than its sums. numba keeps
what it has compiled until the caller's own file changes: after editing a rule or a number that
another file uses, delete `__pycache__`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_unregistered: list[Callable[..., Any]] = []


def compiled(function: Function) -> Function:
    """Compiled at its first call, if numba is installed. It may call `compilable` functions."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return _fastest(function)(*arguments)

    return cast(Function, call)


def compilable(function: Function) -> Function:
    """Plain Python, which becomes part of any `compiled` function that calls it."""
    _unregistered.append(function)
    return function


@functools.cache
def _fastest(function: Callable[..., Any]) -> Any:
    try:  # not at import, since it takes a second and real robots do without
        from numba import njit
        from numba.extending import register_jitable
    except ImportError:
        return function
    while _unregistered:
        register_jitable(_unregistered.pop())
    return njit(cache=True)(function)
