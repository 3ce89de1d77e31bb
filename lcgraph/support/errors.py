"""The errors that users see, and the wording that they share."""

import difflib
import inspect
import re
import warnings
from collections.abc import Collection, Hashable, Iterable
from typing import Any

_NUMPY_SCALAR = re.compile(
    r"""\bnp\.(?:str_\(('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)|(?:u?int|float)\d+\(([^()]*)\)"""
    r"|(True|False)_)"
)


def _plainly(message: str) -> str:
    """The message with NumPy's scalars shown as Python shows its own."""
    return _NUMPY_SCALAR.sub(lambda scalar: scalar[1] or scalar[2] or scalar[3], message)


class LifeCycleError(ValueError):
    """The base of every error that lcgraph raises."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_plainly(arg) if isinstance(arg, str) else arg for arg in args))


class ModelError(LifeCycleError):
    """The input is wrong, or a value is missing."""


class UndefinedError(LifeCycleError):
    """This life cycle has no such quantity."""


class LimitError(LifeCycleError):
    """The job is past one of the size limits."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message, as in ``'a', 'b' and 3 more``."""
    items = list(items)
    shown = [repr(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def closest(word: object, known: Iterable[object], cutoff: float = 0.6) -> object | None:
    """The known name that `word` is most likely a slip for."""
    by_text = {str(name).lower(): name for name in known}
    matches = difflib.get_close_matches(str(word).lower(), by_text, n=1, cutoff=cutoff)
    return by_text[matches[0]] if matches else None


def unknown(what: str, word: object, known: Iterable[object], most: int = 12) -> ModelError:
    """The error for a name that is none of the known ones."""
    known = list(known)
    match = closest(word, known)
    hint = "" if match is None else f" Did you mean {match!r}?"
    choices = (
        f" Choose from {listing(known, most)}." if known else " There are none to choose from."
    )
    return ModelError(f"There is no {what} {word!r}.{hint}{choices}")


def one_or_more(given: Any, known: Collection[Any], what: str) -> list[Any]:
    """One name or several, each of which must be known."""
    lone = isinstance(given, str) or not isinstance(given, Iterable)
    names = [given] if lone or (isinstance(given, tuple) and given in known) else list(given)
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            raise unknown(what, name, known)
    return list(dict.fromkeys(names))


def warn(message: str) -> None:
    """Warn, from the first line of the stack that is the user's own."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lcgraph."):
        frame, level = frame.f_back, level + 1
    warnings.warn(_plainly(message), stacklevel=level)
