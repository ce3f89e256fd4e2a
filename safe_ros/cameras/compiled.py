"""Rules that are written as plain loops over links or robots.

A node has one robot and eight links, where every numpy call costs more than its sums.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiled at its first call, if numba is installed. It cannot call another such function."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return _fastest(function)(*arguments)

    return cast(Function, call)


@functools.cache
def _fastest(function: Callable[..., Any]) -> Any:
    try:
        from numba import njit
    except ImportError:
        return function
    return njit(cache=True)(function)
