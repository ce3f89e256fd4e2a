"""Rules that are written as plain loops over links, robots or cells.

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


def compiled(
    function: Function, otherwise: Callable[..., Any] | None = None, any_order: bool = False
) -> Function:
    """Compiled at its first call, if numba is installed. It may call `compilable` functions.

    With `any_order`, its sums may be added up in any order, and so several at a time.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (_jitted(function, any_order) or otherwise or function)(*arguments)

    return cast(Function, call)


def compiled_or(
    twin: Callable[..., Any], any_order: bool = False
) -> Callable[[Function], Function]:
    """For a loop over cells, which plain Python cannot run in time. Ubuntu 24.04 has no numba."""
    return functools.partial(compiled, otherwise=twin, any_order=any_order)


def compilable(function: Function) -> Function:
    """Plain Python, which becomes part of any `compiled` function that calls it."""
    _unregistered.append(function)
    return function


@functools.cache
def _jitted(function: Callable[..., Any], any_order: bool) -> Any:
    try:  # not at import, since it takes a second and real robots do without
        from numba import njit
        from numba.extending import register_jitable
    except ImportError:
        return None
    while _unregistered:
        register_jitable(_unregistered.pop())
    return njit(cache=True, fastmath={"reassoc"} if any_order else False)(function)
