"""Keeping results on the immutable object that they were computed from."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_RESULTS = 64
# Stands for a result that is its own owner. Holding the owner would keep a large model in memory
# until the next garbage collection.
_OWNER = object()


def cached(compute: Function) -> Function:
    """Keep a function's result in the ``_cache`` dict of its first argument.

    Further arguments must be hashable and positional, and only the results for the last few dozen
    are kept. Never hand a mutable result to users.
    """

    @wraps(compute)
    def lookup(owner: Any, *arguments: Any) -> Any:
        results, key = owner._cache, compute
        if arguments:
            results, key = results.setdefault(compute, {}), arguments  # type: ignore[assignment]
        if key in results:
            result = results[key]
            return owner if result is _OWNER else result
        result = compute(owner, *arguments)
        if arguments and len(results) >= _MOST_RESULTS:
            results.clear()
        results[key] = _OWNER if result is owner else result
        return result

    return cast(Function, lookup)
