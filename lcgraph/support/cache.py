"""Keeping results on the immutable object that they were computed from."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol, TypeVar


class _HasCache(Protocol):
    _cache: dict[Any, Any]


Owner = TypeVar("Owner", bound=_HasCache)
Result = TypeVar("Result")


def cached(compute: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep a function's result on its argument. Never hand a mutable one to users."""

    @wraps(compute)
    def lookup(owner: Owner) -> Result:
        if compute not in owner._cache:
            owner._cache[compute] = compute(owner)
        result: Result = owner._cache[compute]
        return result

    return lookup
